"""A large indexed model, kept as loops. `stages` computes; `outline` and `model` stand for System and Model."""
