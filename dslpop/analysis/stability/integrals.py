"""First integrals, which prove that an imaginary pair of eigenvalues belongs to a true center."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import sympy
from flint import arb
from sympy import Expr, S, Symbol

from dslpop.analysis.equilibria.conserved import relations
from dslpop.analysis.problem import Problem
from dslpop.analysis.stability.local import Local
from dslpop.analysis.symbolic.assumptions import ANY, independent
from dslpop.analysis.symbolic.space import Space
from dslpop.model.expressions import algebra
from dslpop.model.expressions.calculus import Derivatives
from dslpop.numerics import balls
from dslpop.numerics.balls import Ball
from dslpop.numerics.budget import Budget
from dslpop.numerics.evaluator import FUNCTION_NAMES, symbols_in
from dslpop.numerics.polynomials.rings import NotRational, Ratio

AtCentre = Callable[[Expr], Ball]
_PRIMITIVES = {"exp": ("exp", 1), "sin": ("cos", -1), "cos": ("sin", 1), "sinh": ("cosh", 1), "cosh": ("sinh", 1)}
_MOST_WITH_RESTS = 6  # states


def of_plane(
    problem: Problem, local: Local, rates: Sequence[Expr], pair: Sequence[Symbol], zeros: dict[Any, Any], budget: Budget
) -> str | None:
    """For two rates in two states. Around a focus no continuous function but a constant is conserved, so any integral
    will do that is defined at the equilibrium."""

    def at_centre(expression: Expr) -> Ball:
        try:
            return balls.at(problem.symbols, local.point)(problem.valued(expression))
        except algebra.Undefined:
            return arb.nan()

    general = [
        algebra.substitute(independent(problem.model)(problem.model.equations[algebra.name_of(x)]), zeros) for x in pair
    ]
    in_symbols = symbols_in(*general).isdisjoint(set(problem.symbols) - set(pair) | {algebra.TIME})
    for attempt in [general, list(rates)] if in_symbols else [list(rates)]:
        with suppress(NotRational):
            if (slopes := _separated(attempt, pair, budget)) and all(at_centre(s).is_finite() for s in slopes):
                return _integral_text(problem, slopes, pair, at_centre)
    x, y = pair
    # An integrating factor x^a y^b, for which the divergence of the scaled field vanishes.
    derivatives = Derivatives(pair)
    divergence = derivatives(rates[0]).get(x, S.Zero) + derivatives(rates[1]).get(y, S.Zero)
    for weights in relations([rates[0] / x, rates[1] / y, divergence], budget):
        if 2 in weights:
            factor = sympy.Mul(
                *(v ** algebra.rational(weights[k] / weights[2]) for k, v in enumerate(pair) if k in weights)
            )
            if at_centre(factor).is_finite():
                return _potential(problem, factor * rates[1], -factor * rates[0], pair, at_centre)
    return None


def _separated(rates: Sequence[Expr], pair: Sequence[Symbol], budget: Budget) -> list[Expr] | None:
    """For x' = A(x) B(y) and y' = C(x) D(y): the slopes C/A and -B/D of the integral."""
    space = Space(dict.fromkeys(sorted(symbols_in(*rates) | set(pair), key=str), ANY), rates, budget)
    slope = space(rates[1]) / space(rates[0])
    parts = [space.constant(1), space.constant(-1)]
    for poly, side in ((slope.top, 1), (slope.bottom, -1)):
        content, factors = poly.factor()
        for factor, times in [(space.context.constant(content), 1), *factors]:
            inside = space.depends(factor)
            if inside >= set(pair):
                return None
            k, power = int(pair[1] in inside), Ratio.of(factor**times)
            parts[k] = parts[k] * power if (side > 0) != bool(k) else parts[k] / power
    return [space.tidy(part) for part in parts]


def _antiderivative(slope: Expr, x: Symbol, at_centre: AtCentre) -> Expr | None:
    """Of a sum of powers, exponentials and sines of what is linear in x."""
    if slope.is_rational_function(x) and not sympy.denom(slope).as_poly(x).is_monomial:
        terms = sympy.Add.make_args(sympy.apart(slope, x)) if sympy.degree(sympy.denom(slope), x) <= 4 else (slope,)
    else:
        terms = sympy.Add.make_args(sympy.expand_mul(sympy.expand_multinomial(slope)))
    total = S.Zero
    for term in terms:
        weight, rest = term.as_independent(x, as_Add=False)
        base, exponent = (rest.base, rest.exp) if rest.is_Pow else (rest, S.One) if rest.has(x) else (x, S.Zero)
        name = FUNCTION_NAMES.get(type(rest), "")
        inner = rest.args[0] if name in _PRIMITIVES else base
        speed = Derivatives([x])(inner).get(x, S.Zero)
        if speed.has(x) or exponent.has(x) or speed is S.Zero:
            return None
        if name in _PRIMITIVES:
            total += weight * _PRIMITIVES[name][1] * algebra.function(_PRIMITIVES[name][0], inner) / speed
        else:
            size = -base if exponent == -1 and at_centre(base) < 0 else base
            primitive = algebra.function("log", size) if exponent == -1 else base ** (exponent + 1) / (exponent + 1)
            total += weight / speed * primitive
    return total


def _integral_text(problem: Problem, slopes: Sequence[Expr], pair: Sequence[Symbol], at_centre: AtCentre) -> str:
    parts = [_antiderivative(slope, x, at_centre) for slope, x in zip(slopes, pair, strict=True)]
    if None in parts:
        return " + ".join(f"integral({problem.text(s)}, {problem.text(x)})" for s, x in zip(slopes, pair, strict=True))
    terms = sympy.Add.make_args(sympy.Add(*parts))
    rising = [term for term in terms if not term.has(sympy.log)] or terms
    return problem.text(sympy.Add(*(-term if rising[0].could_extract_minus_sign() else term for term in terms)))


def _potential(problem: Problem, by_x: Expr, by_y: Expr, pair: Sequence[Symbol], at_centre: AtCentre) -> str:
    x, y = pair
    if (first := _antiderivative(by_x, x, at_centre)) is not None:
        rest = sympy.expand(by_y - Derivatives([y])(first).get(y, S.Zero))
        if not rest.has(x) and (second := _antiderivative(rest, y, at_centre)) is not None:
            return problem.text(first + second)
    return f"integral({problem.text(by_x)}, {problem.text(x)}; {problem.text(by_y)}, {problem.text(y)})"


def with_extremum(problem: Problem, local: Local, budget: Budget) -> str | None:
    """In any dimension: a conserved sum of x, x^2 and ln(x) that has a strict extremum at the equilibrium."""
    states, at = problem.symbols, np.array(local.state)
    shapes = [(i, x, S.One, 0.0) for i, x in enumerate(states)] + [(i, x**2 / 2, x, 1.0) for i, x in enumerate(states)]
    shapes += [(i, algebra.function("log", x), 1 / x, -1 / at[i] ** 2) for i, x in enumerate(states) if at[i] > 0]
    for i, x in enumerate(states):  # the rest of a share
        if 0 < at[i] < 1 and problem.size <= _MOST_WITH_RESTS:
            shapes.append((i, algebra.function("log", 1 - x), 1 / (x - 1), -1 / (1 - at[i]) ** 2))
    # A sum of shares is one only on its level, so the change is taken there.
    put = algebra.Substitution()
    for total in (total for total in problem.totals if total.only_here):
        first = states[min(total.weights)]
        put.known[first] = total.value + first - problem.sum_of(total)
    changes = [slope * problem.rates[i] for i, _, slope, _ in shapes]
    found = relations(list(map(put, changes)) if put.known else changes, budget)
    lift = local.chart.lift
    for weights in _with_sum(found):
        curvature = np.zeros(problem.size)
        for k, weight in weights.items():
            curvature[shapes[k][0]] += float(weight) * shapes[k][3]
        hessian = lift.T @ (curvature[:, None] * lift)
        sizes = np.sqrt(np.abs(np.diag(hessian)))
        if sizes.all():
            spectrum = np.linalg.eigvalsh(hessian / np.outer(sizes, sizes))
            if side := int(spectrum[0] > 1e-9) - int(spectrum[-1] < -1e-9):
                return problem.text(sympy.Add(*(side * algebra.rational(w) * shapes[k][1] for k, w in weights.items())))
    return None


def _with_sum(found: list[dict[int, Any]]) -> Iterator[dict[int, Any]]:
    yield from found
    yield {k: sum(weights.get(k, 0) for weights in found) for k in set().union(*found)}
