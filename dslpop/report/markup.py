"""The pieces of HTML that all reports share: the page, tables, formulas, pictures and the model."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from html import escape
from importlib import resources
from typing import Any

from dslpop.errors import DslpopError
from dslpop.exchange.flat import pasts_and_events
from dslpop.exchange.formats import dumps
from dslpop.exchange.steps import Timed
from dslpop.language import parser, printer
from dslpop.language.source import plain
from dslpop.model.expressions.notation import reference
from dslpop.model.model import Model
from dslpop.report.mathml import MathML, text
from dslpop.report.terminal import number

MATH = MathML()
MOST_ROWS, MOST_EQUATIONS = 64, 30
LONGEST_FORMULA = 500  # characters
_WIDEST = 52  # typeset letters across a printed page
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(title: str, parts: Iterable[str]) -> str:
    """One file that loads nothing."""
    style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    head = (
        '<meta charset="utf-8">\n<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escape(plain(title))}</title>\n<style>\n{style}</style>"
    )
    body = "\n".join(parts)
    return f'<!DOCTYPE html>\n<html lang="en">\n<head>\n{head}\n</head>\n<body>\n{body}\n</body>\n</html>\n'


def picture(result: Any) -> Iterator[str]:
    from dslpop.report.figures import panels, plot
    from dslpop.report.figures.request import Request

    with suppress(DslpopError):  # a model without values, say, has no picture
        yield image(plot.render(result, panels.panels(result, None, Request(), most_states=2), "svg", narrow=True), "")


def image(svg: bytes, caption: str) -> str:
    return f'<img src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}" alt="{caption}">'


def name_of(name: str) -> str:
    return MATH.expression(reference(name))


def formula(source: str, left: str = "") -> str:
    """Typeset; or, where that would run off a printed page, in the language's own syntax, which wraps."""
    if len(source) > LONGEST_FORMULA:
        note = '<span class="aside">(too long to show; it is in the JSON report)</span>'
        return f"<math>{left}</math> {note}" if left else note
    with suppress(DslpopError):
        if MATH.widest(node := parser.parse_expression(source)) <= _WIDEST:
            return MATH.formula(node, left)
    code = f"<code>{text(source)}</code>"
    return f'<math displaystyle="true">{left}</math> = {code}' if left else code


def table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The cells are HTML."""
    rows = list(rows)
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>\n" for row in rows[:MOST_ROWS])
    more = f'<p class="aside">... and {len(rows) - MOST_ROWS:,} more.</p>' if len(rows) > MOST_ROWS else ""
    head = "".join(f"<th>{text(header)}</th>" for header in headers)
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table></div>{more}'


def equations(model: Model) -> Iterator[str]:
    timed = Timed(model.system) if model.system.discrete else None
    notation, states = timed or model.system.notation, [x for x in model.states if x not in model.system.earlier]
    for name in states[:MOST_EQUATIONS]:
        left = MATH.expression(timed.at(name, 1)) if timed else MATH.derivative(reference(name))
        yield f'<div class="formula">{formula(notation.text(model.equations[name]), left)}</div>'
    if len(states) > MOST_EQUATIONS:
        yield f'<p class="aside">... and {len(states) - MOST_EQUATIONS:,} more equations.</p>'
    others = list(pasts_and_events(model.system, reference, notation.tree))
    for line in map(printer.statement, others[:MOST_EQUATIONS]):
        shown = line if len(line) <= LONGEST_FORMULA else line[:LONGEST_FORMULA] + " ..."
        yield f'<div class="formula"><code>{text(shown)}</code></div>'
    if len(others) > MOST_EQUATIONS:
        yield f'<p class="aside">... and {len(others) - MOST_EQUATIONS:,} more pasts and events.</p>'


def quantities(model: Model) -> str:
    rows, timed = [], Timed(model.system)
    for quantity in (*model.system.states, *model.system.parameters):
        name, value = quantity.name, model.exact[quantity.name]
        shown = number(float(value), 12) if value.is_number else "none"
        symbol = MATH.expression(timed.at(name)) if name in timed.lags else name_of(name)
        left = f"<math>{symbol}</math>" + ("" if quantity.kind == "param" else " at the start")
        rows.append([f'<span class="tight">{left}</span>', shown, text(model.descriptions.get(name, ""))])
    return table(["name", "value", "meaning"], rows)


def source_of(model: Model) -> Iterator[str]:
    try:
        source = dumps(model)
    except DslpopError:
        source = model.system.spec.source.text
    lines = "\n".join(escape(plain(line)) for line in source.expandtabs().splitlines())
    yield f"<h2>Source</h2>\n<pre>{lines}</pre>"
