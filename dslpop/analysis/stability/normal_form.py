"""The flow on the centre manifold of a simple zero eigenvalue or imaginary pair, term by term.

The manifold is x = W(z, conj z), and the flow on it is z' = lambda z + higher terms. Each power of z gives one linear
system. Where that is singular, the eigenvector borders it, and the extra unknown is the flow's coefficient.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from flint import acb, acb_mat
from sympy import Basic

from dslpop.analysis.stability.local import Chart
from dslpop.numerics.series import Expansion, Series

HIGHEST_ORDER = 7


class CentreManifold:
    """`rows` is the Jacobian in the chart's coordinates. Raises ZeroDivisionError if the eigenvalue is not simple."""

    def __init__(
        self,
        rates: Sequence[Basic],
        symbols: Sequence[Basic],
        point: Sequence[Any],
        chart: Chart,
        rows: Sequence[Any],
        eigenvalue: Any,
    ) -> None:
        self._rates, self._symbols, self._point, self._chart = rates, symbols, point, chart
        self._eigenvalue, size = eigenvalue, len(chart.kept)
        self._jacobian = [[acb(row.get(j, 0)) for j in range(size)] for row in rows]
        left, _, right = np.linalg.svd(np.array([[complex(x) for x in row] for row in self._shifted(eigenvalue)]))
        column, row = [acb(complex(x)) for x in left[:, -1]], [acb(complex(x)) for x in right[-1]]
        if eigenvalue.is_zero():
            column, row = ([x.real + x.imag for x in vector] for vector in (column, row))
        self.right = _bordered(self._shifted(eigenvalue), column, row, [0] * size, 1)[:-1]
        transposed = [list(line) for line in zip(*self._shifted(eigenvalue), strict=True)]
        # Scaled so that its product with `right` is one.
        self.left = _bordered(transposed, row, self.right, [0] * size, 1)[:-1]

    def _shifted(self, value: Any) -> list[list[Any]]:
        return [[value * (i == j) - entry for j, entry in enumerate(row)] for i, row in enumerate(self._jacobian)]

    def _forcing(self, terms: dict[tuple[int, int], list[Any]], order: int) -> list[Series]:
        kept = self._chart.kept
        states: list[Series] = [{(0, 0): acb(value)} for value in self._point]
        for powers, vector in terms.items():
            change = dict(zip(kept, vector, strict=True))
            change |= {i: sum((change[j] * w for j, w in f.items()), acb(0)) for i, f in self._chart.follows.items()}
            for i, value in change.items():
                states[i][powers] = value
        expand = Expansion(self._symbols, states, order)
        return [expand(self._rates[i]) for i in kept]

    def real_terms(self) -> Iterator[tuple[int, Any]]:
        """(k, a) for u' = a u^k. Each is right provided that those before it are zero."""
        terms = {(1, 0): self.right}
        for order in range(2, HIGHEST_ORDER + 1):
            forcing = [series.get((order, 0), 0) for series in self._forcing(terms, order)]
            *terms[order, 0], coefficient = _bordered(self._shifted(0), self.right, self.left, forcing, 0)
            yield order, coefficient.real

    def lyapunov_terms(self) -> Iterator[tuple[int, Any]]:
        """(k, a) for r' = a r^(2k + 1), with an eigenvector of length one."""
        terms = {(1, 0): self.right, (0, 1): [x.conjugate() for x in self.right]}
        flow: dict[int, Any] = {}
        for order in range(2, HIGHEST_ORDER + 1):
            series = self._forcing(terms, order)
            for k in range(order // 2 + 1):
                j = order - k
                forcing = [acb(one.get((j, k), 0)) for one in series]
                for m, c in flow.items():
                    if lower := terms.get((j - m, k - m)):
                        weight = (j - m) * c + (k - m) * c.conjugate()
                        forcing = [f - weight * w for f, w in zip(forcing, lower, strict=True)]
                matrix = self._shifted(self._eigenvalue * (j - k))
                if j == k + 1:
                    *vector, flow[k] = _bordered(matrix, self.right, self.left, forcing, 0)
                    yield k, flow[k].real
                else:
                    vector = acb_mat(matrix).solve(acb_mat([[f] for f in forcing])).entries()
                terms[k, j] = [x.conjugate() for x in vector]
                terms[j, k] = vector


def _bordered(matrix: list[list[Any]], column: list[Any], row: list[Any], side: list[Any], last: int) -> list[Any]:
    whole = acb_mat([[*line, entry] for line, entry in zip(matrix, column, strict=True)] + [[*row, 0]])
    return whole.solve(acb_mat([[entry] for entry in [*side, last]])).entries()
