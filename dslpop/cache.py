"""Results that are slow to make and the same each time, kept on disk. Any trouble with the disk costs only time."""

import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from dslpop.files import replacing

_MOST_FILES = 600  # of one kind; machine code takes some 20 kB each


def _folder() -> Path | None:
    if (chosen := os.environ.get("DSLPOP_CACHE")) is not None:
        return Path(chosen) if chosen else None
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home()) / "dslpop" / "Cache"
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches" / "dslpop"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dslpop"


def _is_own(status: os.stat_result) -> bool:
    """What is kept here is run, so nobody else may have written it."""
    return sys.platform == "win32" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def _prune(folder: Path, kind: str) -> None:
    """Of too many, the older half goes."""
    if len(paths := list(folder.glob(f"{kind}-{'[0-9a-f]' * 32}"))) > _MOST_FILES:
        for path in sorted(paths, key=lambda path: path.stat().st_mtime)[: len(paths) // 2]:
            path.unlink(missing_ok=True)


def kept(kind: str, key: str, make: Callable[[], bytes]) -> bytes:
    """`key` holds all that the result depends on, besides the version of Python."""
    name = hashlib.sha256(f"{sys.version}\n{key}".encode()).digest()
    path = None
    with suppress(OSError, RuntimeError):  # there may be no home
        if folder := _folder():
            path = folder / f"{kind}-{name.hex()[:32]}"
            with path.open("rb") as stream:
                check, data = stream.read(32), stream.read()
                if _is_own(os.fstat(stream.fileno())) and hashlib.sha256(name + data).digest() == check:
                    return data
    data = make()
    if path:
        with suppress(OSError):
            path.parent.mkdir(0o700, parents=True, exist_ok=True)
            with replacing(path) as draft:
                draft.write(hashlib.sha256(name + data).digest() + data)
            path.chmod(0o600)
            _prune(path.parent, kind)
    return data
