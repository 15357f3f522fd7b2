"""What happens between the calls of an integrator. Only `engine.batch` leads here."""
