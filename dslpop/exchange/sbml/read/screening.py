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
    """The text as libsbml wants it: declared to be UTF-8, which it is by now."""
    body = re.sub(r"\A[\s\ufeff]*(<\?xml\s[^>]*\?>)?", "", text, count=1)
    text = '<?xml version="1.0" encoding="UTF-8"?>' + body
    path: list[str] = []
    children = [0]

    def start(tag: str, attributes: dict[str, str]) -> None:
        word = tag.rpartition(" ")[2]
        if not path and word != "sbml":
            raise invalid(f"it is XML that starts with <{word[:40]}>, not <sbml>")
        if not path:
            _check_level(tag, attributes.get("level", "").strip(), attributes.get("version", "").strip())
        required = [key for key, value in attributes.items() if not path and value.strip() in ("true", "1")]
        for package in filter(None, map(_PACKAGE.fullmatch, [tag, *required])):
            if package[1] not in _ACCEPTED and "annotation" not in path:
                raise unsupported(f"the package `{package[1]}`")
        children[-1] += 1
        if len(path) >= limits.SBML_DEPTH:
            raise fault(Code.LIMIT, f"the XML is nested deeper than the limit of {limits.SBML_DEPTH} levels")
        if path[-1:] == ["apply"] and children[-1] > limits.SBML_OPERANDS + 1:
            raise fault(Code.LIMIT, f"an operator has more than the limit of {limits.SBML_OPERANDS:,} operands")
        path.append(word)
        children.append(0)

    def end(tag: str) -> None:
        path.pop()
        children.pop()

    def doctype(*parts: object) -> None:
        raise invalid("it has a DOCTYPE, whose entities are never resolved", "remove the <!DOCTYPE ...> declaration")

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartElementHandler, parser.EndElementHandler, parser.StartDoctypeDeclHandler = start, end, doctype
    try:
        parser.Parse(text, True)
    except (expat.ExpatError, UnicodeError) as error:
        raise invalid(f"the XML is broken, {error}") from None
    return text
