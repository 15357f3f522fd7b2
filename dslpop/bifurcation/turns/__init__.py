"""Diagrams of a map: of steps in discrete time, or from season to season."""
