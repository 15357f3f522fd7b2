"""The root of the library's errors."""


class DslpopError(Exception):
    """Any error that dslpop raises on purpose."""
