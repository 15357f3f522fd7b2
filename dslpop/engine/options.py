"""How a run is to be computed, checked once."""

import math
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dslpop.engine.memory import require_room
from dslpop.engine.methods.table import METHODS, fixed_step_names
from dslpop.language.diagnostics import bad_request, choices
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array

MOST_STEPS = 50_000_000
MOST_VALUES = 1_000_000_000  # in one result
MOST_NOTICES = 5  # of one kind
_BESIDE = 10  # doubles for a member's status and values
_DEFAULT_POINTS, _FEW_TIMES = 201, 400
_TIGHTEST = 1e-14  # below it, rounding swamps the estimate of the error
_linspace = lru_cache(8)(np.linspace)  # it takes a tenth of a small model's run


def _positive(value: Any) -> bool:
    return isinstance(value, Real) and 0 < float(value) < math.inf


def _are_in_order(t: Array) -> bool:
    return math.isfinite(t.item(-1) - t.item(0)) and bool((t[1:] >= t[:-1]).all())


@lru_cache(8)
def _are_known_in_order(times: bytes) -> bool:
    """A loop over values asks for the same times again and again."""
    return _are_in_order(np.frombuffer(times))


def require_whole(times: Array) -> None:
    if len(odd := times[(times % 1 != 0) | (np.abs(times) > 2**53)]):
        raise bad_request(f"in discrete time the times are whole numbers, and {odd[0]:.15g} is not")


@dataclass(frozen=True)
class Options:
    method: str = "auto"
    rtol: float = 1e-8
    atol: float | None = None
    step: float | None = None
    allow_negative: bool = False
    max_steps: int = MOST_STEPS

    def __post_init__(self) -> None:
        names = {name.lower(): name for name in METHODS}
        if (method := names.get(str(self.method).lower())) is None:
            hint = choices(str(self.method), METHODS, "methods")
            raise bad_request(f"there is no method `{self.method}`", hint)
        object.__setattr__(self, "method", method)
        if not (_positive(self.rtol) and _TIGHTEST <= self.rtol < 1):
            raise bad_request(f"rtol must be at least {_TIGHTEST:g} and below 1, not {self.rtol}")
        if not (self.atol is None or (isinstance(self.atol, Real) and 0 <= float(self.atol) < math.inf)):
            raise bad_request(f"atol must be a number that is not negative, not {self.atol}")
        if not _positive(self.max_steps):
            raise bad_request(f"the limit on steps must be positive, not {self.max_steps}")
        if not METHODS[method].adaptive and not _positive(self.step):
            raise bad_request(f"the method {method} needs a positive step", "give one, as in --step 0.1")
        if METHODS[method].adaptive and self.step is not None:
            *others, last = fixed_step_names()
            raise bad_request(
                f"the method {method} chooses its own steps", f"a fixed step is for {', '.join(others)} and {last}"
            )

    def grid(self, start: float, end: float, discrete: bool = False) -> Array:
        """The default times of output: each step of discrete time or of a fixed-step method, unless too many."""
        if discrete:
            return np.append(np.arange(start, end, 10 ** max(0, math.ceil(math.log10(end - start)) - 6)), end)
        if self.step is None or (end - start) / self.step > 100_000:
            return _linspace(start, end, _DEFAULT_POINTS).copy()
        return np.append(start + self.step * np.arange(max(1, math.ceil((end - start) / self.step - 1e-6))), end)

    def times(self, model: Model, times: ArrayLike | None, members: int = 1) -> Array:
        try:
            t = self.grid(*model.time, model.outline.discrete) if times is None else np.array(times, float)
        except (TypeError, ValueError):
            raise bad_request("the times must be numbers") from None
        except MemoryError:
            raise bad_request("the times are too many for memory") from None
        if t.ndim != 1 or not len(t):
            raise bad_request(
                "the times must be a list, of which the first is the start", "as in np.linspace(0, 100, 201)"
            )
        if not (_are_known_in_order(t.tobytes()) if len(t) <= _FEW_TIMES else _are_in_order(t)):
            raise bad_request("the times must be finite and in increasing order")
        if self.step and (t[-1] - t[0]) / self.step > self.max_steps:
            raise bad_request(f"a step of {self.step:g} would take more than the limit of {self.max_steps:,} steps")
        if (values := members * len(t) * len(model.states)) > MOST_VALUES:
            raise bad_request(
                f"the result would have more than the limit of {MOST_VALUES:,} values", "ask for fewer times"
            )
        require_room(values + members * _BESIDE + len(t))
        return t
