"""How much a quantity depends on each parameter and initial value."""
