"""Links from the terms in an HTML report to what docs/glossary.md says of them."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from html import escape

from dslpop import resources

# Tags, and the elements whose text is no prose.
_MARKUP = re.compile(r"(<(?:math|code|h1|summary)\b.*?</(?:math|code|h1|summary)>|<[^>]*>)", re.DOTALL)


@dataclass(frozen=True)
class Entry:
    names: tuple[str, ...]
    text: str

    @property
    def anchor(self) -> str:
        return "term-" + re.sub(r"\W+", "-", self.names[0].lower())


@cache
def entries() -> dict[str, Entry]:
    """By each of their names, in lower case. A heading lists the names, and a paragraph follows it."""
    found = re.findall(r"^### (.+)\n\n((?:.+\n)+)", resources.glossary(), re.MULTILINE)
    listed = (Entry(tuple(names.split(", ")), " ".join(text.replace("`", "").split())) for names, text in found)
    return {name.lower(): entry for entry in listed for name in entry.names}


def _marked(markup: str, mark: Callable[[str, Entry], str]) -> str:
    """Each term, where it first stands under a heading."""
    names = "|".join(map(re.escape, sorted(entries(), key=len, reverse=True)))
    term, seen = re.compile(rf"(?<![\w&#-])({names})s?(?![\w-])", re.IGNORECASE), set[Entry]()

    def replaced(found: re.Match[str]) -> str:
        entry = entries().get(found[1].lower())
        if entry is None or entry in seen:
            return found[0]
        seen.add(entry)
        return mark(found[0], entry)

    parts = _MARKUP.split(markup)
    for i, part in enumerate(parts):
        if i % 2 == 0:
            parts[i] = term.sub(replaced, part)
        elif part == "<h2>":
            seen.clear()
    return "".join(parts)


def linked(markup: str) -> str:
    """With the entries that it needs at its end, since a report is read without the docs."""
    used = set[Entry]()

    def link(word: str, entry: Entry) -> str:
        used.add(entry)
        return f'<a href="#{entry.anchor}" title="{escape(entry.text)}">{word}</a>'

    markup = _marked(markup, link)
    items = (
        f'<dt id="{entry.anchor}">{escape(", ".join(entry.names))}</dt><dd>{escape(entry.text)}</dd>\n'
        for entry in sorted(used, key=lambda entry: entry.anchor)
    )
    return f"{markup}\n<h2>Glossary</h2>\n<dl>\n{''.join(items)}</dl>"


def explained(markup: str) -> str:
    """For a notebook, where each term shows its entry when pointed at."""
    return _marked(markup, lambda word, entry: f'<abbr title="{escape(entry.text)}">{word}</abbr>')
