"""The immutable sympy system and its lambdified functions."""
