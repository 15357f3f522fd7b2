"""The signs that expressions are seen to take in a model's states. A sign that is not seen may still occur."""

from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from sympy import Add, Basic, Expr, Mul, Symbol

from dslpop.model import values
from dslpop.model.expressions import algebra
from dslpop.model.expressions.history import Series, at_trigger, delay, nesting
from dslpop.model.system import Event
from dslpop.numerics.arrays import Array
from dslpop.numerics.evaluator import nodes, symbols_in
from dslpop.numerics.floats import Floats, to_float

if TYPE_CHECKING:
    from dslpop.model.model import Model

_SAMPLES = 512
_SPREADS = np.array([0, 0.1, 0.5, 1, 3, 6])  # decades to either side of a size: narrow windows and far thresholds
_POWER = 3  # up to which the powers of constants are reached, as in y - K^2
_FARTHEST = 100  # decades from 1, so that a product of three states is still a float
ROUNDING = 1e-12  # of a sum, as a share of its terms: some thousand roundings
_FROM_PAST = 0.25  # the share of a delayed state's samples; the rest are still enough for the state's own sizes
_REPEATS = 1000  # of an event that adds to a parameter each time


class Sampler:
    """Tries an expression at the sizes that matter to it. The samples depend on nothing that was asked before."""

    def __init__(self, model: "Model") -> None:
        self._model, self._system = model, model.system
        self._parameters: dict[Basic, Array] = {}
        self._signed = {algebra.symbol(state.name) for state in self._system.states if state.kind == "var"}
        # Events may read the stages of chains, and chains may remember what events change.
        self._sign_chains()
        if self._system.changed:
            self._follow_events()
            self._sign_chains()

    @cached_property
    def falling(self) -> tuple[str, ...]:
        """The species whose rate is negative in some state where they are zero."""
        model = self._model
        return tuple(name for name in model.species if self.can_be_negative(model.equations[name], without=name))

    def can_be_negative(self, expression: Expr, without: str | None = None) -> bool:
        """`without` names a species that is at zero."""
        absent = algebra.symbol(without) if without else None
        terms = map(Mul.make_args, Add.make_args(expression))
        if all(absent in factors or all(map(self._is_never_negative, factors)) for factors in terms):
            return False  # as for most rates, which keeps large models quick
        return "-" in self.seen(expression, absent, "-")

    def seen(self, expression: Expr, absent: Symbol | None = None, signs: str = "+-") -> set[str]:
        """Those of `signs` that the expression takes beyond rounding."""
        floats = self._at_samples(expression, absent)
        with np.errstate(all="ignore"):
            value = floats(expression)
            turned = {sign: value if sign == "+" else -value for sign in signs}
            if not any((one > 0).any() for one in turned.values()):
                return set()
            noise = ROUNDING * _magnitude(expression, floats, {})
            return {sign for sign, one in turned.items() if (one > noise).any()}

    def _is_never_negative(self, factor: Expr) -> bool:
        if not factor.is_Symbol or factor == algebra.TIME:
            return bool(factor.is_Rational and factor.p >= 0)
        return bool(self._parameter(factor).min() >= 0) if self._is_parameter(factor) else factor not in self._signed

    def _is_parameter(self, leaf: Symbol) -> bool:
        return leaf != algebra.TIME and self._system.quantities[algebra.name_of(leaf)].kind == "param"

    def _parameter(self, leaf: Symbol) -> Array:
        """One without a value takes those of its range, or else 1."""
        if leaf not in self._parameters:
            name = algebra.name_of(leaf)
            exact = self._model.exact[name]
            if exact == leaf:
                low, high = self._model.ranges.get(name, (1, 1))
                self._parameters[leaf] = low + (high - low) * np.random.default_rng([*name.encode()]).random(_SAMPLES)
            else:
                self._parameters[leaf] = Floats({p: self._parameter(p) for p in symbols_in(exact)}).value(exact)
        return self._parameters[leaf]

    def _at_samples(self, expression: Expr, absent: Symbol | None = None) -> Floats:
        parts = list(nodes([expression]))
        symbols = sorted((part for part in parts if part.is_Symbol), key=algebra.name_of)
        leaves: dict[Basic, Array] = {leaf: self._parameter(leaf) for leaf in symbols if self._is_parameter(leaf)}
        ends = (end for v in leaves.values() for end in ((v.min(), v.max()) if v.ndim else (v,)))
        sizes = sizes_among(parts, ends)
        for k, leaf in enumerate(leaf for leaf in symbols if leaf not in leaves):
            leaves[leaf] = self._times() if leaf == algebra.TIME else self._state(leaf, sizes, k)
        # The past is another sample of the same state.
        delayed = (part for part in parts if isinstance(part, delay))
        for k, node in enumerate(sorted(delayed, key=nesting), 1):
            leaves[node] = np.roll(leaves[node.args[0]], k)
            if (past := self._system.pasts.get(algebra.name_of(node.args[0]))) is not None:
                leaves[node] = self._with_past(leaves[node], past, Floats(leaves).value(node.args[1]), k)
        # So is the moment at which an event was set off: one and the same for all that it notes.
        noted = (part for part in parts if isinstance(part, at_trigger))
        leaves |= {node: np.roll(Floats(leaves).value(node.args[0]), -1) for node in noted}
        return Floats(leaves | ({} if absent is None else {absent: np.float64(0)}))

    def _with_past(self, samples: Array, past: Expr, lag: Array, seed: int) -> Array:
        """Some of the samples give way to what a delay reads before the start."""
        way, reach, *_ = _chances(_SAMPLES + seed)
        known = {leaf: self._parameter(leaf) for leaf in symbols_in(past) - {algebra.TIME}}
        given = Floats(known | {algebra.TIME: self._model.time[0] - reach * np.abs(lag)}).value(past)
        return np.where((way < _FROM_PAST) & np.isfinite(given), given, samples)

    def _times(self) -> Array:
        return np.linspace(*self._model.time, _SAMPLES)[_chances(_SAMPLES)[0].argsort()]

    def _state(self, leaf: Symbol, sizes: frozenset[float], seed: int) -> Array:
        name = algebra.name_of(leaf)
        start = self._model.exact[name]
        own = abs(to_float(start)) if algebra.is_constant(start) else 0
        return spread_of(own or 1, sizes, self._model.ranges.get(name), leaf in self._signed, seed)

    def _sign_chains(self) -> None:
        """A stage can be negative if it starts so, or if what it remembers can be."""
        sources = {state.name: state.value for state in self._system.states if state.kind == "memory"}
        negative = lru_cache(None)(self.can_be_negative)
        for name in dict.fromkeys([*values.derived_order(sources), *sources]):
            if name in sources and (negative(sources[name]) or negative(self._model.exact[name])):
                self._signed.add(algebra.symbol(name))

    def _follow_events(self) -> None:
        """Each sample goes through the events up to one of them: those `at` a time in order, the others by chance."""
        random, changed = np.random.default_rng(0), set(self._system.changed)
        events = [event for event in self._system.events if changed & dict(event.assignments).keys()]
        timed = [event for event in events if _is_punctual(event)]
        timed.sort(key=lambda event: np.min(self._at_samples(event.trigger).value(event.trigger)))
        others = [event for event in events if not _is_punctual(event)]
        order = [*others, *timed, *others, *others]
        last = random.permutation(np.linspace(-1, len(order) - 1, _SAMPLES).round())
        for k, event in enumerate(order):
            happens = (k == last) | (k < last) & (random.random(_SAMPLES) < (1 if _is_punctual(event) else 0.5))
            for leaf, value in list(self._assigned(event, changed, np.floor(_REPEATS ** random.random(_SAMPLES)))):
                self._parameters[leaf] = np.where(happens & np.isfinite(value), value, self._parameter(leaf))

    def _assigned(self, event: Event, changed: set[str], repeats: Array) -> Iterator[tuple[Symbol, Array]]:
        for name, value in event.assignments:
            if name in changed:
                leaf, present = algebra.symbol(name), algebra.untriggered(value)
                if event.kind != "at" and leaf in Add.make_args(present):
                    whole = value if leaf in Add.make_args(value) else present
                    step = algebra.add(whole, -leaf)
                    if leaf not in symbols_in(step):
                        yield leaf, self._parameter(leaf) + repeats * self._at_samples(step).value(step)
                        continue
                yield leaf, self._at_samples(value).value(value)


def _is_punctual(event: Event) -> bool:
    """Whether its time alone says that it happens, and in which turn."""
    return event.kind == "at" and all(clause is None for clause in (event.after, event.unbroken, event.priority))


@lru_cache(1024)
def _chances(seed: int) -> Array:
    return np.random.default_rng(seed).random((6, _SAMPLES))


@lru_cache(1024)  # the rates of a large model are mostly alike
def spread_of(
    own: float, sizes: frozenset[float], bounds: tuple[float, float] | None, signed: bool, seed: int
) -> Array:
    """Samples of a state: in its range; around its own size, one of `sizes` or a ratio of two; and far beyond them."""
    way, one, other, spread, offset, sign = _chances(seed)
    decades = np.log10(sorted(sizes))
    size, divisor = _pick(decades, one), _pick(decades, other)
    anywhere = (2 * one - 1) * min(_POWER * np.abs(decades).sum(), _FARTHEST)
    centre = np.where(
        way < 0.6, np.where(way < 0.3, np.log10(own), size), np.where(way < 0.8, size - divisor, anywhere)
    )
    found = 10 ** (centre + (2 * offset - 1) * _pick(_SPREADS, spread))
    if signed:
        found = np.where(sign < 0.5, -found, found)
    if bounds:
        inside = bounds[0] + (bounds[1] - bounds[0]) * offset
        found = np.where(way < 0.1, inside if signed else inside.clip(0), found)
    return found


def _pick(options: Array, chances: Array) -> Array:
    return options[(chances * len(options)).astype(int)]


def sizes_among(parts: Iterable[Basic], values: Iterable[Any]) -> frozenset[float]:
    """Those that matter to an expression: of its numbers, and of the values of its parameters."""
    return frozenset(abs(float(size)) for size in (1.0, *_constants(parts), *values) if 0 < abs(size) < np.inf)


def _constants(parts: Iterable[Basic]) -> Iterator[float]:
    for part in parts:
        if part.is_Number:
            yield to_float(part)
        elif isinstance(part, Series):
            yield np.abs(part.values).max()


def _magnitude(node: Expr, floats: Floats, known: dict[Expr, Array]) -> Array:
    """The size that an expression would have if nothing in it cancelled, to which its rounding error is in scale."""
    if node not in known:
        if node.is_Add or node.is_Mul:
            parts = [_magnitude(part, floats, known) for part in node.args]
            known[node] = floats.add(parts) if node.is_Add else floats.multiply(parts)
        elif node.is_Piecewise:
            (then, condition), (otherwise, _) = (pair.args for pair in node.args)
            branches = _magnitude(then, floats, known), _magnitude(otherwise, floats, known)
            known[node] = np.where(floats(condition), *branches)
        else:
            known[node] = abs(floats(node))
            if node.is_Pow:  # one that underflows takes its whole term away, however large the other factors are
                base = floats(node.base)
                known[node] = np.where((known[node] == 0) & (base != 0) & np.isfinite(base), np.nan, known[node])
    return known[node]
