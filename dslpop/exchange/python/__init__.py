"""A model as a plain Python module."""
