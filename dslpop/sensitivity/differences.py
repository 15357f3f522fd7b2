"""A slope from differences, which is given only if two independent estimates agree."""

from collections.abc import Callable, Sequence

import numpy as np

from dslpop.numerics.arrays import Array, Flags

_STEPS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)  # shares of the value
_NOISE = 1e-12  # of the quantity
_OF_SLOPE, _OF_QUANTITY = 1e-4, 1e-6
# Offsets, and the weights of two estimates. Those from the left and the right disagree at a corner or a jump.
_BOTH_SIDES = np.arange(-2, 3), np.array([[1, -4, 3, 0, 0], [0, 0, -3, 4, -1]]) / 2
_UPWARDS = np.arange(5), np.array([[-3, 4, -1, 0, 0], [-1.5, 0, 2, 0, -0.5]]) / 2


def agree(one: Array, other: Array, quantity: float) -> Flags:
    """Of slopes that are multiplied by the sizes of their values."""
    return np.abs(one - other) <= _OF_SLOPE * np.abs(one) + _OF_QUANTITY * quantity


@np.errstate(all="ignore")
def slope(evaluate: Callable[[Array], Array], x: float, quantity: float, steps: Sequence[float] = _STEPS) -> float:
    """Or nan. `quantity` is the size of what is evaluated. At zero, below which few values can go, it looks upwards."""
    (offsets, weights), h, size = _BOTH_SIDES if x else _UPWARDS, np.array(steps), abs(x) or 1.0
    found = evaluate((x + size * np.outer(h, offsets)).ravel()).reshape(len(h), -1)
    one, other = weights @ (found - found[:, :1]).T / h
    errors = np.where(agree(one, other, quantity), np.abs(one - other) + _NOISE * quantity / h, np.inf)
    if np.isinf(errors[best := errors.argmin()]):
        return np.nan
    estimate = (one[best] + other[best]) / 2 if x else one[best]
    return 0.0 if abs(estimate) <= errors[best] else float(estimate / size)
