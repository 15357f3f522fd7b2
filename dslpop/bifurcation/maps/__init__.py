"""The curves, points and regions of a map in two parameters."""
