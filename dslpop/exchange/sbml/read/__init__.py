"""SBML to a model. `stages` lists the steps."""
