"""The integrator's loop as machine code."""
