"""The state of a run between calls of an integrator: one row of doubles for each member of a batch."""

from typing import Any

from dslpop.engine.prepare.dynamics import Dynamics

# The first columns.
T, H, STOP, NEXT, STATUS, STEPS, STIFF_CHECKS, RTOL, LONGEST, MOST_STEPS, ORIGIN, HEADER = range(12)
# T       the time reached            H           the step to try next, or 0 to choose one
# STOP    the next scheduled stop     NEXT        the first time of output not yet written
# LONGEST the longest step, or the fixed one      ORIGIN      the time at which the run began

# A proportional species below this goes over to logarithms. Its cube is still a double.
RARE = 1e-100
# So does a lineage below the first of these. Its unit then changes, to bring it to the second, whenever it leaves the
# range up to the third. Each e-fold costs steps, so it is not followed below the unit 1e-2000.
RARE_LINEAGE, RESCALED, COMMON, LEAST_UNIT = 1e-140, 1e-40, 1e-10, -4600.0
NO_TOLERANCE = 1e-290  # the least absolute tolerance
# Stands for the logarithm of a species that is absent, so that it is never the largest term of a sum.
ABSENT = -1e100


class Status:
    """Plain numbers: NumPy takes microseconds to compare with an enum."""

    RUNNING = 0
    DONE = 1
    AT_STOP = 2
    SWITCHED = 3  # a watched expression has another value than its mode
    STIFF = 4
    RARE = 5
    STALLED = 6  # no step is short enough
    EXHAUSTED = 7  # too many steps
    FULL = 8  # the table of its past
    FAILED = 9  # as judged by the driver


class Layout:
    """Where the rest is. It is the same for all variants of one system's dynamics."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.width = HEADER
        size = len(dynamics.states)
        self.y = self._take(size)
        self.atol = self._take(size)
        self.held_since = self._take(size)  # nan until the species is first held at zero
        self.parameters = self._take(len(dynamics.parameters))
        self.timed = self._take(len(dynamics.timed))
        self.modes = self._take(len(dynamics.watched))
        self.presence = self._take(len(dynamics.presence))
        self.units = self._take(len(dynamics.units))
        self.marks = self._take(2 * len(dynamics.varying))
        self.inputs = slice(self.parameters.start, self.width)
        self.past_table = self._take(3 if dynamics.delays else 0)
        self.extras = self._take(len(dynamics.extras))
        self.past = slice(self.extras.start, self.extras.start + len(dynamics.delays))
        self.seen = self._take(len(dynamics.watched))

    def _take(self, count: int) -> slice:
        self.width += count
        return slice(self.width - count, self.width)


def needs_unit(total: Any, unit: Any, least: float = RARE_LINEAGE) -> Any:
    """Of a lineage, for numbers, arrays or generated code."""
    return ((total < least) & (total > 0.0) & (unit > LEAST_UNIT)) | ((total > COMMON) & (unit < 0.0))
