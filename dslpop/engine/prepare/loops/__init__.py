"""What the modules above do for a System, for an Outline."""
