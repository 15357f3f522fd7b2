"""The solution of a single equation, where a change of variable makes it linear or it is quadratic."""

import logging
import random
from collections.abc import Iterator

import sympy
from flint import arb
from sympy import Expr, S, Symbol

from dslpop.analysis.problem import Problem
from dslpop.analysis.results import ClosedForm
from dslpop.analysis.stability.linearize import Linearization
from dslpop.analysis.symbolic.assumptions import independent
from dslpop.model.expressions import algebra
from dslpop.model.expressions.algebra import TIME
from dslpop.model.expressions.notation import Notation
from dslpop.numerics import balls
from dslpop.numerics.evaluator import FUNCTION_NAMES, nodes, symbols_in

_log = logging.getLogger(__name__)

_MOST_NODES = 40
_HIGHEST_POWER = 12
_SOON = 1e-12  # a time before any solution has blown up
_WIDEST_GAP = 1e-20  # a wider ball around zero says that digits were lost, and not that the formula is right
_Candidate = tuple[Expr, tuple[Expr, str] | None]  # a formula, and what must be how related to zero for it


def closed_form(problem: Problem) -> ClosedForm | None:
    if problem.size != 1 or not problem.is_smooth:
        return None
    model, (x,) = problem.model, problem.symbols
    name = f"{model.states[0]}0"
    while name in model.system.outputs:
        name += "_"
    start = algebra.symbol(name)
    # At special values, such as a rate of zero, the general formula fails its check and the numbers are used.
    for rate in (independent(model)(model.system.rates[0]), problem.rates[0]):
        parts = list(nodes([rate]))
        if (
            TIME in parts
            or len(parts) > _MOST_NODES
            or any(p.is_Pow and p.exp.is_Number and abs(p.exp) > _HIGHEST_POWER for p in parts)
        ):
            continue
        taken = {name, *model.system.outputs}
        for short, valid in _candidates(rate, x, start, names := _Names(taken)):
            formula, where = names.written_out(short), names.used_in(short)
            try:
                if not _is_real(formula, short, *where.values()) or not _solves(
                    problem, problem.valued(formula), start
                ):
                    continue
            except algebra.Undefined as error:
                _log.info("a candidate for the closed form is dropped: at these values it holds %s", error)
                continue
            order = [*(p.name for p in model.system.parameters), *map(algebra.name_of, where), name, "t"]
            text = Notation(order, [name, "t"]).text
            return ClosedForm(
                state=model.states[0],
                expression=text(formula),
                initial=name,
                formula=problem.valued(formula),
                short=text(short),
                where={text(symbol): text(value) for symbol, value in where.items()},
                valid_if=f"{text(valid[0])} {valid[1]} 0" if valid and symbols_in(valid[0]) else "true",
            )
    return None


def _is_real(*formulas: Expr) -> bool:
    """Whether sympy's rewriting has kept them within the real numbers and the functions of the language."""
    return not any(
        node in (S.ImaginaryUnit, S.ComplexInfinity, S.Infinity, S.NegativeInfinity, S.NaN)
        or (isinstance(node, sympy.Function) and not node.is_Piecewise and type(node) not in FUNCTION_NAMES)
        for node in nodes(formulas)
    )


class _Names:
    """Short names for composite constants, such as a capacity of (b - d)/c."""

    def __init__(self, taken: set[str]) -> None:
        self._taken, self._values = taken, dict[Symbol, Expr]()

    def __call__(self, name: str, value: Expr) -> Expr:
        if value.is_Atom or (-value).is_Atom:
            return value
        while name in self._taken or self._values.get(algebra.symbol(name), value) != value:
            name += "_"
        self._values[algebra.symbol(name)] = value
        return algebra.symbol(name)

    def written_out(self, formula: Expr) -> Expr:
        for symbol, value in reversed(self._values.items()):
            formula = formula.xreplace({symbol: value})
        return formula

    def used_in(self, formula: Expr) -> dict[Symbol, Expr]:
        used = set(symbols_in(formula))
        for symbol, value in reversed(self._values.items()):
            used |= symbols_in(value) if symbol in used else set()
        return {symbol: value for symbol, value in self._values.items() if symbol in used}


def _candidates(rate: Expr, x: Symbol, start: Symbol, named: _Names) -> Iterator[_Candidate]:
    u = sympy.Dummy(positive=True)
    powers: dict[tuple[Expr, Expr], Expr] = {}
    for term in sympy.Add.make_args(sympy.expand(rate.xreplace({x: u}), force=True, power_exp=False)):
        weight, rest = term.as_independent(u, as_Add=False)
        logs = rest.as_powers_dict().get(sympy.log(u), 0)
        rest = sympy.powsimp(rest / sympy.log(u) ** logs)
        exponent = S.Zero if rest == 1 else rest.exp if rest.is_Pow and rest.base == u else S.One if rest == u else u
        if exponent.has(u) or logs not in (0, 1):
            return
        powers[exponent, S(logs)] = powers.get((exponent, S(logs)), S.Zero) + weight
    plain = {n: sympy.factor(weight) for (n, logs), weight in powers.items() if not logs}
    a = plain.pop(S.One, S.Zero)
    if logged := {n: weight for (n, logs), weight in powers.items() if logs}:
        if list(logged) == [1] and not plain:  # Gompertz
            capacity = named("capacity", sympy.exp(sympy.expand(-a / logged[S.One])))
            yield capacity * (start / capacity) ** sympy.exp(logged[S.One] * TIME), None
    elif len(plain) <= 1:
        n, b = next(iter(plain.items()), (S.Zero, S.Zero))
        yield from ((formula, None) for formula in _bernoulli(a, n, b, start, named))
    elif set(plain) == {0, 2}:
        yield from _riccati(plain[S(2)], a, plain[S.Zero], start, named)


def _bernoulli(a: Expr, n: Expr, b: Expr, start: Symbol, named: _Names) -> Iterator[Expr]:
    """x' = a x + b x^n, which is linear in x^(1 - n). The plainest form comes first."""
    m = 1 - n
    if a == 0:
        yield start / (1 - b * start * TIME) if n == 2 else (start**m + m * b * TIME) ** (1 / m)
        return
    rest = sympy.factor(-b / a)
    if n == 2:
        growth, capacity = sympy.exp(named("rate", a) * TIME), named("capacity", sympy.factor(-a / b))
        yield capacity * start * growth / (capacity - start + start * growth)
    elif not n.is_Number and (capacity := sympy.powdenest(rest ** (1 / m), force=True)).is_Symbol:
        yield capacity / (1 + ((capacity / start) ** -m - 1) * sympy.exp(m * a * TIME)) ** (-1 / m)
    yield (rest + (start**m - rest) * sympy.exp(m * a * TIME)) ** (1 / m)


def _riccati(a: Expr, b: Expr, c: Expr, start: Symbol, named: _Names) -> Iterator[_Candidate]:
    """x' = a x^2 + b x + c, for two real roots, none, or one."""
    middle = sympy.factor(-b / (2 * a))
    square = sympy.expand(middle**2 - c / a)
    gap = named("gap", sympy.Pow(square, S.Half))
    upper, lower = named("upper", middle + gap), named("lower", middle - gap)
    fading = (start - upper) * sympy.exp(2 * a * gap * TIME)
    yield (upper * (start - lower) - lower * fading) / (start - lower - fading), (square, ">")
    width = named("width", sympy.Pow(-square, S.Half))
    angle = a * width * TIME + algebra.function("atan", (start - middle) / width)
    yield middle + width * algebra.function("tan", angle), (-square, ">")
    yield middle + (start - middle) / (1 - a * (start - middle) * TIME), (square, "==")


def _solves(problem: Problem, formula: Expr, start: Symbol) -> bool:
    """Substitution into the equation and the initial condition, to 70 digits, at random values of what is open."""
    chance, (x,) = random.Random(0), problem.symbols
    open_ = sorted(symbols_in(formula, problem.rates[0]) - {TIME, x} | {start}, key=str)
    with balls.precision(balls.BITS):
        for _ in range(3):
            values = [arb(chance.uniform(0.5, 1.5)) for _ in open_]
            along = Linearization([TIME, *open_], [arb(chance.random() * _SOON), *values])
            rate = balls.at([x, *open_], [along.value(formula), *values])(problem.rates[0])
            gaps = (
                along.row(formula).get(0, 0) - rate,
                balls.at([TIME, *open_], [arb(0), *values])(formula) - along.value(start),
            )
            if not all(gap.is_finite() and not balls.sign(gap) and gap.rad() < _WIDEST_GAP for gap in gaps):
                return False
    return True
