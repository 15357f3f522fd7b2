"""Machine code on several cores. Only it is shared out: in Python's part of a sweep, threads would take turns."""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import lru_cache
from typing import Any

_TURNS = 16  # each thread takes about so many blocks, since members differ in cost


@lru_cache(4)
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    """Kept between sweeps, as starting a thread takes as long as a thousand members. A forked child needs its own."""
    return ThreadPoolExecutor(size, "dslpop")


class Threads:
    """The caller's own thread is one of them. By default there is one for each core."""

    def __init__(self, count: int | None = None) -> None:
        if not count:
            count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self.count = int(count)

    def share(self, work: Callable[[Any], None], members: Any, lanes: int) -> None:
        if self.count == 1 or len(members) <= lanes:
            work(members)
            return
        size = lanes * max(1, len(members) // (lanes * self.count * _TURNS))
        blocks = deque(members[start : start + size] for start in range(0, len(members), size))

        def take() -> None:
            while True:
                try:
                    block = blocks.pop()
                except IndexError:
                    return
                work(block)

        pool = _pool(self.count - 1, os.getpid())
        helpers = [pool.submit(take) for _ in range(min(self.count, len(blocks)) - 1)]
        try:
            take()
        finally:
            blocks.clear()
            started = [helper for helper in helpers if not helper.cancel()]
            wait(started)
        for helper in started:
            helper.result()
