"""Bifurcation diagrams, in one parameter and in two."""
