"""Where one interval of a diagram ends and the next begins, for flows and for maps alike."""

from collections.abc import Callable, Iterator, Sequence

from dslpop.bifurcation import regime
from dslpop.bifurcation.family import Axis
from dslpop.bifurcation.results import Interval

_HALVINGS = 5


def kind(name: str) -> str:
    """Of a fate. Whether an escape takes a finite time may depend on the start, and divides no interval."""
    return regime.UNBOUNDED if name == regime.BLOW_UP else name


def narrowed(a: float, b: float, is_as_at_a: Callable[[float], bool]) -> tuple[float, float]:
    """Two places whose runs differ, brought closer together."""
    for _ in range(_HALVINGS):
        middle = (a + b) / 2
        a, b = (middle, b) if is_as_at_a(middle) else (a, middle)
    return a, b


def extend(found: list[Interval], axis: Axis, end: float, attractors: tuple[str, ...], description: str) -> None:
    """Up to that place. Neighbours with one description become one interval."""
    start = found[-1].high if found else axis.low
    start = found.pop().low if found and found[-1].description == description else start
    found.append(Interval(start, axis.reported(end), attractors, description))


def notes(axis: Axis, estimated: Sequence[float], is_spent: bool) -> Iterator[str]:
    if estimated:
        values = ", ".join(f"{axis.reported(q):.3g}" for q in estimated)
        yield f"Near {values}, runs change their fate at no special point. Such a boundary is an estimate."
    if is_spent:
        yield "The budget for runs ran out, so some intervals had runs at few values or none."
