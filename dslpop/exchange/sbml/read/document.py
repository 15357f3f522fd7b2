"""Text to one flat libsbml model."""

import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import Any

from dslpop import extras, files
from dslpop.exchange.sbml.read.refusals import invalid, unsupported
from dslpop.exchange.sbml.read.screening import screened
from dslpop.language import limits
from dslpop.language.diagnostics import Code, fault

# Faults in a model's diagram change no result. libsbml reports some as faults of the core.
_DIAGRAM = re.compile(r"package '(layout|render)|definition of '?\w*(RenderInformation|Layout|Glyph)", re.IGNORECASE)


def library() -> Any:
    return extras.optional("libsbml", "python-libsbml", "sbml", "reading SBML")


def flattened(text: str, folder: files.Folder | None) -> Any:
    """A document with a model that has no submodels, and none of the features that are refused outright."""
    document = _parsed(text)
    if document.getModel() is None:
        raise invalid("it has no model")
    if document.getLevel() >= 3 and _submodels(document.getModel()):
        with tempfile.TemporaryDirectory() as scratch:
            _Hierarchy(folder, Path(scratch)).flatten(document)
    for feature, where in _refused(document.getModel()):
        raise unsupported(feature, where)
    return document


def _parsed(text: str) -> Any:
    document = library().readSBMLFromString(screened(text))
    for problem in _problems(document):
        raise invalid(problem)
    return document


def _problems(document: Any) -> Iterator[str]:
    for error in map(document.getError, range(document.getNumErrors())):
        harmless = error.getPackage() in ("layout", "render")
        if (error.isError() or error.isFatal()) and not harmless and not _DIAGRAM.search(error.getMessage()):
            detail = error.getMessage().strip().splitlines() or [""]
            yield f"line {error.getLine()}: {error.getShortMessage()}. {detail[-1].strip()[:300]}"


def _refused(model: Any) -> Iterator[tuple[str, str]]:
    if any(rule.isAlgebraic() and rule.isSetMath() for rule in model.getListOfRules()):
        yield "algebraic rules", ""
    if any(constraint.isSetMath() for constraint in model.getListOfConstraints()):
        yield "constraints", ""
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield "fast reactions", f"`{reaction.getId()}`"
        if not (reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath()):
            yield "reactions without a kinetic law", f"`{reaction.getId()}`"


def _submodels(model: Any) -> list[Any]:
    plugin = model.getPlugin("comp")
    return list(plugin.getListOfSubmodels()) if plugin else []


class _Hierarchy:
    """libsbml opens external models itself. It is pointed at screened copies, so that it can reach nothing else."""

    def __init__(self, folder: files.Folder | None, scratch: Path) -> None:
        self._folder, self._scratch = folder, scratch
        self._copies: dict[str, Path] = {}
        self._documents: dict[str, Any] = {}  # by the address of the copy
        self._sizes: dict[tuple[int, str], int | None] = {}

    def flatten(self, document: Any) -> None:
        self._redirect(document)
        if self._size(document, document.getModel().getId()) > limits.SBML_ELEMENTS:
            message = f"the submodels expand to more than the limit of {limits.SBML_ELEMENTS:,} elements"
            raise fault(Code.LIMIT, message)
        options = library().ConversionProperties()
        options.addOption("flatten comp", True)
        options.addOption("performValidation", False)
        document.getErrorLog().clearLog()
        if document.convert(options) != library().LIBSBML_OPERATION_SUCCESS:
            raise invalid(f"its submodels cannot be flattened; {[*_problems(document), 'no reason is given'][-1]}")

    def _redirect(self, document: Any) -> None:
        plugin = document.getPlugin("comp")
        for external in plugin.getListOfExternalModelDefinitions() if plugin else ():
            name = external.getSource().removeprefix("file:").removeprefix("./")
            if name not in self._copies:
                copy = self._copies[name] = self._scratch / f"{len(self._copies)}.xml"
                other = self._documents[_address(copy)] = _parsed(self._text(name))
                self._redirect(other)
                copy.write_text(library().writeSBMLToString(other), encoding="utf-8")
            external.setSource(_address(self._copies[name]))
            external.unsetMd5()

    def _text(self, name: str) -> str:
        if PureWindowsPath(name).name != name or ":" in name:
            raise unsupported("external models other than files in the model's own folder", f"`{name}`")
        if self._folder is None:
            hint = "load the model from a file, or say where its files are: loads(text, folder=...)"
            raise fault(Code.UNREADABLE, f"a model given as text reads no external model, such as `{name}`", hint=hint)
        path = self._folder.path / name
        if not (self._folder.may_leave or Path(os.path.realpath(path)).is_relative_to(self._folder.path.resolve())):
            raise fault(Code.UNREADABLE, f"the external model `{name}` is a link to a file outside the model's folder")
        try:
            if not path.is_file():
                raise fault(Code.UNREADABLE, f"the external model `{name}` is not in the model's folder")
            if path.stat().st_size > limits.SBML_BYTES:
                raise fault(Code.LIMIT, f"`{name}` is larger than the limit of {limits.SBML_BYTES:,} bytes")
            return files.decode(path.read_bytes())
        except (OSError, ValueError) as error:
            raise fault(Code.UNREADABLE, f"the external model `{name}` cannot be read: {error}") from None

    def _size(self, document: Any, name: str) -> int:
        """The elements of a model once it is flat. Models that each hold the next twice grow exponentially."""
        key = id(document), name
        if key not in self._sizes:
            self._sizes[key] = None
            self._sizes[key] = self._count(document, name)
        if (size := self._sizes[key]) is None:
            raise invalid(f"the model `{name}` contains itself")
        return size

    def _count(self, document: Any, name: str) -> int:
        plugin, model = document.getPlugin("comp"), document.getModel()
        if plugin and (external := plugin.getExternalModelDefinition(name)) is not None:
            return self._size(self._documents[external.getSource()], external.getModelRef())
        if model is None or name not in ("", model.getId()):
            model = plugin.getModelDefinition(name) if plugin else None
        if model is None:
            raise invalid(f"there is no model `{name}` for a submodel to refer to")
        own = 1 + model.getListOfAllElements().getSize()
        return own + sum(self._size(document, part.getModelRef()) for part in _submodels(model))


def _address(path: Path) -> str:
    return f"file:{path.as_posix()}"
