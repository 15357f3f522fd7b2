"""Expressions and loops as machine code, through LLVM."""
