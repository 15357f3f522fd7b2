"""Dependencies that few users need, and that are installed on request."""

from importlib import import_module
from typing import Any

from dslpop.errors import DslpopError


class MissingExtra(DslpopError, ImportError):
    """An optional dependency is not installed. The message says how to install it."""


def optional(module: str, package: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        how = f'`pip install {package}`, or `pip install ".[{extra}]"` in dslpop\'s folder'
        raise MissingExtra(f"{purpose} needs {package}, which is not installed: run {how}") from None
