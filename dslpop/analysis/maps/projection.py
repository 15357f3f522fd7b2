"""Matrix models: what the dominant eigenvalue and its vectors say of a linear step."""

from collections.abc import Iterator

import numpy as np
from sympy import Add, Expr, Mul

from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Fate, Projection
from dslpop.model import values
from dslpop.model.expressions import algebra
from dslpop.model.expressions.calculus import Derivatives
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array, Flags
from dslpop.numerics.evaluator import symbols_in
from dslpop.numerics.floats import Floats
from dslpop.numerics.graphs import blocks_of

MOST_STAGES = 1000
_TIE = 1e-9  # relative, between the sizes of two eigenvalues
Entry = tuple[int, int, Expr]  # a term of the matrix, with its row and column


def _entries(model: Model) -> Iterator[Entry | None]:
    """None at the first sign that a step is no sum of multiples of the states."""
    column = {x: j for j, x in enumerate(model.system.state_symbols)}
    derivatives = Derivatives(column)
    for i, step in enumerate(model.system.rates):
        for term in Add.make_args(step) if step != 0 else ():
            factors = Mul.make_args(term)
            own = [factor for factor in factors if factor in column]
            if len(own) == 1 and all(factor.is_Atom for factor in factors):  # the quick way, for a large matrix
                rest = [factor for factor in factors if factor is not own[0]]
                yield i, column[own[0]], rest[0] if len(rest) == 1 else Mul(*rest)
                continue
            slopes = derivatives(term)
            is_linear = slopes and symbols_in(*slopes.values()).isdisjoint(column)
            try:
                if not is_linear or algebra.substitute(term, dict.fromkeys(slopes, algebra.add())) != 0:
                    yield None
            except algebra.Undefined:
                yield None
            yield from ((i, column[x], slope) for x, slope in slopes.items())


class Matrix:
    def __init__(self, model: Model, entries: list[Entry]) -> None:
        self._model, self._entries = model, entries
        self._known = Floats(dict(zip(model.system.parameter_symbols, model.parameter_vector, strict=True)))
        self.values = np.zeros((len(model.states),) * 2)
        for i, j, entry in entries:
            self.values[i, j] += self._known.value(entry)

    @staticmethod
    def of(model: Model) -> "Matrix | None":
        """Of a linear step with values, in which no entry is negative."""
        entries = []
        for entry in _entries(model) if len(model.states) <= MOST_STAGES else [None]:
            if entry is None or algebra.TIME in symbols_in(entry[2]):
                return None
            entries.append(entry)
        found = Matrix(model, entries)
        return found if (found.values >= 0).all() and np.isfinite(found.values).all() else None

    def eigenvalues(self) -> tuple[Array, list[tuple[float, list[int]]]]:
        """Largest first; and each irreducible block with its own largest. Block by block they are far more accurate."""
        own = [(np.linalg.eigvals(self.values[np.ix_(block, block)]), block) for block in blocks_of(self.values)]
        found = np.concatenate([roots for roots, _ in own]) + 0j
        order = np.lexsort((-found.imag, -found.real.round(12), -np.abs(found).round(12)))
        return found[order], [(_perron(self.values[np.ix_(b, b)], np.abs(roots).max())[0], b) for roots, b in own]

    def projection(self) -> Projection:
        roots, blocks = self.eigenvalues()
        rate, states, notes = max(own for own, _ in blocks), self._model.states, []
        leading = [block for own, block in blocks if own >= rate * (1 - _TIE)]
        turns = _period(self.values[np.ix_(leading[0], leading[0])]) if rate else 1
        second = rate if turns > 1 or leading[1:] else abs(roots[1]) if len(roots) > 1 else 0
        damping = float(rate / second) if second > 1e-12 * rate else None
        if turns > 1:
            notes.append(f"The matrix is imprimitive: the structure goes round in {turns} steps, about the stable one.")
        if len(blocks) > 1:
            notes.append(
                "The matrix is reducible: some stages never lead to others, so a start in those may grow more slowly."
            )
        if leading[1:] or not rate:
            why = "Several parts of the life cycle grow equally fast" if rate else "No stage leads back to itself"
            notes.append(f"{why}, so there is no one stable structure, and there are no sensitivities.")
            return Projection(rate, damping, notes=tuple(notes))
        right, left = (_reached_only(matrix, rate, leading[0]) for matrix in (self.values, self.values.T))
        right, first = right / right.sum(), int((left > 0).argmax())
        if first:
            notes.append(f"The first stage has no reproductive value, so that of {states[first]} is 1.")
        slopes = self._slopes(np.outer(left, right) / (left @ right))
        given = self._model.parameters
        return Projection(
            rate,
            damping,
            dict(zip(states, right.tolist(), strict=True)),
            dict(zip(states, (left / left[first]).tolist(), strict=True)),
            slopes,
            {name: slope * (given[name] or 0) / rate + 0.0 for name, slope in slopes.items()},
            tuple(notes),
        )

    def _slopes(self, by_entry: Array) -> dict[str, float]:
        """Whatever is defined by a parameter moves with it."""
        model = self._model
        found = dict.fromkeys(model.system.parameter_symbols, 0.0)
        derivatives = Derivatives(found)

        def pass_on(expression: Expr, weight: float) -> None:
            for p, slope in ({expression: None} if expression in found else derivatives(expression)).items():
                found[p] += weight * (1 if slope is None else float(self._known.value(slope)))

        for i, j, entry in self._entries:
            pass_on(entry, by_entry.item(i, j))
        defined = values.definitions(model.system.quantities, model.settings)
        for name in reversed(values.derived_order(defined)):
            if name in model.parameters:
                pass_on(defined[name], found[algebra.symbol(name)])
        return {
            algebra.name_of(p): slope for p, slope in found.items() if algebra.name_of(p) not in model.system.structural
        }

    def fate(self, problem: Problem) -> Fate | None:
        """By the fastest part of the life cycle that the start reaches. None where that neither grows nor declines."""
        if problem.start is None or (problem.start < 0).any():
            return None
        reached = _reached(self.values, problem.start > 0)
        rate = max((own for own, block in self.eigenvalues()[1] if reached[block[0]]), default=0)
        return None if abs(rate - 1) < _TIE else Fate("unbounded") if rate > 1 else Fate("extinction")


def _reached(matrix: Array, first: Flags) -> Flags:
    while not np.array_equal(more := first | (matrix[:, first] > 0).any(axis=1), first):
        first = more
    return first


def _perron(matrix: Array, estimate: float) -> tuple[float, Array]:
    """By inverse iteration from just above it, where every term is positive and tiny stages keep their digits."""
    x, rate = np.ones(len(matrix)), estimate * (1 + 1e-6)
    if len(matrix) == 1:
        return float(matrix[0, 0]), x
    for _ in range(30):
        try:
            step = np.linalg.solve(rate * np.eye(len(x)) - matrix * x / x[:, None], np.ones(len(x)))
        except np.linalg.LinAlgError:
            break
        if not (np.abs(step) > 0).all() or not np.isfinite(step).all():
            break
        x = np.maximum(x * np.abs(step) / (x * np.abs(step)).max(), 1e-300)
        ratios = matrix @ x / x  # the rate lies between the least and the greatest
        rate = ratios.max() * (1 + 1e-13)
        if np.ptp(ratios) < 1e-12 * rate:
            return float(ratios.mean()), x
    return float(estimate), x


def _reached_only(matrix: Array, rate: float, block: list[int]) -> Array:
    """The eigenvector: that of the block, what it feeds, and exactly zero elsewhere."""
    found, inside = np.zeros(len(matrix)), np.isin(np.arange(len(matrix)), block)
    found[block] = _perron(matrix[np.ix_(block, block)], rate)[1]
    fed = _reached(matrix, inside) & ~inside
    found[fed] = np.linalg.solve(rate * np.eye(fed.sum()) - matrix[np.ix_(fed, fed)], matrix[fed] @ found)
    return found


def _period(matrix: Array) -> int:
    """The greatest common divisor of the lengths of the loops of an irreducible matrix."""
    depth, front = np.full(len(matrix), -1), np.arange(len(matrix)) == 0
    while front.any():
        depth[front] = depth.max() + 1
        front = (matrix[:, front] > 0).any(axis=1) & (depth < 0)
    to, source = np.nonzero(matrix)
    return int(np.gcd.reduce(depth[source] + 1 - depth[to])) or 1
