"""The steps of the classical analysis, as lines of words, formulas and matrices that any report can set."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dslpop.analysis import words
from dslpop.analysis.results import Analysis, Equilibrium, SymbolicEquilibrium
from dslpop.language import printer
from dslpop.model.expressions.notation import reference
from dslpop.numerics.arrays import Complexes
from dslpop.report import findings
from dslpop.report.terminal import complex_list, number

NONE = "There is none: it is for models of up to four states that have an analysis of equilibria."
_MOST_EQUILIBRIA, _MOST_STATES = 8, 4
_LONGEST = 260  # characters of a formula
_NOISE = 1e-11  # of the size of its terms: a sum that is zero but for rounding
# Routh and Hurwitz's test after Liénard and Chipart, by the number of states. # is the coefficients' letter.
_TESTS = {
    2: ("#1", "#2"),
    3: ("#1", "#3", "#1*#2 - #3"),
    4: ("#1", "#2", "#4", "#1*#2*#3 - #3^2 - #1^2*#4"),
}
_JURY = {
    3: ("abs(#1 + #3) < 1 + #2", "abs(#3) < 1", "abs(#2 - #1*#3) < 1 - #3^2"),
    4: (
        "abs(#1 + #3) < 1 + #2 + #4",
        "abs(#4) < 1",
        "abs(#3 - #1*#4) < 1 - #4^2",
        "abs(#2*(1 - #4)*(1 - #4^2) - (#1 - #3*#4)*(#3 - #1*#4)) < (1 - #4^2)^2 - (#3 - #1*#4)^2",
    ),
}


@dataclass(frozen=True)
class Formula:
    """In the language's syntax. With a `name`, it is the value of that."""

    source: str
    name: str = ""


@dataclass(frozen=True)
class Matrix:
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class _Letters:
    """For the characteristic polynomial, and none that the model has."""

    variable: str
    coefficient: str
    discrete: bool = False  # whether its roots are multipliers

    @staticmethod
    def beside(names: set[str]) -> "_Letters":
        variable = next((x for x in ("z", "lambda", "s", "w") if x not in names), "eigenvalue")
        return _Letters(variable, next((x for x in "acpq" if not names & {f"{x}{k}" for k in "1234"}), "coefficient"))


Part = str | Formula | Matrix
Line = tuple[int, list[Part]]  # with its depth


def sections(report: Analysis) -> Iterator[tuple[str, list[Line]]]:
    """Headings with their lines."""
    entries = [*report.symbolic.equilibria, *report.symbolic.continua][:_MOST_EQUILIBRIA] if report.parameters else []
    letters = replace(
        _Letters.beside({*report.states, *report.parameters}), discrete=findings.roots(report) == "multipliers"
    )
    parts = {"Nullclines": _nullclines(report), "The Jacobian": _jacobian(report)}
    parts["Each equilibrium in symbols"] = (
        line
        for entry in entries
        if entry.jacobian
        for line in _in_symbols(entry, letters, entry in report.symbolic.continua)
    )
    numbered = enumerate(report.equilibria[:_MOST_EQUILIBRIA], 1)
    parts["Each equilibrium in numbers"] = (line for k, e in numbered for line in _in_numbers(k, e, letters))
    for heading, lines in parts.items():
        if found := list(lines):
            yield heading, found


def _formula(source: str, name: str = "") -> Part:
    return Formula(source, name) if len(source) <= _LONGEST else f"{name + ' ' * bool(name)}(long: see the JSON report)"


def _matrix(rows: Sequence[Sequence[str]]) -> Part:
    return Matrix(rows) if max(len(cell) for row in rows for cell in row) <= _LONGEST else "(long: see the JSON report)"


def _listed(items: Sequence[Part], between: str = ", ") -> list[Part]:
    return [part for item in items for part in (between, item)][1:]


def _state(name: str) -> Formula:
    return Formula(printer.expression(reference(name)))


def _nullclines(report: Analysis) -> Iterator[Line]:
    symbolic = report.symbolic
    for name, curves in (symbolic.nullclines or {}).items() if len(report.states) <= 2 else ():
        equations = [_formula(curve.replace(" = ", " == ")) for curve in curves]
        where = ["everywhere"] if curves == ("true",) else ["where ", *_listed(equations, " or ")] if curves else []
        yield (
            0,
            [
                f"The {'change in' if report.discrete else 'rate of'} ",
                _state(name),
                " is zero ",
                *(where or ["nowhere"]),
                ".",
            ],
        )
        if (condition := (symbolic.increases_if or {}).get(name)) in ("true", "false") and curves != ("true",):
            yield 1, [f"Elsewhere it is {'positive' if condition == 'true' else 'negative'}."]
        elif condition and curves != ("true",):
            yield 1, ["It is positive where ", _formula(condition), ", and negative on the other side."]
    if symbolic.nullclines and len(report.states) == 2:
        yield 0, ["These are the nullclines, which cross at the equilibria. The signs hold where no species is zero."]


def _jacobian(report: Analysis) -> Iterator[Line]:
    if (rows := report.symbolic.jacobian) and len(rows) <= _MOST_STATES:
        states = _listed(list(map(_state, report.states)))
        yield (
            0,
            [f"Row by row, it has the derivatives of each {'step' if report.discrete else 'rate'} by ", *states, ":"],
        )
        yield 1, [_matrix(rows)]


def _in_symbols(entry: SymbolicEquilibrium, letters: _Letters, is_family: bool) -> Iterator[Line]:
    values = [_formula(value, name) for name, value in entry.state.items() if value and value.strip("`") != name]
    values += [_formula(text.replace(" = ", " == ")) for text in entry.defined_by if None in entry.state.values()]
    yield 0, ["At ", *(_listed(values) or ["every state"]), f" (the {entry.root} root):" if entry.root else ":"]
    if entry.where:
        yield 1, ["It solves the equations of the piece where ", _formula(entry.where), "."]
    if entry.feasible_if and entry.feasible_if != "true":
        yield 1, ["It exists if ", _formula(entry.feasible_if), "."]
    assert entry.jacobian and entry.characteristic
    if len(entry.jacobian_states) < len(entry.state):
        kept = _listed(list(map(_state, entry.jacobian_states)))
        yield 1, ["The other states follow from conserved totals, which leaves ", *kept, "."]
    yield 1, ["With its own equations put in, the Jacobian is"]
    named, size = entry.stable_in_entries, len(entry.jacobian)
    yield 2, [_matrix(named.jacobian if named else entry.jacobian)]
    for name, value in named.entries.items() if named else ():
        yield 2, [_formula(value, name), findings.SIGNS[named.signs.get(name)] if named else ""]
    if len(entry.eigenvalues) == size:
        shape = "It is triangular" if size == 2 else "In some order of the states it is triangular"
        which = "Its eigenvalue is " if size == 1 else f"{shape}, so its eigenvalues are on the diagonal: "
        yield 1, [which, *_listed(list(map(_formula, entry.eigenvalues))), "."]
    elif entry.eigenvalues:
        yield 1, ["Among its eigenvalues: ", *_listed(list(map(_formula, entry.eigenvalues))), "."]
    free = max(1, sum((value or "").strip("`") == name for name, value in entry.state.items())) if is_family else 0
    left = size - free
    if free and letters.discrete:
        yield 1, ["A multiplier is 1 for each way to the equilibria beside it. The others say whether it attracts."]
        yield from _conclusion(entry, is_family, letters)
        return
    if free:
        zeros = "One eigenvalue is" if free == 1 else f"{free} eigenvalues are"
        yield 1, [f"{zeros} zero, for a move to the equilibria beside it. The others say whether it attracts."]
    if entry.trace:
        determinant = _formula(entry.characteristic[2])
        yield 1, ["The trace is ", _formula(entry.trace), ", and the determinant is ", determinant, "."]
    elif left == 1 and len(entry.eigenvalues) < size:
        yield 1, ["The other is the trace, which is minus ", _formula(entry.characteristic[1]), "."]
    elif size > 2 and left > 1 and len(entry.eigenvalues) < size:
        yield from _polynomial(
            (named.characteristic if named else entry.characteristic)[: left + 1], letters, bool(free)
        )
    if left > 1 and len(entry.eigenvalues) < size:
        yield 1, _rule(left, letters, by_trace=size == 2)
    elif letters.discrete:
        yield 1, ["It attracts if each is between -1 and 1."]
    yield from _conclusion(entry, is_family, letters)


def _polynomial(coefficients: Sequence[str], letters: _Letters, is_divided: bool = False) -> Iterator[Line]:
    size, z, a = len(coefficients) - 1, letters.variable, letters.coefficient
    powers = [
        f"{z}^{size}",
        *(f"{a}{k}*{z}^{size - k}" for k in range(1, size - 1)),
        f"{a}{size - 1}*{z}",
        f"{a}{size}",
    ]
    yield (
        1,
        [
            "Without the zeros, the" if is_divided else "The",
            " characteristic polynomial is ",
            Formula(" + ".join(powers)),
            ", with",
        ],
    )
    yield from ((2, [_formula(value, f"{a}{k}")]) for k, value in enumerate(coefficients[1:], 1))


def _rule(size: int, letters: _Letters, by_trace: bool = False) -> list[Part]:
    if letters.discrete and size == 2:
        return ["By Jury's test, both multipliers lie inside the unit circle if |trace| < 1 + determinant < 2."]
    if letters.discrete:
        tests = _listed([Formula(test.replace("#", letters.coefficient)) for test in _JURY[size]])
        return ["By Jury's test, all its roots lie inside the unit circle if ", *tests, "."]
    if by_trace:
        return ["All eigenvalues have negative real parts if the trace is negative and the determinant positive."]
    tests = _listed([Formula(f"{test} > 0".replace("#", letters.coefficient)) for test in _TESTS[size]])
    return ["By Routh and Hurwitz, all its roots have negative real parts if ", *tests, "."]


def _conclusion(entry: SymbolicEquilibrium, is_family: bool, letters: _Letters) -> Iterator[Line]:
    conditions = [text for text in (entry.stable_if, entry.stable_if_at_state) if text]
    conditions += [entry.stable_in_entries.condition] if entry.stable_in_entries else []
    holds, fails = ("attracts", "never attracts") if is_family else ("is stable", "is never stable")
    if entry.borderline:
        always = "A multiplier is always on the unit circle" if letters.discrete else "A real part is always zero"
        yield 1, [f"{always}, so the Jacobian does not decide."]
    elif conditions and conditions[0] in ("true", "false"):
        yield 1, [f"So it {holds} wherever it exists." if conditions[0] == "true" else f"So it {fails}."]
    elif conditions:
        shortest = min(conditions, key=len)
        yield 1, [f"So it {holds} if ", _formula(conditions[0] if len(conditions[0]) < 80 else shortest), "."]
    if entry.spiral_if and not entry.eigenvalues:
        rule = "It is a spiral, not a node, if the trace squared is less than 4 times the determinant"
        ending = {"true": ", which it always is.", "false": ", which it never is."}.get(entry.spiral_if)
        yield 1, [rule, ending] if ending else [rule, ": ", _formula(entry.spiral_if), "."]


def _in_numbers(position: int, equilibrium: Equilibrium, letters: _Letters) -> Iterator[Line]:
    values, size = np.array(equilibrium.eigenvalues), len(equilibrium.eigenvalues)
    if len(equilibrium.state) > _MOST_STATES:
        return
    state = [Formula(number(value), name) for name, value in equilibrium.state.items()]
    yield 0, [f"#{position}, at ", *_listed(state), ":"]
    matrix = np.array(equilibrium.jacobian or [[np.nan]])
    if np.isfinite(matrix).all() and np.isfinite(values).all() and 0 < size <= len(matrix):
        yield 1, [Matrix([[number(cell) for cell in row] for row in matrix.tolist()])]
        if size < len(matrix):
            yield (
                1,
                [
                    f"Each conserved total adds an eigenvalue of {int(letters.discrete)}. "
                    "Below is what is left without those."
                ],
            )
        if size == 2 < len(matrix) and not letters.discrete:
            yield 1, ["The determinant is then the sum of the 2 by 2 minors along the diagonal."]
        yield from _signs(values, letters)
    if size:
        listed = ", ".join(complex_list(equilibrium.eigenvalues, 6))
        word = "multiplier" if letters.discrete else "eigenvalue"
        yield 1, [f"The {word}{' is' if size == 1 else 's are'} {listed}."]
        if letters.discrete:
            yield 1, [f"The largest size is {number(np.abs(values).max())}, and stability needs less than 1."]
    said = findings.stability(equilibrium)
    said = f"{'an' if said[0] == 'u' else 'a'} {said}" if " " in said else said
    yield 1, [words.sentence(f"it is {said}" + (f": {equilibrium.reason}" if equilibrium.reason else ""))]


def _signs(eigenvalues: Complexes, letters: _Letters) -> Iterator[Line]:
    a, sizes = np.poly(eigenvalues).real, np.poly(-np.abs(eigenvalues))
    a = np.where(np.abs(a) > _NOISE * sizes, a, 0) + 0.0
    if len(a) == 3:
        gap = a[1] ** 2 - 4 * a[2]
        yield 1, [f"The trace is {number(0.0 - a[1])}, and the determinant is {number(a[2])}."]
        gap = gap if abs(gap) > _NOISE * sizes[1] ** 2 else 0
        yield 1, [f"The trace squared less 4 times the determinant is {number(gap)}."]
    elif len(a) > 3:
        yield from _polynomial(list(map(number, a.tolist())), letters)
        terms = [a[1] * a[2], -a[3]] if len(a) == 4 else [a[1] * a[2] * a[3], -(a[3] ** 2), -(a[1] ** 2) * a[4]]
        test = _TESTS[len(a) - 1][-1].replace("#", letters.coefficient)
        last = sum(terms) if abs(sum(terms)) > _NOISE * sum(map(abs, terms)) else 0
        yield 1, _rule(len(a) - 1, letters)
        if letters.discrete:
            return
        yield (
            1,
            ["Here ", Formula(f"{test} == {number(last)}"), "."],
        )
