"""Equilibria and their conditions in terms of the parameters."""
