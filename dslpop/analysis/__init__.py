"""Equilibria, stability and all else that `analyze` reports. It knows no model by name or shape."""
