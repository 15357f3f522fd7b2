"""Estimates of parameters and initial values from data, and how far they can be trusted."""
