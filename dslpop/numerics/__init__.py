"""Arithmetic and algorithms that know no model."""
