"""Expressions and loops as LLVM's intermediate representation."""
