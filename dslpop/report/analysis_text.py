"""The analysis as a page for the terminal."""

from collections import Counter
from collections.abc import Sequence

from dslpop.analysis import words
from dslpop.analysis.results import Analysis, Equilibrium
from dslpop.report import findings, working_text
from dslpop.report.terminal import Page, complex_list, number
from dslpop.report.wording import worded

_MOST_ROWS = 24
_MOST_EQUATIONS = 16
_MOST_PARAMETERS = 40
_LONGEST_EQUATION = 400


def write(report: Analysis, page: Page, working: bool = False) -> None:
    report = worded(report)
    page.title(report.title)
    page.blank()
    page.line(f"Verdict: {report.verdict}", indent=0, style="bold")
    _model(report, page)
    _equilibria(report, page)
    for heading, lines in findings.sections(report):
        page.heading(heading)
        for depth, line in lines:
            page.line(line, indent=2 + 3 * depth)
    if working:
        working_text.write(report, page)
    page.blank()
    page.line("The terms are explained in docs/glossary.md, and in the report of -o FILE.html.", indent=0, style="dim")


def _given(value: float | None) -> str:
    """As it was typed. One that takes all the digits of a double was computed."""
    return number(value, 14) if number(value, 14) == number(value, 15) else number(value)


def _model(report: Analysis, page: Page) -> None:
    page.blank()
    for name, rate in list(report.equations.items())[:_MOST_EQUATIONS]:
        page.line(
            f"{findings.left_side(report, name)} = {rate[:_LONGEST_EQUATION]}{' ...' * (len(rate) > _LONGEST_EQUATION)}"
        )
    if len(report.equations) > _MOST_EQUATIONS:
        page.line(f"... and {len(report.equations) - _MOST_EQUATIONS:,} more equations")
    if values := [f"{name}={_given(value)}" for name, value in report.parameters.items()]:
        more = f" and {len(values) - _MOST_PARAMETERS:,} more" if len(values) > _MOST_PARAMETERS else ""
        page.line(f"with {', '.join(values[:_MOST_PARAMETERS])}{more}")
    for line in (*findings.hidden_states(report), *findings.seasons(report)):
        page.line(line)
    for total in report.conserved[:_MOST_EQUATIONS]:
        page.line(findings.conserved(total))


def _equilibria(report: Analysis, page: Page) -> None:
    page.heading("Equilibria")
    shown = list(enumerate(report.equilibria, 1))
    if len(shown) > _MOST_ROWS:
        tally = Counter(e.stability for e in report.equilibria)
        rest = [pair for pair in shown if pair[1].stability != "unstable"]
        if len(rest) > _MOST_ROWS:  # of a repeating series, those near the origin
            rest.sort(key=lambda pair: max(map(abs, pair[1].state.values())))
        shown = sorted(rest, key=lambda pair: pair[1].stability != "stable")[:_MOST_ROWS]
        counts = words.listed([f"{count:,} {stability}" for stability, count in sorted(tally.items())])
        left = "The unstable ones are" if len(shown) == len(rest) else f"All but {len(shown)} are"
        page.line(f"There are {len(report.equilibria):,}: {counts}. {left} left to --json.")
    if shown:
        digits = digits_for([e for _, e in shown])
        page.table(
            ["#", "state", "meaning", "stability", findings.roots(report)], [row(i, e, digits) for i, e in shown], [0]
        )
    for i, equilibrium in shown:
        if equilibrium.reason:
            page.line(f"#{i} is {equilibrium.stability}: {equilibrium.reason}.")
        if invasion := findings.invasion(report, equilibrium):
            page.line(f"At #{i}, {invasion}.")
    for continuum in report.continua[:_MOST_ROWS]:
        page.line(words.sentence(words.continuum(continuum)))
    if len(report.continua) > _MOST_ROWS:
        page.line(f"... and {len(report.continua) - _MOST_ROWS:,} more continua, which --json lists.")
    page.line(report.method)


def digits_for(equilibria: Sequence[Equilibrium]) -> int:
    """Enough to tell close equilibria apart."""
    for digits in range(5, 17):
        if len({tuple(number(v, digits) for v in e.state.values()) for e in equilibria}) == len(equilibria):
            return digits
    return 17


def row(position: int, equilibrium: Equilibrium, digits: int) -> list[str]:
    state = list(equilibrium.state.items())
    if len(state) > 4:
        state = [(name, value) for name, value in state if value]
    cells = [f"{name} = {number(value, digits)}" for name, value in state[:12]] + (["..."] if state[12:] else [])
    if len(state) < len(equilibrium.state):
        cells.append("others 0" if state else "all 0")
    meaning = equilibrium.meaning + ("" if equilibrium.in_range else "\n(out of range)")
    eigenvalues = complex_list(equilibrium.eigenvalues, max(4, len(cells)))
    return [str(position), "\n".join(cells), meaning, findings.stability(equilibrium), "\n".join(eigenvalues)]
