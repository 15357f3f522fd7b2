"""The spec that a page shows: its text, its last good model, and the file that it came from."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from dslpop import files, resources
from dslpop.compiler.stages import compile_tree
from dslpop.exchange.formats import dumps, load, loads, locate
from dslpop.language import limits, parser
from dslpop.language.diagnostics import Collector, Diagnostic, SpecError, bad_request
from dslpop.model.model import Model


@dataclass(frozen=True)
class Source:
    """`stored` is what the file held when it was last read or written, and `stored_text` how the page shows that."""

    name: str
    text: str
    model: Model
    errors: tuple[Diagnostic, ...] = ()
    path: Path | None = None
    stored: bytes | None = None
    stored_text: str = ""
    can_save: bool = False

    @staticmethod
    def of_model(model: Model) -> "Source":
        return Source("model.pop", text := _lines(dumps(model)), model, stored_text=text)

    @staticmethod
    def of_file(spec: str | os.PathLike[str]) -> "Source":
        path = locate(spec).absolute()
        stored, model = _read(path), load(spec)  # in this order, a change in between shows as a change
        is_pop = bool(model.system.spec.source.text)
        can_save = is_pop and path.is_file() and path not in resources.shipped_specs().values()
        text = _lines(model.system.spec.source.text if is_pop else dumps(model))
        return Source(path.name, text, model, (), path, stored, text, can_save)

    @property
    def is_edited(self) -> bool:
        return self.text != self.stored_text

    @property
    def stamp(self) -> tuple[object, ...]:
        """It changes when the file does, or a table that it names."""
        found: list[object] = []
        for path in [self.path, *(self.path.parent / x for x in self.model.system.spec.files)] if self.path else ():
            with suppress(OSError):
                found.append((path, (status := path.stat()).st_mtime_ns, status.st_size, status.st_ino))
        return tuple(found)

    @property
    def has_changed(self) -> bool:
        return self.path is not None and _read(self.path) != self.stored

    def typed(self, text: str) -> "Source":
        """Such a text reads no file outside the spec's folder."""
        try:
            if self.path:
                model = loads(text, name=self.name, folder=self.path.parent, outside_files=False)
            else:  # it may go on using the tables that the model came with
                spec = parser.parse(text, self.name, errors := Collector())
                model = compile_tree(replace(spec, files=self.model.system.spec.files), errors)
            _ = model.time, model.system  # an empty span is an error too, and so is a size that the page cannot take
        except SpecError as error:
            return replace(self, text=text, errors=error.diagnostics)
        return replace(self, text=text, model=model, errors=())

    def reloaded(self) -> "Source":
        assert self.path
        stored = _read(self.path)
        try:
            return Source.of_file(self.path)
        except SpecError as error:
            text = self.text
            with suppress(UnicodeError):
                text = _lines(files.decode(stored)) if stored is not None and self.can_save else text
            shown = text if stored is not None else self.stored_text
            return replace(self, text=text, errors=error.diagnostics, stored=stored, stored_text=shown)

    def saved(self) -> "Source":
        if not (self.path and self.can_save):
            raise bad_request("this spec has no `.pop` file of its own", "download it")
        if self.errors:
            raise bad_request("a spec with errors is not written over its file", "mend them first")
        data = self.text.replace("\n", "\r\n" if b"\r\n" in (self.stored or b"") else "\n").encode()
        try:
            if self.path.exists() and not files.is_writable(self.path):
                raise bad_request(f"{self.name} is read-only", "download the spec")
            with files.replacing(self.path) as draft:
                draft.write(data)
                if self.has_changed:  # asked as late as can be
                    raise bad_request(f"{self.name} was changed elsewhere, and is left as it is", "download the spec")
        except OSError as error:
            raise bad_request(f"cannot write {self.name}: {error.strerror}") from None
        return replace(self, stored=data, stored_text=self.text)


def _lines(text: str) -> str:
    """With the line ends that a page's text box has."""
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _read(path: Path) -> bytes | None:
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as stream:
                return stream.read(limits.SBML_BYTES + 1)
    return None
