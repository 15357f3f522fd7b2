"""A long condition for stability, as polynomials in a parameter that does not move the equilibrium, such as a delay."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import count
from math import prod
from typing import Any

from flint import fmpq

from dslpop.analysis.results import PolynomialCondition
from dslpop.analysis.symbolic.conditions import Conditions
from dslpop.numerics.polynomials import rings as P
from dslpop.numerics.polynomials.rings import Ratio


def in_powers(
    conditions: Conditions, variable: int, at: Mapping[int, fmpq], text: Callable[[Any], str]
) -> PolynomialCondition | None:
    """`conditions` may name the states. `at` has the present values of those and of the parameters, where known."""
    space, name = conditions.space, text(conditions.space.symbols[variable])
    polys = [prod(factors, start=space.context.constant(sign)) for sign, factors in conditions.demands]
    if not any(poly.degrees()[variable] > 1 for poly in polys):
        return None
    taken = set(map(str, space.symbols))
    names: Iterator[str] = (f"c{k}" for k in count() if f"c{k}" not in taken)
    fixed = {i: value for i, value in at.items() if i != variable}
    known = set(P.variables(*polys)) <= {variable, *fixed}
    general, present = [], []
    coefficients: dict[str, str] = {}
    for poly in sorted(polys, key=lambda poly: -poly.degrees()[variable]):
        terms = {k: (next(names), c) for k, c in enumerate(P.coefficients(poly, variable)) if not c.is_zero()}
        coefficients |= {label: text(space.tidy(Ratio.of(c))) for label, c in terms.values()}
        general.append(" + ".join(label + _power(name, k) for k, (label, _) in reversed(terms.items())) + " > 0")
        if known:
            point = [fixed.get(i, fmpq(0)) for i in range(len(space.gens))]
            values = [c(*point) for c in P.coefficients(poly, variable)]
            evident = space.assumed[variable].sign > 0 and values[0] > 0 and min(values) >= 0
            present.append("true" if evident else _rounded(values, name))
    rounded = "false" if "false" in present else " and ".join(part for part in present if part != "true") or "true"
    return PolynomialCondition(name, " and ".join(general), coefficients, rounded if known else None)


def _power(name: str, k: int) -> str:
    return f"*{name}^{k}" if k > 1 else f"*{name}" if k else ""


def _rounded(values: Sequence[fmpq], name: str) -> str:
    """With a leading coefficient of size one."""
    terms = [(k, value) for k, value in enumerate(values) if value][::-1]
    if not terms or terms[0][0] == 0:
        return "true" if terms and terms[0][1] > 0 else "false"
    sizes = [(f"{float(abs(value / terms[0][1])):.4g}" + _power(name, k)).removeprefix("1*") for k, value in terms]
    signs = ["-" if terms[0][1] < 0 else "", *(" - " if value < 0 else " + " for _, value in terms[1:])]
    return "".join(sign + size for sign, size in zip(signs, sizes, strict=True)) + " > 0"
