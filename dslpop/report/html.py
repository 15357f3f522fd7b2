"""The analysis as one HTML file that loads nothing, and the pieces of it that Jupyter shows."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from dslpop.analysis import words
from dslpop.analysis.results import Analysis, Equilibrium, SymbolicEquilibrium
from dslpop.bifurcation.results import Diagram, RegimeMap
from dslpop.engine.results import Run, Sweep
from dslpop.engine.stochastic.results import Ensemble
from dslpop.errors import DslpopError
from dslpop.fitting.results import Fit
from dslpop.model.model import Model
from dslpop.report import ensemble_text, findings, fit_html, glossary, markup, sensitivity_text, working
from dslpop.report.diagram_text import letter
from dslpop.report.mathml import text
from dslpop.report.terminal import complex_list, number
from dslpop.report.wording import worded
from dslpop.sensitivity.results import Sensitivity

_MOST_SHOWN_STATES = 2000  # to show more, they would have to be written out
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
    figures, report = _figures(model, report), worded(report)
    parts = [
        f"<h1>{text(report.title)}</h1>",
        f'<p class="verdict">{text(report.verdict)}</p>',
        "<h2>Model</h2>",
        *markup.equations(model),
        *(f"<p>{text(line)}</p>" for line in (*findings.hidden_states(report), *findings.seasons(report))),
        markup.quantities(model),
        "<h2>Equilibria</h2>",
        *_equilibria(report),
        *figures,
        *_in_symbols(report),
        *_working(report),
        *_findings(report),
    ]
    return markup.page(report.title, [glossary.linked("\n".join(parts)), *markup.source_of(model)])


def fragment(subject: Any) -> str:
    """For Jupyter."""
    if isinstance(subject, Model) and len(subject.states) > _MOST_SHOWN_STATES:
        return f"<p>{text(repr(subject))}</p>"
    title = (subject.model if isinstance(subject, Run | Sweep) else subject).title
    parts = [f"<p><strong>{text(title)}</strong></p>", *([] if isinstance(subject, Model) else markup.picture(subject))]
    if isinstance(subject, Model):
        parts += [*markup.equations(subject), markup.quantities(subject)]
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
            markup.table([subject.parameter, "type", "on", ""], points),
            markup.table(["from", "to", "what attracts"], intervals),
        ]
    elif isinstance(subject, RegimeMap):
        regimes = enumerate(subject.regimes)
        rows = ([letter(k), text(own.description), *(f"{x:.15g}" for x in own.example.values())] for k, own in regimes)
        parts.append(markup.table(["", "regime", *subject.varied], rows))
    elif isinstance(subject, Fit):
        parts += fit_html.tables(subject)
    elif isinstance(subject, Sensitivity):
        parts.append(f"<p>{text(sensitivity_text.subject(subject))}</p>")
        for _, headings, cells, method in sensitivity_text.tables(subject):
            parts += [
                markup.table(headings, (list(map(text, row)) for row in cells)),
                f'<p class="aside">{text(method)}</p>',
            ]
    elif isinstance(subject, Ensemble):
        parts.append(f"<p>{text(ensemble_text.subject(subject))}</p>")
        for heading, headings, cells, lines in ensemble_text.tables(subject):
            parts.append(f"<h2>{text(heading)}</h2>")
            parts += [markup.table(headings, (list(map(text, row)) for row in cells))] if cells else []
            parts += [f'<p class="aside">{text(line)}</p>' for line in lines]
    if not isinstance(subject, Model | Analysis):
        notes = subject.notices if isinstance(subject, Run | Sweep | Ensemble) else subject.notes
        parts += [f'<p class="aside">{text(note)}</p>' for note in notes]
    whole = "\n".join(parts).replace("<h2>", "<h4>").replace("</h2>", "</h4>")
    return re.sub(r'(<\w+) class="([a-z ]+)">', _styled_inline, whole)


def _styled_inline(tag: re.Match[str]) -> str:
    """A style sheet would apply to the whole notebook."""
    return f'{tag[1]} style="{";".join(_INLINE.get(name, "") for name in tag[2].split())}">'


def _stacked(lines: Iterable[str]) -> str:
    return "<br>".join(f'<span class="tight">{line}</span>' for line in lines)


def _cells(e: Equilibrium) -> list[str]:
    """Its state, meaning, stability and eigenvalues. Of many states, only those present are listed."""
    listed = {name: value for name, value in e.state.items() if value or len(e.state) <= 6}
    state = [f"<math>{markup.name_of(name)}</math> = {_signed(number(value))}" for name, value in listed.items()]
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
    if len(shown) > markup.MOST_ROWS:
        shown.sort(key=lambda pair: pair[1].stability == "unstable")
    if shown:
        yield markup.table(
            ["#", "state", "meaning", "stability", findings.roots(report)], ([str(k), *_cells(e)] for k, e in shown)
        )
    lines = list(map(findings.conserved, report.conserved[: markup.MOST_EQUATIONS]))
    for k, e in shown[: markup.MOST_EQUATIONS]:
        if e.reason:
            lines.append(f"#{k} is {e.stability}: {e.reason}.")
        if invasion := findings.invasion(report, e):
            lines.append(f"At #{k}, {invasion}.")
    lines += [words.sentence(words.continuum(continuum)) for continuum in report.continua[: markup.MOST_EQUATIONS]]
    yield from (f"<p>{text(line)}</p>" for line in lines)
    yield f'<p class="aside">{text(report.method)}</p>'


def _in_symbols(report: Analysis) -> Iterator[str]:
    entries = [*report.symbolic.equilibria, *report.symbolic.continua] if report.parameters else []
    if entries or report.closed_form:
        yield "<h2>In symbols</h2>"
    if form := report.closed_form:
        left = markup.name_of(form.state) + markup.MATH.fenced(markup.MATH.letters("t"))
        yield f'<div class="formula">The solution is {markup.formula(form.short or form.expression, left)}</div>'
        details = [f"where {markup.formula(value, markup.name_of(name))}" for name, value in form.where.items()]
        details += [f"for {markup.formula(form.valid_if)}"] if form.valid_if != "true" else []
        yield from (f'<div class="formula detail">{line}</div>' for line in details)
    for entry in entries[: markup.MOST_EQUATIONS]:
        yield f'<div class="entry">{"".join(_entry(entry))}</div>'
    if entries and report.symbolic.assumptions:
        assumed = (f'<span class="whole">{markup.formula(one)}</span>' for one in report.symbolic.assumptions)
        yield f'<p class="aside">Assuming {", ".join(assumed)}.</p>'


def _entry(entry: SymbolicEquilibrium) -> Iterator[str]:
    values = [
        markup.formula(value, markup.name_of(name))
        for name, value in entry.state.items()
        if value is not None and value != name
    ]
    if entry.root and any(len(value or "") > markup.LONGEST_FORMULA for value in entry.state.values()):
        values.append(f"at the {entry.root} root of a quadratic")
    if None in entry.state.values():
        values += [markup.formula(equation.replace(" = ", " == ")) for equation in entry.defined_by]
    listed = [f"{value}," for value in values[:-1]] + values[-1:]
    yield '<div class="formula">' + "&ensp;".join(f'<span class="whole">{item}</span>' for item in listed) + "</div>"
    lines = [f"in the piece where {markup.formula(entry.where)}"] if entry.where else []
    lines += [f"exists if {markup.formula(entry.feasible_if)}"] if entry.feasible_if not in ("true", None) else []
    conditions = [c for c in (entry.stable_if, entry.stable_if_at_state) if c]
    if entry.borderline:
        lines.append(
            "linearization does not decide"
            + (f"; the frequency is {markup.formula(entry.frequency)}" if entry.frequency else "")
        )
    elif conditions and conditions[0] in ("true", "false"):
        lines.append("stable wherever it exists" if conditions[0] == "true" else "never stable")
    elif (named := entry.stable_in_entries) and min(map(len, conditions), default=0) > markup.LONGEST_FORMULA / 2:
        lines.append(f"stable if {markup.formula(named.condition)}, where the Jacobian has the entries")
        lines += [
            markup.formula(x, markup.name_of(name)) + findings.SIGNS[named.signs.get(name)]
            for name, x in named.entries.items()
        ]
    elif (powers := entry.stable_in_powers) and min(map(len, conditions), default=0) > markup.LONGEST_FORMULA / 2:
        lines.append(f"stable if {markup.formula(powers.condition)}, where")
        lines += [markup.formula(value, markup.name_of(name)) for name, value in powers.coefficients.items()]
    elif conditions:
        # In the parameters alone, unless naming the states makes it much shorter.
        explicit, short = conditions[0], conditions[-1]
        lines.append(f"stable if {markup.formula(explicit if len(explicit) < 40 + 2 * len(short) else short)}")
    lines += [
        f"for {text('+'.join(found.states))}, {markup.formula(found.R0, markup.name_of('R0'))}"
        for found in entry.reproduction
    ]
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
        rows = ("".join(f"<td>{markup.formula(cell)}</td>" for cell in row) for row in part.rows)
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f'<div class="scroll"><table class="matrix"><tbody>{body}</tbody></table></div>'
    if isinstance(part, working.Formula):
        return markup.formula(part.source, markup.name_of(part.name) if part.name else "")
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
    if size == 1 and (model.system.discrete or report.period):
        return {"cobweb": "The cobweb", "series": "The time course from the initial state"}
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
            size = '"wide"' if kind == "flows" else '"plain"'
            picture = plot.render(model, panels.panels(model, kind, Request(resolution=240)), "svg", narrow=True)
            yield f"<figure class={size}>{markup.image(picture, caption)}<figcaption>{caption}.</figcaption></figure>"
