"""Refusing a result that memory cannot hold. Asking for it is no test: Linux grants it, and ends the process later."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from dslpop.language.diagnostics import bad_request

_SMALL = 10**7  # bytes, which are not worth a look
_CONTAINER = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _limits() -> Iterator[int]:
    """Those that this system tells, in bytes."""
    with suppress(AttributeError, ValueError, OSError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(ImportError):
        import resource

        yield from (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    for path in _CONTAINER:
        with suppress(ValueError, OSError):
            yield int(Path(path).read_text(encoding="ascii"))


def require_room(doubles: int) -> None:
    """With as much again for working on it."""
    if (size := 8 * doubles) > _SMALL and 2 * size > (most := min((x for x in _limits() if x > 0), default=math.inf)):
        raise bad_request(
            f"the result would take {size / 1e9:.3g} GB, more than half of the {most / 1e9:.3g} GB of memory",
            "ask for fewer times or members",
        )
