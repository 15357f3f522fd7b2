"""Reading a model in whichever format it is in, and writing it in the one asked for."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from dslpop import files, resources
from dslpop.language import limits
from dslpop.language.diagnostics import Code, SpecError, bad_request, choices, did_you_mean, fault
from dslpop.language.source import Source, Span

if TYPE_CHECKING:
    from dslpop.model.model import Model


@dataclass(frozen=True)
class Format:
    """`writer` and `reader` are modules of this package, imported when first needed, so that `--help` stays quick.

    The one has `write(model)`, and the other `read(text, name, folder)`. A text is taken to be in this format if its
    name has one of `endings`, or if it begins with the pattern `opening`.
    """

    writer: str
    reader: str | None = None
    endings: tuple[str, ...] = ()
    opening: str | None = None
    most_bytes: int = limits.FILE_BYTES

    def recognises(self, text: str, name: str) -> bool:
        return name.lower().endswith(self.endings) or bool(
            self.opening and re.match(rf"[\s\ufeff]*{self.opening}", text)
        )


# Of those that recognise a text the last one reads it, and "pop" if none does.
FORMATS = {
    "pop": Format("pop", "pop", (".pop",)),
    "json": Format("model_json", "model_json", (".json",), r"\{"),
    "sbml": Format("sbml.write.document", "sbml.read.stages", (".xml", ".sbml"), r"<[?!\w]", limits.SBML_BYTES),
    "latex": Format("latex"),
    "python": Format("python.module"),
}


def _format_of(text: str, name: str) -> Format:
    found = (form for form in reversed(FORMATS.values()) if form.reader and form.recognises(text, name))
    return next(found, FORMATS["pop"])


def locate(source: str | os.PathLike[str]) -> Path:
    """The file of that name, or else the shipped spec."""
    path = Path(source)
    shipped = resources.shipped_specs()
    name = os.fspath(source).removesuffix(".pop")
    return shipped[name] if name in shipped and not os.path.isfile(path) else path


def load(source: str | os.PathLike[str], *, outside_files: bool = True) -> "Model":
    """The model in a `.pop`, JSON or SBML file, or the shipped spec of that name.

    `table` and `interpolate` may name any file that the user can read. `outside_files=False` keeps them to the spec's
    folder and those within it, as suits a spec from a stranger.
    """
    path = locate(source)
    name = os.fspath(source) if path == Path(source) else path.name
    try:
        with path.open("rb") as stream:
            data = stream.read(1000)
            most = _format_of(data.decode("ascii", "ignore").replace("\0", ""), name).most_bytes  # in any encoding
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
    return loads(text, name=name, folder=path.parent, outside_files=outside_files)


def loads(
    text: str, *, name: str = "<text>", folder: str | os.PathLike[str] | None = None, outside_files: bool = True
) -> "Model":
    """The model in a string of `.pop`, JSON or SBML. `name` stands for the file in messages.

    It reads no files, unless `folder` says where those of `table`, `interpolate` and external SBML models are.
    `outside_files` is as in `load`.
    """
    base = None if folder is None else files.Folder(Path(folder), bool(outside_files))
    if not isinstance(text, str):
        raise bad_request(f"a spec is text, not {type(text).__name__}", "`dslpop.load` reads a file")
    return resolve_name(f"dslpop.exchange.{_format_of(text, name).reader}:read")(text, name, base)


def dumps(model: "Model", format: str = "pop") -> str:
    """The model, with its present values, as "pop", "json", "sbml", "latex" or "python" text."""
    if format not in FORMATS:
        raise bad_request(f"there is no format `{format}`", choices(format, FORMATS, "formats"))
    return resolve_name(f"dslpop.exchange.{FORMATS[format].writer}:write")(model)


def _unreadable(name: str, message: str, hint: str = "") -> SpecError:
    return fault(Code.UNREADABLE, message, Span(Source(name, ""), 0, 0), hint)
