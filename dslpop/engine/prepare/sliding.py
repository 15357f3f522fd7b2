"""Filippov's motion along switches that the flow presses against from both sides.

The state spends a share of its time on each side of such a switch, its *weight*, which is whatever keeps it there.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import sympy
from sympy import Basic, Dummy, Expr, S

from dslpop.engine.prepare.dynamics import Dynamics, Mode, Role, indicator
from dslpop.model.expressions import algebra
from dslpop.model.expressions.algebra import TIME, Substitution, choose, compare
from dslpop.model.expressions.calculus import Derivatives
from dslpop.numerics.evaluator import symbols_in
from dslpop.numerics.graphs import components_in_order

# The modes that switch at one threshold, by their place in `modes_of`, each with whether it holds on the same side as
# the first. That one is 1/2 for as long as the state slides.
Group = tuple[tuple[int, bool], ...]
SLIDING = 0.5
_PAST = sympy.Rational(1, 10**9)  # how far past the tangent the state leaves, so that rounding cannot bring it back


def modes_of(dynamics: Dynamics) -> tuple[Mode, ...]:
    return dynamics.watched + dynamics.unwatched


def gradients(dynamics: Dynamics) -> dict[int, dict[Basic, Expr]]:
    """Of each mode's surface, by time and the states that move. One that reads the past has none."""
    moving = Derivatives([TIME, *(x for x, rate in zip(dynamics.states, dynamics.rates, strict=True) if rate != 0)])
    surfaces = {k: mode.surface for k, mode in enumerate(modes_of(dynamics)) if mode.surface is not None}
    return {k: moving(g) for k, g in surfaces.items() if symbols_in(g).isdisjoint(dynamics.past) and moving(g)}


def drift(dynamics: Dynamics, gradient: Mapping[Basic, Expr], rates: Mapping[Basic, Expr]) -> Expr:
    """How fast a surface's value changes. A held species is exactly zero: one below that is only a step's trial."""
    held = {dynamics.states[i] for i in dynamics.floored} if len(gradient) > 1 else set()
    terms = [gradient.get(TIME, S.Zero)]
    for x in sorted(gradient.keys() - {TIME}, key=str):
        at_zero = algebra.function("max", rates[x], S.Zero)
        terms.append(gradient[x] * (choose(compare("==", x, S.Zero), at_zero, rates[x]) if x in held else rates[x]))
    return sympy.Add(*terms)


def alike(dynamics: Dynamics) -> list[Group]:
    """The groups that show in how the comparisons are written."""
    found: dict[Expr, list[tuple[int, bool]]] = {}
    for k in sorted(gradients(dynamics), key=lambda k: modes_of(dynamics)[k].role is not Role.SWITCH):
        surface: Expr = modes_of(dynamics)[k].surface
        same = -surface not in found
        found.setdefault(surface if same else -surface, []).append((k, same))
    return [
        (group[0], *sorted(group[1:]))
        for group in found.values()
        if modes_of(dynamics)[group[0][0]].role is Role.SWITCH
    ]


class _Mixing:
    """Calling it gives an expression's mean over both sides of each switch that the state slides along."""

    def __init__(self, dynamics: Dynamics, groups: Sequence[Group]) -> None:
        modes = modes_of(dynamics)
        self.weights = [Dummy() for _ in groups]
        self.is_on = [compare("==", modes[group[0][0]].symbol, S.Half) for group in groups]
        self.sides = [
            [Substitution({modes[k].symbol: S(int(same == side)) for k, same in group}) for side in (False, True)]
            for group in groups
        ]
        self._groups: dict[Basic, frozenset[int]] = {
            modes[k].symbol: frozenset([s]) for s, group in enumerate(groups) for k, _ in group
        }
        members = defaultdict(list, {s: [modes[k].symbol for k, _ in group] for s, group in enumerate(groups)})
        # A comparison of something that switches, switches with it. Inner ones come first.
        for mode in (mode for mode in modes if mode.symbol not in self._groups):
            if mode.role in (Role.SWITCH, Role.OUTPUT, Role.CORNER) and self.groups(meaning := _meaning(mode)):
                self._groups[mode.symbol] = self.groups(meaning)
                for s in self._groups[mode.symbol]:
                    members[s].append(mode.symbol)
                    for side in self.sides[s]:
                        side.known[mode.symbol] = side(meaning)
        # Where the state does not slide, a mode goes by another name, so that it is not mixed again.
        aliases = {symbol: Dummy() for own in members.values() for symbol in own}
        self._aside = [Substitution({symbol: aliases[symbol] for symbol in members[s]}) for s in range(len(groups))]
        self.finish = Substitution()
        for mode in modes:
            own = self.finish(mode.value) if mode.role is Role.OUTPUT else mode.symbol
            self.finish.known |= {mode.symbol: own, aliases.get(mode.symbol, mode.symbol): own}
        self._mixed: dict[Basic, Expr] = {}

    def groups(self, node: Basic) -> frozenset[int]:
        if node not in self._groups:
            self._groups[node] = frozenset[int]().union(*map(self.groups, node.args))
        return self._groups[node]

    def __call__(self, node: Expr) -> Expr:
        if node not in self._mixed:
            self._mixed[node] = self._mix(node) if self.groups(node) else node
        return self._mixed[node]

    def _mix(self, node: Expr) -> Expr:
        parts = [self.groups(part) for part in node.args]
        if node.is_Add or (node.is_Mul and sum(map(len, parts)) == len(self.groups(node))):
            return node.func(*map(self, node.args))
        if node.is_Piecewise and not self.groups(condition := node.args[0].args[1]):
            return choose(condition, *(self(pair.args[0]) for pair in node.args))
        s = min(self.groups(node))
        low, high = (self(side(node)) for side in self.sides[s])
        return choose(self.is_on[s], low + self.weights[s] * (high - low), self(self._aside[s](node)))


def sliding(dynamics: Dynamics, groups: Sequence[Group]) -> Dynamics:
    """The dynamics for any of these groups sliding. The first mode of each watches for the end of that."""
    mix, by_mode = _Mixing(dynamics, groups), gradients(dynamics)
    slopes = [by_mode[group[0][0]] for group in groups]
    rates = dict(zip(dynamics.states, dynamics.rates, strict=True))
    drifts = [
        [drift(dynamics, slope, {x: mix(side(rates[x])) for x in slope if x != TIME}) for side in sides]
        for slope, sides in zip(slopes, mix.sides, strict=True)
    ]
    place = {weight: s for s, weight in enumerate(mix.weights)}
    blocks = components_in_order([{place[x] for x in symbols_in(*pair) if x in place} for pair in drifts])
    for block in blocks:
        mix.finish.known |= _weights(mix, drifts, block)
    mixed = {x: mix(rate) for x, rate in rates.items()}
    clashes = frozenset(frozenset(groups[s][0][0] for s in pair) for pair in _clashes(mix, mixed, slopes, blocks))
    values = {k: _sensed(mode, mix) for k, mode in enumerate(dynamics.watched)}
    for group, slope, is_on, pair in zip(groups, slopes, mix.is_on, drifts, strict=True):
        if len(slope) == 1 and TIME not in slope:  # that state rests: exactly, and not up to rounding
            mixed |= {x: choose(is_on, S.Zero, mixed[x]) for x in slope}
        below, above = pair
        leaves_above = choose(compare(">=", above, _PAST * below), S.One, S.Half)
        for k in (k for k, _ in group if k in values):
            ending = choose(compare("<=", below, _PAST * above), S.Zero, leaves_above)
            values[k] = choose(is_on, ending if k == group[0][0] else dynamics.watched[k].symbol, values[k])
    return replace(
        dynamics,
        rates=tuple(map(mix.finish, mixed.values())),
        watched=tuple(replace(mode, value=mix.finish(values[k])) for k, mode in enumerate(dynamics.watched)),
        extras=(*dynamics.extras[: len(dynamics.delays)], *(mix.finish(mix(value)) for value in dynamics.switched)),
        clashes=clashes,
    )


def _meaning(mode: Mode) -> Expr:
    """A corner's value reads the corner itself, for its play."""
    return algebra.substitute(mode.value, {mode.symbol: S.Half}) if mode.role is Role.CORNER else mode.value


def _sensed(mode: Mode, mix: _Mixing) -> Expr:
    """An event that compares a flow sees what is output."""
    if mode.role is Role.SENSE and mode.surface is not None and mix.groups(mode.surface):
        return indicator(compare(">", mix(mode.surface), S.Zero))
    return mode.value


def _weights(mix: _Mixing, drifts: list[list[Expr]], block: list[int]) -> dict[Basic, Expr]:
    """Of switches that each need the others' weights. Unless they clash the equations are linear, and eliminated."""
    unknown, rows = [mix.weights[s] for s in block], []
    for s, own in zip(block, unknown, strict=True):
        total = drifts[s][0] + own * (drifts[s][1] - drifts[s][0])
        at = [mix.finish(algebra.substitute(total, {w: S(int(w == one)) for w in unknown})) for one in (*unknown, None)]
        row = [*(value - at[-1] for value in at[:-1]), -at[-1]]
        rows.append([choose(mix.is_on[s], x, S(int(w == own))) for x, w in zip(row, (*unknown, None), strict=True)])
    for k in range(len(block)):
        rows[k] = [x / rows[k][k] for x in rows[k]]
        rows = [row if row is rows[k] else [x - row[k] * y for x, y in zip(row, rows[k], strict=True)] for row in rows]
    return {weight: row[-1] for weight, row in zip(unknown, rows, strict=True)}


def _clashes(
    mix: _Mixing, rates: Mapping[Basic, Expr], slopes: list[dict[Basic, Expr]], blocks: list[list[int]]
) -> Iterator[tuple[int, int]]:
    """Where a rate has a product of two weights, it matters how the two switches take turns, which no model says."""
    by_weight, block_of = Derivatives(mix.weights), {s: block[0] for block in blocks for s in block}
    place = {weight: s for s, weight in enumerate(mix.weights)}
    for x, rate in rates.items():
        found = by_weight(rate)
        for r, s in combinations(sorted(map(place.__getitem__, found)), 2):
            is_pinned = any(slopes[one].keys() - {TIME} == {x} for one in (r, s)) and block_of[r] != block_of[s]
            if mix.weights[s] in symbols_in(found[mix.weights[r]]) and not is_pinned:
                yield r, s
