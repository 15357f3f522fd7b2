"""The analysis as one HTML file that loads nothing, and the pieces of it that Jupyter shows."""

import base64
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from html import escape
from importlib import resources
from typing import Any

from dslpop.analysis import words
from dslpop.analysis.results import Analysis, Equilibrium, SymbolicEquilibrium
from dslpop.bifurcation.results import Diagram, RegimeMap
from dslpop.engine.results import Run, Sweep
from dslpop.errors import DslpopError
from dslpop.exchange.flat import pasts_and_events
from dslpop.exchange.formats import dumps
from dslpop.fitting.results import Fit
from dslpop.language import parser, printer
from dslpop.language.source import plain
from dslpop.model.expressions.notation import reference
from dslpop.model.model import Model
from dslpop.report import findings, fit_text, glossary, sensitivity_text, working
from dslpop.report.diagram_text import letter
from dslpop.report.mathml import MathML, text
from dslpop.report.terminal import complex_list, number
from dslpop.report.wording import worded
from dslpop.sensitivity.results import Sensitivity

_MATH = MathML()
_MOST_ROWS, _MOST_EQUATIONS = 64, 30
_LONGEST_FORMULA = 500  # characters
_WIDEST = 52  # typeset letters across a printed page
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_INLINE = {
    "formula": "margin:0.5em 0",
    "detail": "margin-left:1.5em",
    "entry": "margin:1em 0",
    "aside": "opacity:0.7",
    "tight": "white-space:nowrap",
    "scroll": "overflow-x:auto",
    "matrix": "border-left:1px solid;border-right:1px solid",
}


def document(model: Model, report: Analysis) -> str:
    style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    figures, report = _figures(model, report), worded(report)
    parts = [
        f"<h1>{text(report.title)}</h1>",
        f'<p class="verdict">{text(report.verdict)}</p>',
        "<h2>Model</h2>",
        *_equations(model),
        *(f"<p>{text(line)}</p>" for line in findings.hidden_states(report)),
        _quantities(model),
        "<h2>Equilibria</h2>",
        *_equilibria(report),
        *figures,
        *_in_symbols(report),
        *_working(report),
        *_findings(report),
    ]
    head = (
        '<meta charset="utf-8">\n<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escape(plain(report.title))}</title>\n<style>\n{style}</style>"
    )
    body = "\n".join([glossary.linked("\n".join(parts)), *_source(model)])
    return f'<!DOCTYPE html>\n<html lang="en">\n<head>\n{head}\n</head>\n<body>\n{body}\n</body>\n</html>\n'


def fragment(subject: Any) -> str:
    """For Jupyter."""
    title = (subject.model if isinstance(subject, Run | Sweep) else subject).title
    parts = [f"<p><strong>{text(title)}</strong></p>", *([] if isinstance(subject, Model) else _picture(subject))]
    if isinstance(subject, Model):
        parts += [*_equations(subject), _quantities(subject)]
    elif isinstance(subject, Analysis):
        subject = worded(subject)
        parts += [f"<p>{text(subject.verdict)}</p>", *_equilibria(subject), *_in_symbols(subject)]
        parts += [f"<p>{text(line)}</p>" for line in findings.hidden_states(subject)]
        parts = [glossary.explained("\n".join([*parts, *_working(subject), *_findings(subject)]))]
    elif isinstance(subject, Diagram):
        points = (
            [number(p.value, 9), p.type.replace("_", " "), text(p.meaning), p.criticality or ""] for p in subject.points
        )
        intervals = ([number(i.low), number(i.high), text(i.description)] for i in subject.intervals)
        parts += [
            _table([subject.parameter, "type", "on", ""], points),
            _table(["from", "to", "what attracts"], intervals),
        ]
    elif isinstance(subject, RegimeMap):
        regimes = enumerate(subject.regimes)
        rows = ([letter(k), text(own.description), *(f"{x:.15g}" for x in own.example.values())] for k, own in regimes)
        parts.append(_table(["", "regime", *subject.varied], rows))
    elif isinstance(subject, Fit):
        parts.append(_table(fit_text.headings(subject), (list(map(text, row)) for row in fit_text.rows(subject))))
    elif isinstance(subject, Sensitivity):
        parts.append(f"<p>{text(sensitivity_text.subject(subject))}</p>")
        for _, headings, cells, method in sensitivity_text.tables(subject):
            parts += [_table(headings, (list(map(text, row)) for row in cells)), f'<p class="aside">{text(method)}</p>']
    if not isinstance(subject, Model | Analysis):
        notes = subject.notices if isinstance(subject, Run | Sweep) else subject.notes
        parts += [f'<p class="aside">{text(note)}</p>' for note in notes]
    markup = "\n".join(parts).replace("<h2>", "<h4>").replace("</h2>", "</h4>")
    return re.sub(r'(<\w+) class="([a-z ]+)">', _styled_inline, markup)


def _picture(result: Any) -> Iterator[str]:
    from dslpop.report.figures import panels, plot
    from dslpop.report.figures.request import Request

    with suppress(DslpopError):  # a model without values, say, has no picture
        yield _image(plot.render(result, panels.panels(result, None, Request(), most_states=2), "svg", narrow=True), "")


def _image(svg: bytes, caption: str) -> str:
    return f'<img src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}" alt="{caption}">'


def _styled_inline(tag: re.Match[str]) -> str:
    """A style sheet would apply to the whole notebook."""
    return f'{tag[1]} style="{";".join(_INLINE.get(name, "") for name in tag[2].split())}">'


def _name(name: str) -> str:
    return _MATH.expression(reference(name))


def _formula(source: str, left: str = "") -> str:
    """Typeset; or, where that would run off a printed page, in the language's own syntax, which wraps."""
    if len(source) > _LONGEST_FORMULA:
        note = '<span class="aside">(too long to show; it is in the JSON report)</span>'
        return f"<math>{left}</math> {note}" if left else note
    with suppress(DslpopError):
        if _MATH.widest(node := parser.parse_expression(source)) <= _WIDEST:
            return _MATH.formula(node, left)
    code = f"<code>{text(source)}</code>"
    return f'<math displaystyle="true">{left}</math> = {code}' if left else code


def _table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The cells are HTML."""
    rows = list(rows)
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>\n" for row in rows[:_MOST_ROWS])
    more = f'<p class="aside">... and {len(rows) - _MOST_ROWS:,} more.</p>' if len(rows) > _MOST_ROWS else ""
    head = "".join(f"<th>{text(header)}</th>" for header in headers)
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table></div>{more}'


def _equations(model: Model) -> Iterator[str]:
    for name, rate in list(model.equations.items())[:_MOST_EQUATIONS]:
        equation = _formula(model.system.notation.text(rate), _MATH.derivative(reference(name)))
        yield f'<div class="formula">{equation}</div>'
    if len(model.states) > _MOST_EQUATIONS:
        yield f'<p class="aside">... and {len(model.states) - _MOST_EQUATIONS:,} more equations.</p>'
    others = list(pasts_and_events(model.system, reference, model.system.notation.tree))
    for line in map(printer.statement, others[:_MOST_EQUATIONS]):
        shown = line if len(line) <= _LONGEST_FORMULA else line[:_LONGEST_FORMULA] + " ..."
        yield f'<div class="formula"><code>{text(shown)}</code></div>'
    if len(others) > _MOST_EQUATIONS:
        yield f'<p class="aside">... and {len(others) - _MOST_EQUATIONS:,} more pasts and events.</p>'


def _quantities(model: Model) -> str:
    rows = []
    for quantity in (*model.system.states, *model.system.parameters):
        name, value = quantity.name, model.exact[quantity.name]
        shown = number(float(value), 12) if value.is_number else "none"
        left = f"<math>{_name(name)}</math>" + ("" if quantity.kind == "param" else " at the start")
        rows.append([f'<span class="tight">{left}</span>', shown, text(model.descriptions.get(name, ""))])
    return _table(["name", "value", "meaning"], rows)


def _stacked(lines: Iterable[str]) -> str:
    return "<br>".join(f'<span class="tight">{line}</span>' for line in lines)


def _cells(e: Equilibrium) -> list[str]:
    """Its state, meaning, stability and eigenvalues. Of many states, only those present are listed."""
    listed = {name: value for name, value in e.state.items() if value or len(e.state) <= 6}
    state = [f"<math>{_name(name)}</math> = {_signed(number(value))}" for name, value in listed.items()]
    if len(state) > 12:
        state[12:] = ["..."]
    # A narrow page may break a complex pair, but only before its sign.
    pairs = (_signed(line).replace("± ", "±&nbsp;") for line in complex_list(e.eigenvalues, 6))
    return [
        _stacked(state or ["all 0"]),
        text(e.meaning) + ("" if e.in_range else " (out of range)"),
        findings.stability(e),
        "<br>".join(pairs),
    ]


def _signed(numbers: str) -> str:
    return numbers.replace("+/-", "±").replace("-", "−")


def _equilibria(report: Analysis) -> Iterator[str]:
    shown = list(enumerate(report.equilibria, 1))
    if len(shown) > _MOST_ROWS:
        shown.sort(key=lambda pair: pair[1].stability == "unstable")
    if shown:
        yield _table(["#", "state", "meaning", "stability", "eigenvalues"], ([str(k), *_cells(e)] for k, e in shown))
    lines = list(map(findings.conserved, report.conserved[:_MOST_EQUATIONS]))
    for k, e in shown[:_MOST_EQUATIONS]:
        if e.reason:
            lines.append(f"#{k} is {e.stability}: {e.reason}.")
        if invasion := findings.invasion(report, e):
            lines.append(f"At #{k}, {invasion}.")
    lines += [words.sentence(words.continuum(continuum)) for continuum in report.continua[:_MOST_EQUATIONS]]
    yield from (f"<p>{text(line)}</p>" for line in lines)
    yield f'<p class="aside">{text(report.method)}</p>'


def _in_symbols(report: Analysis) -> Iterator[str]:
    entries = [*report.symbolic.equilibria, *report.symbolic.continua] if report.parameters else []
    if entries or report.closed_form:
        yield "<h2>In symbols</h2>"
    if form := report.closed_form:
        left = _name(form.state) + _MATH.fenced(_MATH.letters("t"))
        yield f'<div class="formula">The solution is {_formula(form.short or form.expression, left)}</div>'
        details = [f"where {_formula(value, _name(name))}" for name, value in form.where.items()]
        details += [f"for {_formula(form.valid_if)}"] if form.valid_if != "true" else []
        yield from (f'<div class="formula detail">{line}</div>' for line in details)
    for entry in entries[:_MOST_EQUATIONS]:
        yield f'<div class="entry">{"".join(_entry(entry))}</div>'
    if entries and report.symbolic.assumptions:
        assumed = (f'<span class="whole">{_formula(one)}</span>' for one in report.symbolic.assumptions)
        yield f'<p class="aside">Assuming {", ".join(assumed)}.</p>'


def _entry(entry: SymbolicEquilibrium) -> Iterator[str]:
    values = [
        _formula(value, _name(name)) for name, value in entry.state.items() if value is not None and value != name
    ]
    if entry.root and any(len(value or "") > _LONGEST_FORMULA for value in entry.state.values()):
        values.append(f"at the {entry.root} root of a quadratic")
    if None in entry.state.values():
        values += [_formula(equation.replace(" = ", " == ")) for equation in entry.defined_by]
    listed = [f"{value}," for value in values[:-1]] + values[-1:]
    yield '<div class="formula">' + "&ensp;".join(f'<span class="whole">{item}</span>' for item in listed) + "</div>"
    lines = [f"in the piece where {_formula(entry.where)}"] if entry.where else []
    lines += [f"exists if {_formula(entry.feasible_if)}"] if entry.feasible_if not in ("true", None) else []
    conditions = [c for c in (entry.stable_if, entry.stable_if_at_state) if c]
    if entry.borderline:
        lines.append(
            "linearization does not decide"
            + (f"; the frequency is {_formula(entry.frequency)}" if entry.frequency else "")
        )
    elif conditions and conditions[0] in ("true", "false"):
        lines.append("stable wherever it exists" if conditions[0] == "true" else "never stable")
    elif (named := entry.stable_in_entries) and min(map(len, conditions), default=0) > _LONGEST_FORMULA / 2:
        lines.append(f"stable if {_formula(named.condition)}, where the Jacobian has the entries")
        lines += [_formula(x, _name(name)) + findings.SIGNS[named.signs.get(name)] for name, x in named.entries.items()]
    elif (powers := entry.stable_in_powers) and min(map(len, conditions), default=0) > _LONGEST_FORMULA / 2:
        lines.append(f"stable if {_formula(powers.condition)}, where")
        lines += [_formula(value, _name(name)) for name, value in powers.coefficients.items()]
    elif conditions:
        # In the parameters alone, unless naming the states makes it much shorter.
        explicit, short = conditions[0], conditions[-1]
        lines.append(f"stable if {_formula(explicit if len(explicit) < 40 + 2 * len(short) else short)}")
    lines += [f"for {text('+'.join(found.states))}, {_formula(found.R0, _name('R0'))}" for found in entry.reproduction]
    if along := findings.stable_along(entry):
        lines.append(text(along))
    yield from (f'<div class="formula detail">{line}</div>' for line in lines)


def _working(report: Analysis) -> Iterator[str]:
    if sections := list(working.sections(report)):
        yield "<details><summary>The working</summary>"
        for heading, lines in sections:
            yield f"<h3>{heading}</h3>"
            for depth, parts in lines:
                yield f'<div class="formula{" detail" if depth else ""}">{"".join(map(_part, parts))}</div>'
        yield "</details>"


def _part(part: working.Part) -> str:
    if isinstance(part, working.Matrix):
        rows = ("".join(f"<td>{_formula(cell)}</td>" for cell in row) for row in part.rows)
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f'<div class="scroll"><table class="matrix"><tbody>{body}</tbody></table></div>'
    if isinstance(part, working.Formula):
        return _formula(part.source, _name(part.name) if part.name else "")
    return text(part)


def _findings(report: Analysis) -> Iterator[str]:
    for heading, lines in findings.sections(report):
        if heading != "In symbols":
            yield f"<h2>{heading}</h2>"
            yield from (
                (f'<p class="detail">{text(line)}</p>' if depth else f"<p>{text(line)}</p>") for depth, line in lines
            )


def _captions(model: Model, report: Analysis) -> dict[str, str]:
    """By the kinds of picture that suit the model."""
    size = len(model.states)
    if size == 1:
        return {"phase": "The rate and the phase line", "field": "Direction field and solutions"}
    captions = {"phase": "Phase portrait" if size == 2 else "Phase portrait, projected"} if size <= 4 else {}
    if model.flows and size <= 8:
        captions = {"flows": "The flows between the states"} | captions
    captions["series"] = "Time courses from the initial state"
    if size == 2 and len(report.attractors) > 1:
        captions["basins"] = "The fate of each initial state"
    return captions


def _figures(model: Model, report: Analysis) -> Iterator[str]:
    from dslpop.report.figures import panels, plot
    from dslpop.report.figures.request import Request, remember

    remember(model, report)
    for kind, caption in _captions(model, report).items():
        with suppress(DslpopError):  # a model without values, say, has no such picture
            picture = plot.render(model, panels.panels(model, kind, Request(resolution=240)), "svg", narrow=True)
            yield f"<figure>{_image(picture, caption)}<figcaption>{caption}.</figcaption></figure>"


def _source(model: Model) -> Iterator[str]:
    try:
        source = dumps(model)
    except DslpopError:
        source = model.system.spec.source.text
    lines = "\n".join(escape(plain(line)) for line in source.expandtabs().splitlines())
    yield f"<h2>Source</h2>\n<pre>{lines}</pre>"
