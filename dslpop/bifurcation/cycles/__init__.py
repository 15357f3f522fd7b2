"""Branches of cycles, and their special points."""
