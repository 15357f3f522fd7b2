"""What `sensitivity` returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dslpop.display import Result
from dslpop.errors import DslpopError
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array, Texts
from dslpop.plain_data import NOT_REPORTED, plain_data

Intervals = Mapping[str, tuple[float, float]]
# Of members' values, and whether to compute closely. It gives nan, and a word for it, where there is no value.
Evaluate = Callable[[Mapping[str, Array], bool], tuple[Array, Texts]]
USE_AT = "ask for the value at a time, with --at"


class NoAnswer(DslpopError):
    """The request is sound, but the model has no such value, or it has no slopes."""


class Local(NamedTuple):
    """A slope that does not exist, or could not be confirmed, is nan."""

    value: float
    slopes: dict[str, float]
    method: str
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Result):
    """docs/sensitivity.md explains the fields. None stands for what cannot be said, or was not asked for."""

    title: str
    of: str
    at: float | None
    value: float | None
    sensitivities: Mapping[str, float | None]
    elasticities: Mapping[str, float | None]
    method: str | None
    notes: tuple[str, ...]
    model: Model = field(metadata=NOT_REPORTED)
    label: str = field(metadata=NOT_REPORTED)  # as in "N at equilibrium"
    first_order: Mapping[str, float] | None = None
    total: Mapping[str, float] | None = None
    first_order_intervals: Intervals | None = None
    total_intervals: Intervals | None = None
    ranges: Intervals | None = None
    samples: int | None = None
    seed: int | None = None

    def __repr__(self) -> str:
        value = "" if self.value is None else f" is {self.value:.6g}"
        sobol = f", with Sobol's indices of {len(self.total)}" if self.total else ""
        return f"<Sensitivity {self.title!r}: {self.label}{value}{sobol}>"

    def to_dict(self) -> dict[str, Any]:
        return {"schema": 1, **plain_data(self)}
