"""The real solutions of polynomial systems, exactly."""
