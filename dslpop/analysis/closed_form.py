"""The solution of a single equation, where a change of variable makes it linear or it is quadratic."""

import random
from collections.abc import Iterator
from contextlib import suppress

import sympy
from flint import arb
from sympy import Expr, S, Symbol

from dslpop.analysis import balls
from dslpop.analysis.linearize import Linearization
from dslpop.analysis.problem import Problem
from dslpop.analysis.results import ClosedForm
from dslpop.analysis.symbolic.assumptions import independent
from dslpop.model import algebra
from dslpop.model.algebra import TIME
from dslpop.model.evaluator import nodes, symbols_in
from dslpop.model.notation import Notation

_MOST_NODES = 40
_HIGHEST_POWER = 12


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
        for formula in _candidates(rate, x, start):
            with suppress(algebra.Undefined, TypeError, AttributeError):  # it left the real numbers or the language
                if _solves(problem, problem.valued(formula), start):
                    order = [*(p.name for p in model.system.parameters), name, "t"]
                    return ClosedForm(
                        model.states[0], Notation(order, [name, "t"]).text(formula), name, problem.valued(formula)
                    )
    return None


def _candidates(rate: Expr, x: Symbol, start: Symbol) -> Iterator[Expr]:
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
            capacity = sympy.exp(sympy.expand(-a / logged[S.One]))
            yield capacity * (start / capacity) ** sympy.exp(logged[S.One] * TIME)
    elif len(plain) <= 1:
        yield _bernoulli(a, *next(iter(plain.items()), (S.Zero, S.Zero)), start)
    elif set(plain) == {0, 2}:
        yield from _riccati(plain[S(2)], a, plain[S.Zero], start)


def _bernoulli(a: Expr, n: Expr, b: Expr, start: Symbol) -> Expr:
    """x' = a x + b x^n, which is linear in x^(1 - n)."""
    m = 1 - n
    if a == 0:
        return start / (1 - b * start * TIME) if n == 2 else (start**m + m * b * TIME) ** (1 / m)
    if n == 2:
        capacity, growth = sympy.factor(-a / b), sympy.exp(a * TIME)
        return capacity * start * growth / (capacity - start + start * growth)
    rest = sympy.factor(-b / a)
    return (rest + (start**m - rest) * sympy.exp(m * a * TIME)) ** (1 / m)


def _riccati(a: Expr, b: Expr, c: Expr, start: Symbol) -> Iterator[Expr]:
    """x' = a x^2 + b x + c, for two real roots, none, or one."""
    middle = sympy.factor(-b / (2 * a))
    square, offset = sympy.factor(b**2 / 4 - a * c), start - middle
    for side, function in ((1, sympy.tanh), (-1, sympy.tan)):
        speed = sympy.Pow(sympy.expand(side * square), S.Half)
        bend = function(speed * TIME, evaluate=False) / speed
        yield middle + (offset - square / a * bend) / (1 - a * offset * bend)
    yield middle + offset / (1 - a * offset * TIME)


def _solves(problem: Problem, formula: Expr, start: Symbol) -> bool:
    """Substitution into the equation and the initial condition, to 70 digits, at random values of what is open."""
    chance, (x,) = random.Random(0), problem.symbols
    open_ = sorted(symbols_in(formula, problem.rates[0]) - {TIME, x} | {start}, key=str)
    with balls.precision(balls.BITS):
        for _ in range(3):
            values = [arb(chance.uniform(0.5, 1.5)) for _ in open_]
            along = Linearization([TIME, *open_], [arb(chance.random() * 1e-12), *values])
            rate = balls.at([x, *open_], [along.value(formula), *values])(problem.rates[0])
            gaps = (
                along.row(formula).get(0, 0) - rate,
                balls.at([TIME, *open_], [arb(0), *values])(formula) - along.value(start),
            )
            if not all(gap.is_finite() and not balls.sign(gap) and gap.rad() < 1e-20 for gap in gaps):
                return False
    return True
