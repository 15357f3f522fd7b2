"""Dormand and Prince's explicit method of order 8, with a dense output of order 7."""

from dslpop.engine.methods.base import Equations, RungeKutta, add_square
from dslpop.engine.methods.dop853_tableau import DENSE, E3, E5, A, C
from dslpop.engine.native.codegen.combining import combine_all
from dslpop.engine.native.codegen.ir import Cell, Mask, Real

# Its stability ends at h*lambda = 6.1, but at tight tolerances a stiff component holds the step well below that.
_STIFF_FROM = 2.5


class Dop853(RungeKutta):
    dense_terms, error_order = 7, 8
    safety = 0.7  # its estimate is erratic: at the usual 0.9, rejections cost a seventh more steps for the same error

    def __init__(self, system: Equations) -> None:
        super().__init__(system, C, A)
        self.k[12:] = self.k[1:5]  # which are spent by then; less memory stays longer in the cache
        self._last_point = self.code.array(system.size)

    def step(self, t: Real, h: Real) -> Real:
        code, system = self.code, self.system
        for s in range(1, 12):
            self.stage(s, t, h, self._last_point if s == 11 else None)
        self.advance(A[12], h)
        fifth, third = Cell(code, 0.0), Cell(code, 0.0)
        for i in code.each(system.size):
            weight = h / system.tolerance(i)
            add_square(fifth, self.mix(E5, self.k, i) * weight)
            add_square(third, self.mix(E3, self.k, i) * weight)
        return fifth.value * (fifth.value / ((fifth.value + third.value * 0.01) * system.size + 1e-300))

    def interpolate(self, t: Real, h: Real) -> None:
        system = self.system
        system.rates(t + h, system.y_new, self.k[12])
        for s in range(13, 16):
            self.stage(s, t, h)
        self.hermite(h, self.k[12])
        combine_all(self.code, system.size, system.dense[3:], h, DENSE, self.k)

    def is_stiff(self, h: Real) -> Mask:
        # The last two stages are at the same time, so their difference quotient estimates the largest eigenvalue.
        code, system = self.code, self.system
        rates, states = Cell(code, 0.0), Cell(code, 0.0)
        for i in code.each(system.size):
            weight = 1.0 / system.tolerance(i)
            add_square(rates, (self.k[12][i] - self.k[11][i]) * weight * h)
            add_square(states, (system.y_new[i] - self._last_point[i]) * weight)
        return rates.value > states.value * _STIFF_FROM**2
