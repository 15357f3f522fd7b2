"""Syntax tree to `Model`. `stages.py` is the place to start reading."""
