"""What simulations return, and how they fail."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dslpop.display import Result
from dslpop.engine.members import member_values, starts
from dslpop.engine.prepare.expansion import expanded, recorded
from dslpop.errors import DslpopError
from dslpop.extras import optional
from dslpop.model.expressions.lambdified import lambdify
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array, Flags, Texts


def computed(model: Model, name: str, t: Array, y: Array, parameters: Any) -> Array:
    """`y` has the rows that a run records. An indexed name gives its elements, one after the other."""
    system = model.system
    if name in system.arrays:
        return np.array([computed(model, element, t, y, parameters) for element in system.arrays[name]])
    rows = system.once("rows", lambda: {leaf: i for i, leaf in enumerate(recorded(system))})
    if system.outputs[name] in rows:
        return y[rows[system.outputs[name]]]

    def build() -> Any:
        leaves = [leaf for leaf in rows if not isinstance(leaf, str)]
        return lambdify([system.outputs[name]], leaves, expanded(system).parameter_symbols)

    course = system.once(("output", name), build)(t, y, parameters)[0]
    # Runs that were pickled with version 1.0.0 have no such rows.
    return np.where(np.isnan(y[rows[name]]), course, y[rows[name]]) if rows.get(name, len(y)) < len(y) else course


def _in_loops(result: Any, name: str, t: Array, y: Array, inputs: Array) -> Array:
    kept = vars(result).setdefault("_formulas", {}).setdefault(y is result.recorded, {})
    return result.model.course(name, t, y, inputs, kept)


def elements(model: Model, names: Sequence[str]) -> list[str]:
    """With each indexed name written out."""
    return [element for name in names for element in model.outline.arrays.get(name, [name])]


@dataclass(frozen=True, eq=False, repr=False)
class Run(Result):
    """One trajectory. `y` has a row for each state and a column for each time."""

    model: Model = field(repr=False)
    t: Array
    recorded: Array = field(repr=False)
    notices: tuple[str, ...] = ()
    in_loops: bool = field(default=False, repr=False)  # which decides the rows that are recorded after the states

    def __repr__(self) -> str:
        span = f" from {self.t[0]:g} to {self.t[-1]:g}" if len(self.t) else ""
        return f"<Run {self.model.title!r}: {len(self.t):,} times{span}{''.join(f'; {x}' for x in self.notices)}>"

    @property
    def y(self) -> Array:
        return self.recorded[: len(self.model.states)]

    def __getitem__(self, name: str) -> Array:
        """The course of a state, let, parameter or labelled flow."""
        self.model.check_outputs([name])
        if self.in_loops:
            return _in_loops(self, name, self.t, self.recorded, self.model.inputs)
        return computed(self.model, name, self.t, self.recorded, self.model.parameter_vector)

    def to_pandas(self, columns: Sequence[str] | None = None) -> Any:
        """A DataFrame indexed by time. By default its columns are the states."""
        pandas = optional("pandas", "pandas", "tables", "a DataFrame")
        return pandas.DataFrame(
            {name: self[name] for name in elements(self.model, columns or self.model.states)},
            pandas.Index(self.t, name="t"),
        )

    def to_xarray(self, columns: Sequence[str] | None = None) -> Any:
        xarray = optional("xarray", "xarray", "tables", "a Dataset")
        return xarray.Dataset(
            {name: ("t", self[name]) for name in elements(self.model, columns or self.model.states)}, {"t": self.t}
        )


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result):
    """Many trajectories. `y` is by state, member and time, and is nan from where a member failed.

    `status` is "ok" for each member, "stopped" if an event ended it, or its `SimulationError.reason`; `reached` is the
    time that it got to.
    """

    model: Model = field(repr=False)
    values: Mapping[str, Array]
    t: Array
    recorded: Array = field(repr=False)
    status: Texts
    reached: Array
    notices: tuple[str, ...] = ()
    stops: Mapping[int, Array] | None = field(default=None, repr=False)  # by member that stopped: its last record
    in_loops: bool = field(default=False, repr=False)

    def __repr__(self) -> str:
        failed = f", {(~self.ok).sum():,} failed" if not self.ok.all() else ""
        return f"<Sweep {self.model.title!r}: {len(self):,} runs over {', '.join(self.values)}{failed}>"

    def __len__(self) -> int:
        return len(self.status)

    @property
    def y(self) -> Array:
        return self.recorded[: len(self.model.states)]

    @property
    def ok(self) -> Flags:
        return (self.status == "ok") | (self.status == "stopped")

    def final(self, name: str) -> Array:
        """By member: its value at the last time, or where an event stopped it. It is nan for one that failed."""
        return self._course(name, self.reached[:, None], self._last)[..., 0].copy()

    @cached_property
    def _last(self) -> Array:
        last = self.recorded[:, :, -1:].copy()
        for member, record in (self.stops or {}).items():
            last[:, member, 0] = record
        return last

    @cached_property
    def _parameters(self) -> Array:
        find = starts if self.in_loops else member_values
        return find(self.model, self.values, self.t[0])[1].T[:, :, None]

    def __getitem__(self, name: str) -> Array:
        """A state, let, parameter or labelled flow, by member and time."""
        return self._course(name, self.t, self.recorded)

    def _course(self, name: str, t: Array, y: Array) -> Array:
        self.model.check_outputs([name], list(self.values))
        if self.in_loops:
            course = _in_loops(self, name, t, y, self._parameters)
        elif name in self.model.states:
            return computed(self.model, name, t, y, None)
        else:
            course = computed(self.model, name, t, y, self._parameters)
        return np.where(np.isnan(y[0]), np.nan, course)  # an `if` would make a number of a failed member's nan

    @property
    def headings(self) -> list[str]:
        """Those of `values` in a table, where a state's initial value must not clash with its course."""
        return [f"{name}.initial" if name in self.model.states else name for name in self.values]

    def _varied(self, names: Sequence[str]) -> dict[str, Array]:
        pairs = zip(self.headings, self.values.values(), strict=True)
        return {heading: values for heading, values in pairs if heading not in names}

    def to_pandas(self, columns: Sequence[str] | None = None) -> Any:
        """A DataFrame indexed by member and time, with the varied values beside the states."""
        pandas = optional("pandas", "pandas", "tables", "a DataFrame")
        names = elements(self.model, columns or self.model.states)
        data = {name: np.repeat(values, len(self.t)) for name, values in self._varied(names).items()}
        index = pandas.MultiIndex.from_product([range(len(self)), self.t], names=["member", "t"])
        return pandas.DataFrame(data | {name: self[name].ravel() for name in names}, index)

    def to_xarray(self, columns: Sequence[str] | None = None) -> Any:
        xarray = optional("xarray", "xarray", "tables", "a Dataset")
        names = elements(self.model, columns or self.model.states)
        along = {name: ("member", values) for name, values in ({"status": self.status} | self._varied(names)).items()}
        return xarray.Dataset({name: (("member", "t"), self[name]) for name in names}, {"t": self.t} | along)


class SimulationError(DslpopError):
    """The run could not go on past `time`, because of `state`. `run` has the rows before that.

    `reason` is "blow-up", "undefined", "too many steps", "chattering" or "endless events".
    """

    def __init__(self, message: str, reason: str, time: float, state: str, run: Run) -> None:
        super().__init__(message, reason, time, state, run)
        self.reason, self.time, self.state, self.run = reason, time, state, run

    def __str__(self) -> str:
        return str(self.args[0])
