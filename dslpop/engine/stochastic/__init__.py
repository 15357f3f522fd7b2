"""Runs by chance. `plan` says what is computed, `kernel` writes a whole run in machine code, and `summary` counts."""
