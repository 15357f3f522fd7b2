"""What all reports in the terminal share. Users' text is always plain text, never rich's markup."""

import io
import re
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from dslpop.language.source import plain

WIDTH = 80
_NAMED_VALUE, _HELD = re.compile(r"\S = -?\d"), "\U0010fffd"  # of private use
STYLES = {"stable": "green", "unstable": "red", "neutral": "cyan", "semistable": "yellow", "undecided": "yellow"}


class Page:
    """Collects a report. It is ASCII apart from the user's own names, so that any console can show it."""

    def __init__(self, colour: bool = False, width: int = WIDTH) -> None:
        self._buffer = io.StringIO()
        self._console = Console(
            file=self._buffer,
            width=width,
            height=25,
            force_terminal=colour,
            force_jupyter=False,
            legacy_windows=False,
            color_system="standard" if colour else None,
        )

    def title(self, text: str) -> None:
        self._console.print(Text(plain(text), "bold"))

    def heading(self, text: str) -> None:
        self._console.print()
        self.title(text)

    def blank(self) -> None:
        self._console.print()

    def line(self, text: str, indent: int = 2, style: str = "") -> None:
        """A paragraph, whose later lines hang a little further in."""
        hang = 2 if indent else 0
        # A name stays on one line with its value, so the spaces between them are stood in for while wrapping.
        whole = _NAMED_VALUE.sub(lambda found: found[0].replace(" ", _HELD), plain(text))
        first, *rest = Text(whole, style).wrap(self._console, self._console.width - indent - hang)
        for part, margin in [(first, indent), *((more, indent + hang) for more in rest)]:
            self._console.print(Text(" " * margin) + Text(part.plain.replace(_HELD, " "), style), soft_wrap=True)

    def verbatim(self, text: str) -> None:
        self._console.print(Text(plain(text)), soft_wrap=True)

    def table(self, headers: Sequence[str], rows: Iterable[Sequence[str]], right: Iterable[int] = ()) -> None:
        table = Table(box=_RULED, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
        numeric = set(right)
        for i, header in enumerate(headers):
            table.add_column(Text(plain(header)), justify="right" if i in numeric else "left", overflow="fold")
        for row in rows:
            table.add_row(*(Text("\n".join(map(plain, c.split("\n"))), STYLES.get(c.split(" ")[0], "")) for c in row))
        self._console.print(Padding(table, (0, 0, 0, 2), expand=False))

    def text(self) -> str:
        return "".join(line.rstrip() + "\n" for line in self._buffer.getvalue().splitlines())


_RULED = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


def number(value: float | None, digits: int = 6) -> str:
    return "?" if value is None else f"{value:.{digits}g}"


def complex_list(values: Sequence[complex], most: int = 4) -> list[str]:
    """A conjugate pair is one entry."""
    shown = [
        (number(z.real, 4) + " " if z.real else "") + f"+/- {number(z.imag, 4)}i" if z.imag else number(z.real, 4)
        for z in values
        if z.imag >= 0
    ]
    return shown if len(shown) <= most else [*shown[: most - 1], "..."]
