"""Building, differentiating, printing and compiling a model's sympy expressions."""
