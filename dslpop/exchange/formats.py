"""Reading a model in whichever format it is in, and writing it in the one asked for."""

import os
import re
from importlib import import_module
from pathlib import Path

from dslpop import files, resources
from dslpop.compiler.stages import compile_text
from dslpop.exchange import model_json
from dslpop.exchange.sbml.read import stages as sbml
from dslpop.language import limits
from dslpop.language.diagnostics import Code, SpecError, bad_request, choices, did_you_mean, fault
from dslpop.language.source import Source, Span
from dslpop.model.model import Model

# The module of this package whose `write` gives each format. It is imported when first needed.
WRITERS = {
    "pop": "pop",
    "json": "model_json",
    "sbml": "sbml.write.document",
    "latex": "latex",
    "python": "python.module",
}


def locate(source: str | os.PathLike[str]) -> Path:
    """The file of that name, or else the shipped spec."""
    path = Path(source)
    shipped = resources.shipped_specs()
    name = os.fspath(source).removesuffix(".pop")
    return shipped[name] if name in shipped and not os.path.isfile(path) else path


def load(source: str | os.PathLike[str]) -> Model:
    """The model in a `.pop`, JSON or SBML file, or the shipped spec of that name."""
    path = locate(source)
    name = os.fspath(source) if path == Path(source) else path.name
    try:
        with path.open("rb") as stream:
            data = stream.read(limits.FILE_BYTES + 1)
            is_xml = sbml.is_xml(data[:1000].decode("ascii", "ignore").replace("\0", ""))  # in any encoding
            most = limits.SBML_BYTES if is_xml else limits.FILE_BYTES
            data += stream.read(most + 1 - len(data))
        if len(data) > most:
            message = f"the file is larger than the limit of {most:,} bytes"
            raise fault(Code.LIMIT, message, Span(Source(name, ""), 0, 0))
        text = files.decode(data)
    except FileNotFoundError:
        nearby = [str(other) for other in path.parent.glob("*.pop")] if path.parent.is_dir() else []
        hint = did_you_mean(name, [*nearby, *resources.shipped_specs()]) or "`dslpop examples` lists the shipped specs"
        raise _unreadable(name, "there is no such file or shipped spec", hint) from None
    except UnicodeError:
        raise _unreadable(name, "this is not a text file", "save it as plain text, in UTF-8") from None
    except (OSError, ValueError) as error:
        reason = "it is a folder" if os.path.isdir(path) else getattr(error, "strerror", None) or error
        raise _unreadable(name, f"the file cannot be read: {reason}") from None
    if text.startswith("{\\rtf"):
        raise _unreadable(name, "this is a rich-text file", "save it as plain text")
    return loads(text, name=name, folder=path.parent)


def loads(text: str, *, name: str = "<text>", folder: str | os.PathLike[str] | None = None) -> Model:
    """The model in a string of `.pop`, JSON or SBML. `name` stands for the file in messages.

    It reads no files, unless `folder` says where those of `table`, `interpolate` and external SBML models are.
    """
    base = None if folder is None else Path(folder)
    if not isinstance(text, str):
        raise bad_request(f"a spec is text, not {type(text).__name__}", "`dslpop.load` reads a file")
    if sbml.is_xml(text) or name.lower().endswith((".xml", ".sbml")):
        return sbml.read(text, name, base)
    if re.match(r"[\s\ufeff]*\{", text) or name.lower().endswith(".json"):
        return model_json.read(text, name, base)
    return compile_text(text, name, base)


def dumps(model: Model, format: str = "pop") -> str:
    """The model, with its present values, as "pop", "json", "sbml", "latex" or "python" text."""
    if format not in WRITERS:
        raise bad_request(f"there is no format `{format}`", choices(format, WRITERS, "formats"))
    return import_module(f"dslpop.exchange.{WRITERS[format]}").write(model)


def _unreadable(name: str, message: str, hint: str = "") -> SpecError:
    return fault(Code.UNREADABLE, message, Span(Source(name, ""), 0, 0), hint)
