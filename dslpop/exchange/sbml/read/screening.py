"""A first pass over the XML, so that libsbml sees nothing that could make it fetch, expand or overflow."""

import re
from xml.parsers import expat

from dslpop.exchange.sbml.read.refusals import invalid, unsupported
from dslpop.language import limits
from dslpop.language.diagnostics import Code, fault

_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+ (\w+)")
# Flattening deals with the first, and the others do not bear on the mathematics.
_ACCEPTED = ("comp", "layout", "render", "groups")
_VERSIONS = {"1": ("1", "2"), "2": ("1", "2", "3", "4", "5"), "3": ("1", "2")}
_MATHML = "http://www.w3.org/1998/Math/MathML "
_LINE_END = re.compile(rb"\r\n?|\n")
# Tools annotate a function whose body only stands in for what their level of SBML lacks. Of such an annotation, an
# empty element of one of these names is left.
RANDOM, DERIVATIVE = "drawsAtRandom", "isDerivative"


def _check_level(tag: str, level: str, version: str) -> None:
    """libsbml ends the whole process on some that do not fit together."""
    if version not in _VERSIONS.get(level, ()):
        raise invalid(f'there is no level "{level[:20]}" with version "{version[:20]}"')
    namespace = f"http://www.sbml.org/sbml/level{level}"
    if level != "1" and (level, version) != ("2", "1"):
        namespace += f"/version{version}" + ("/core" if level == "3" else "")
    if tag != f"{namespace} sbml":
        raise invalid(f'its level and version need xmlns="{namespace}"')


def screened(text: str) -> str:
    """The text as libsbml wants it: declared to be UTF-8, which it is by now, and without what is for people to read.

    With expat 2.6 or newer, libsbml fails on a long comment, note or annotation. Each line keeps its number.
    """
    head = re.match(r"[\s\ufeff]*(<\?xml\s[^>]*\?>)?", text)
    assert head
    text = '<?xml version="1.0" encoding="UTF-8"?>' + "\n" * head[0].count("\n") + text[head.end() :]
    try:
        return _Screen(text.encode()).kept().decode()
    except (expat.ExpatError, UnicodeError) as error:
        raise invalid(f"the XML is broken, {error}") from None


class _Screen:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._namespace = ""
        self._path: list[str] = []
        self._children = [0]
        self._kept: list[bytes] = []
        self._done = 0  # the bytes up to here are kept or cut
        self._is_cutting = False
        self._depth: int | None = None  # of the notes or the annotation that the parser is in
        self._marks: set[str] = set()
        parser = self._parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CommentHandler = parser.ProcessingInstructionHandler = self._cut
        parser.StartDoctypeDeclHandler, parser.DefaultHandlerExpand = _refuse_doctype, self._resume

    def kept(self) -> bytes:
        self._parser.Parse(self._data, True)
        rest = b"" if self._is_cutting else self._data[self._done :]
        return b"".join([*self._kept, rest])

    def _cut(self, *_: object) -> None:
        if not self._is_cutting:
            self._kept.append(self._data[self._done : self._parser.CurrentByteIndex])
            self._done, self._is_cutting = self._parser.CurrentByteIndex, True

    def _resume(self, *_: object) -> None:
        """Expat tells only where things begin, so a cut ends with the next thing that stays."""
        if self._is_cutting and self._depth is None:
            if marks := "".join(f'<{mark} xmlns="urn:dslpop:{mark}"/>' for mark in sorted(self._marks)):
                self._kept.append(f'<annotation xmlns="{self._namespace}">{marks}</annotation>'.encode())
            end = self._parser.CurrentByteIndex
            self._kept.append(b"\n" * len(_LINE_END.findall(self._data, self._done, end)))
            self._done, self._is_cutting, self._marks = end, False, set()

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._resume()
        namespace, _, word = tag.rpartition(" ")
        path = self._path
        if not path and word != "sbml":
            raise invalid(f"it is XML that starts with <{word[:40]}>, not <sbml>")
        if not path:
            _check_level(tag, attributes.get("level", "").strip(), attributes.get("version", "").strip())
            self._namespace = namespace
        if self._depth is None and word in ("notes", "annotation") and not tag.startswith(_MATHML):
            self._cut()
            self._depth = len(path)
        if self._depth is None:
            required = [key for key, value in attributes.items() if not path and value.strip() in ("true", "1")]
            for package in filter(None, map(_PACKAGE.fullmatch, [tag, *required])):
                if package[1] not in _ACCEPTED:
                    raise unsupported(f"the package `{package[1]}`")
        elif path[self._depth - 1 : self._depth + 1] == ["functionDefinition", "annotation"]:
            if "sbml.org/annotations/distribution" in namespace:
                self._marks.add(RANDOM)
            if attributes.get("definition") == "http://en.wikipedia.org/wiki/Derivative":
                self._marks.add(DERIVATIVE)
        self._children[-1] += 1
        if len(path) >= limits.SBML_DEPTH:
            raise fault(Code.LIMIT, f"the XML is nested deeper than the limit of {limits.SBML_DEPTH} levels")
        if path[-1:] == ["apply"] and self._children[-1] > limits.SBML_OPERANDS + 1:
            raise fault(Code.LIMIT, f"an operator has more than the limit of {limits.SBML_OPERANDS:,} operands")
        path.append(word)
        self._children.append(0)

    def _end(self, tag: str) -> None:
        self._resume()
        self._path.pop()
        self._children.pop()
        if self._depth == len(self._path):
            self._depth = None


def _refuse_doctype(*_: object) -> None:
    raise invalid("it has a DOCTYPE, whose entities are never resolved", "remove the <!DOCTYPE ...> declaration")
