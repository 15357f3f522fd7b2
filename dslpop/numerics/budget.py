"""Limits on work that could otherwise go on for ever."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class OutOfBudget(Exception):
    """A step would take too long. Whoever catches this says so in the report."""


class Dropped(BaseException):
    """Nobody waits for this work any more. It is no Exception, so that no step takes it for a failure of its own."""


# Set in a process that works for a page, when the page has moved on. Whatever looks at its budget then gives up.
dropped = threading.Event()


def check_wanted(*_: object) -> None:
    if dropped.is_set():
        raise Dropped


class Budget:
    """Seconds of this thread's own processor time: a busy machine does not use it up, and it needs no signal.

    Long loops call `check`. One call into flint cannot be interrupted, so `afford` refuses it beforehand by its size.
    """

    def __init__(self, seconds: float, effort: float = 1.0) -> None:
        self.effort = effort
        self._end = time.thread_time() + seconds * effort

    @property
    def spent(self) -> bool:
        check_wanted()
        return time.thread_time() > self._end

    def check(self) -> None:
        if self.spent:
            raise OutOfBudget

    def afford(self, size: float, limit: float) -> None:
        self.check()
        if float(size) > limit * math.sqrt(self.effort):
            raise OutOfBudget

    @contextmanager
    def paused(self) -> Iterator[None]:
        """For work that has a budget of its own."""
        begin = time.thread_time()
        try:
            yield
        finally:
            self._end += time.thread_time() - begin

    def part(self, seconds: float) -> "Budget":
        """A budget for one step, which ends no later than this one."""
        inner = Budget(seconds, self.effort)
        inner._end = min(inner._end, self._end)
        return inner
