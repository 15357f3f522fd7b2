"""The compiler for large indexed specs. It translates each statement once, for all turns of its loops together."""
