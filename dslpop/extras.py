"""Dependencies that few users need, and that are installed on request."""

import sys
from importlib import import_module
from typing import Any

from dslpop.errors import DslpopError


class MissingExtra(DslpopError, ImportError):
    """An optional dependency is not installed. The message says how to install it."""


def optional(module: str, package: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        # The `pip` on the path may be that of another Python, as it is under run.py.
        python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
        how = f'`{python} -m pip install {package}`, or the same with ".[{extra}]" in dslpop\'s folder'
        raise MissingExtra(f"{purpose} needs {package}, which is not installed: run {how}") from None
