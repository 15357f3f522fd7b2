"""Exact solution of polynomial systems, on python-flint."""
