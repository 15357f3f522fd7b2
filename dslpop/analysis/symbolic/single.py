"""One species whose per-capita rate is linear in an exponential, a logarithm or a power of it: invert that function."""

from collections.abc import Callable, Iterator
from typing import Any

import sympy
from sympy import Expr, S

from dslpop.analysis.results import SymbolicEquilibrium
from dslpop.analysis.symbolic.conditions import Conditions
from dslpop.analysis.symbolic.solutions import Solution
from dslpop.analysis.symbolic.space import Space
from dslpop.model.expressions import algebra
from dslpop.numerics.evaluator import FUNCTION_NAMES, symbols_in
from dslpop.numerics.polynomials import rings as P
from dslpop.numerics.polynomials.rings import NotRational, Ratio


def equilibria(space: Space, rate: Expr, text: Callable[[Any], str]) -> Iterator[SymbolicEquilibrium]:
    """The species is the space's first symbol. Raises NotRational for any other form of rate."""
    x, solution = space.symbols[0], Solution(space, {}, (), ())
    growth, name = space(rate) / Ratio.of(space.gens[0]), algebra.name_of(x)
    moving = [i for i in P.variables(growth.top, growth.bottom) if x in symbols_in(space.symbols[i])]
    inside = [atom for atom in space.atoms if x in symbols_in(atom)]
    if len(inside) != 1 or moving != [space.symbols.index(inside[0])]:
        raise NotRational
    (i,) = moving
    if growth.top.degrees()[i] != 1 or growth.bottom.degrees()[i]:
        raise NotRational
    rest, slope = (Ratio.of(part, growth.bottom) for part in P.coefficients(growth.top, i))
    if not _strict_sign(space, slope):
        raise NotRational
    state, rising, needs, at_zero = _inverse(space, inside[0], -rest / slope)

    def entry(value: Expr, exists: list[Ratio], decline: Ratio) -> Iterator[SymbolicEquilibrium]:
        feasible = Conditions(solution, ())
        feasible.require(map(feasible.reduce, exists))
        stable = Conditions(solution, (), feasible)
        stable.require([stable.reduce(decline)])
        if not feasible.impossible:
            feasible_if, stable_if = (" and ".join(map(text, c.expression())) for c in (feasible, stable))
            present = () if value is S.Zero else (name,)
            yield SymbolicEquilibrium({name: text(value)}, feasible_if, stable_if, present, (), stable_if)

    if at_zero is not None:
        yield from entry(S.Zero, [], -(rest + slope * space.constant(at_zero)))
    yield from entry(state, needs, slope * space.constant(-rising))


def _strict_sign(space: Space, ratio: Ratio) -> int:
    return space.evident_sign(ratio.top) * space.evident_sign(ratio.bottom)


def _inverse(space: Space, atom: Any, level: Ratio) -> tuple[Expr, int, list[Ratio], int | None]:
    """Where the atom equals `level`; the sign of its slope; what must be positive for that; and its value at zero."""
    x, function, value = space.symbols[0], FUNCTION_NAMES.get(type(atom)), space.tidy(level)
    weight, rest = atom.args[0].as_independent(x, as_Add=False)
    sign = _strict_sign(space, space(weight))
    if function != "log" and value.is_Number and value <= 0:
        value = S.One  # it has no inverse there, as the conditions will show
    if function == "exp" and rest == x and sign:
        needs = [level, (level - space.constant(1)) * space.constant(sign)]
        return algebra.function("log", value**sign) / (sign * weight), sign, needs, 1
    if function == "log" and rest in (x, 1 / x) and sign > 0:
        side = 1 if rest == x else -1
        return algebra.function("exp", side * value) / weight**side, side, [], None
    if atom.is_Pow and rest == x and sign > 0 and not atom.exp.has(x) and _strict_sign(space, space(atom.exp)) > 0:
        return sympy.Pow(value, 1 / atom.exp) / weight, 1, [level], 0
    raise NotRational
