"""Results go to standard output or a file; notices go to standard error."""

import json
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import click

from dslpop import files
from dslpop.cli import endings


class _CannotWrite(click.ClickException):
    exit_code = 2


def notice(text: str) -> None:
    click.echo(text, err=True)


class Output:
    """Checks at once that the file can be written, so that no long work is lost."""

    def __init__(self, path: Path | None, inputs: Sequence[Path] = ()) -> None:
        self.path = None if path == Path("-") else path
        self.protect(*inputs)
        if self.path and os.path.isdir(self.path):
            raise _CannotWrite(f"cannot write {self.path}: it is a folder")
        if self.path and not os.path.isdir(self.path.parent):
            raise _CannotWrite(f"cannot write {self.path}: there is no folder {self.path.parent}")
        # A finished file takes the old one's place, which its mode would not prevent; and root has access to any.
        if self.path and os.path.isfile(self.path) and not files.is_writable(self.path):
            raise _CannotWrite(f"cannot write {self.path}: it is read-only")

    def protect(self, *inputs: Path) -> None:
        if self.path and os.path.isfile(self.path) and any(os.path.isfile(p) and self.path.samefile(p) for p in inputs):
            raise _CannotWrite(f"{self.path} is an input, and is not written over; choose another name")

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower() if self.path else ""

    @contextmanager
    def stream(self) -> Iterator[BinaryIO]:
        if self.path is None:
            sys.stdout.flush()
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
            return
        try:
            with files.replacing(self.path) as stream:
                yield stream
        except OSError as error:
            raise _CannotWrite(f"cannot write {self.path}: {error.strerror}") from None

    def write(self, text: str, form: str | None = None) -> None:
        """`form` is a key of `endings.FORMS`. It may be left out where the file's ending chose it."""
        self.write_all([text], form)

    def write_all(self, texts: Iterable[str], form: str | None) -> None:
        """Data is UTF-8 whatever the console's encoding, so that it reads back the same."""
        if self.path and form and (mismatch := endings.mismatch(self.path, form)):
            notice(mismatch)
        with self.stream() as stream:
            for text in texts:
                stream.write(text.encode("utf-8", "backslashreplace"))

    def json(self, data: dict[str, Any]) -> None:
        self.write(json.dumps(data, indent=2, allow_nan=False) + "\n", "json")

    def page(self, fill: Callable[[Any], None]) -> None:
        from dslpop.report.terminal import WIDTH, Page

        terminal = self.path is None and sys.stdout.isatty()
        width = max(40, min(WIDTH, shutil.get_terminal_size().columns)) if terminal else WIDTH
        page = Page(colour=terminal and not os.environ.get("NO_COLOR"), width=width)
        fill(page)
        if self.path:
            self.write(page.text(), "text")
        else:
            click.echo(page.text(), nl=False)
