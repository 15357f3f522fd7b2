"""Text to syntax tree and back, with source spans and diagnostics."""
