"""One equilibrium and its linearization, in ball arithmetic."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from flint import arb, fmpq, fmpq_mat

from dslpop.analysis.problem import Point, Problem
from dslpop.analysis.stability.linearize import Linearization, Row
from dslpop.analysis.stability.spectrum import Eigenvalue, eigenvalues, spectrum_of
from dslpop.analysis.stability.verdict import Spectrum
from dslpop.numerics import balls
from dslpop.numerics.arrays import Array
from dslpop.numerics.balls import Ball


def dependent_states(totals: list[list[fmpq]], order: Sequence[int]) -> dict[int, dict[int, fmpq]]:
    """How a change in the later states changes the earlier ones. The totals' weights are given in that order."""
    follows = {}
    reduced, rank = fmpq_mat(totals).rref() if totals else (fmpq_mat(0, 0), 0)
    for row in reduced.tolist()[:rank]:
        (pivot, _), *rest = ((i, weight) for i, weight in zip(order, row, strict=True) if weight)
        follows[pivot] = {i: -weight for i, weight in rest}
    return follows


@dataclass(frozen=True)
class Chart:
    """Coordinates on the initial state's totals: the `kept` states, of which each other one is a linear function."""

    kept: list[int]
    follows: dict[int, dict[int, fmpq]]

    @staticmethod
    def at(problem: Problem, point: Sequence[float]) -> "Chart":
        if not problem.fixed_totals:
            return Chart(list(range(problem.size)), {})
        # The largest states are dropped, so that absent species keep rows of their own.
        order = sorted(range(problem.size), key=lambda i: -abs(point[i]))
        weights = [[total.weights.get(i, sympy.S.Zero) for i in order] for total in problem.fixed_totals]
        rows = [[fmpq(w.p, w.q) for w in row] for row in weights]
        absent = {i for i in problem.species if point[i] == 0}
        while True:
            follows, reduced = dependent_states(rows, order), fmpq_mat(rows).rref()[0]
            # Where a sum of absent species stays zero, none of them can be raised without making another negative.
            sums = ({i: w for i, w in zip(order, row, strict=True) if w} for row in [*rows, *reduced.tolist()])
            held = {i for s in sums if s.keys() <= absent and all(w > 0 for w in s.values()) for i in s}
            if not (new := [i for i in held if follows.get(i) != {}]):
                return Chart([i for i in range(problem.size) if i not in follows], follows)
            rows += [[fmpq(int(i == j)) for j in order] for i in new]

    @property
    def lift(self) -> Array:
        """The change in all states, by the change in each kept one."""
        lift = np.eye(len(self.kept) + len(self.follows))[:, self.kept]
        for i, follows in self.follows.items():
            lift[i] = [float(follows.get(j, 0)) for j in self.kept]
        return lift

    def reduce(self, row: Row) -> Row:
        if not self.follows:
            return row
        reduced: Row = defaultdict(arb)
        for j, entry in row.items():
            for i, weight in self.follows.get(j, {j: 1}).items():
                reduced[self.kept.index(i)] += entry * weight
        return dict(reduced)


@dataclass(frozen=True)
class Local:
    """An equilibrium and its linearization, in the chart's coordinates."""

    point: list[Ball]
    state: list[float]
    bits: int
    chart: Chart
    rows: list[Row]
    eigenvalues: list[Eigenvalue] | None
    full_rows: list[Row]  # in the model's own states

    @property
    def jacobian(self) -> tuple[tuple[float, ...], ...]:
        size = range(len(self.state))
        return tuple(tuple(balls.to_float(row[j]) if j in row else 0.0 for j in size) for row in self.full_rows)

    @property
    def is_smooth(self) -> bool:
        return all(entry.is_finite() for row in self.rows for entry in row.values())

    def sources(self, i: int) -> dict[int, bool]:
        return {j: bool(balls.sign(entry)) for j, entry in self.full_rows[i].items() if not entry.is_zero()}

    def spectrum_within(self, group: list[int]) -> Spectrum | None:
        rows = (self.full_rows[i] for i in group)
        with balls.precision(self.bits):
            found = eigenvalues([{k: row[j] for k, j in enumerate(group) if j in row} for row in rows])
        return None if found is None else spectrum_of(found)


def linearize(problem: Problem, point: Point) -> Local:
    for bits in (balls.BITS, balls.MOST_BITS):
        with balls.precision(bits):
            coordinates = point.balls(bits)
            state = [balls.to_float(x) for x in coordinates]
            chart, full_rows = Chart.at(problem, state), _jacobian(problem, coordinates, bits)
            rows = [chart.reduce(full_rows[i]) for i in chart.kept]
            found = eigenvalues(rows)
        if all(not e.is_critical or e.ball is None or e.ball.real.is_zero() for e in found or []):
            break
    return Local(coordinates, state, bits, chart, rows, found, full_rows)


def _jacobian(problem: Problem, point: list[Ball], bits: int) -> list[Row]:
    if problem.polynomial_jacobian:
        return problem.polynomial_jacobian.rows(point, bits)
    return list(map(Linearization(problem.symbols, point).row, problem.rates))
