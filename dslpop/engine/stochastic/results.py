"""What `ensemble` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dslpop.display import Result
from dslpop.engine.memory import require_room
from dslpop.engine.results import elements
from dslpop.engine.stochastic.mean_time import MeanTime
from dslpop.engine.stochastic.path import Status
from dslpop.engine.stochastic.runner import Chunk, Runner
from dslpop.engine.stochastic.summary import Extinction, column, course
from dslpop.extras import optional
from dslpop.language.diagnostics import bad_request
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array, Texts
from dslpop.plain_data import NOT_REPORTED, plain_data


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Result):
    """Many runs by chance. docs/chance.md explains the fields."""

    title: str
    runs: int
    seed: int
    method: str
    sources: tuple[str, ...]
    step: float | None
    extinct_below: float | None
    statuses: Mapping[str, int]
    events: int
    notices: tuple[str, ...]
    t: Array
    mean: Mapping[str, Array]
    sd: Mapping[str, Array]
    quantiles: Mapping[str, Mapping[float, Array]]
    extinction: Mapping[str, Extinction]
    exact: MeanTime | None
    model: Model = field(metadata=NOT_REPORTED)
    _runner: Runner = field(metadata=NOT_REPORTED)
    _kept: Chunk = field(metadata=NOT_REPORTED)
    _codes: Any = field(metadata=NOT_REPORTED)

    def __repr__(self) -> str:
        failed = self.runs - self.statuses["ok"] - self.statuses.get("stopped", 0)
        more = f", {failed:,} failed" if failed else ""
        return f"<Ensemble {self.title!r}: {self.runs:,} runs with the seed {self.seed}{more}>"

    def __len__(self) -> int:
        return self.runs

    @cached_property
    def _all(self) -> Chunk:
        """Runs that were too many to keep are made again from the seed."""
        if len(self._kept.records) == self.runs:
            return self._kept
        require_room(self.runs * self._runner.values_per_run)
        return self._runner.run(0, self.runs)

    def __getitem__(self, name: str) -> Array:
        """A state, let, parameter or labelled flow, by run and time. It is nan from where a run failed."""
        self.model.check_outputs([name])
        return course(self._runner, name, self._all.out)

    def _first(self, name: str, count: int) -> Array:
        return course(self._runner, name, self._kept.out[:, :count])

    @property
    def status(self) -> Texts:
        """By run: "ok", "stopped", "blow-up", "undefined", "too many events" or "endless events"."""
        return np.array([status.word for status in Status])[self._codes]

    def extinction_times(self, name: str) -> Array:
        """By run, counted from the start. It is infinite where that has not happened."""
        if (at := column(self._runner, name)) is None:
            raise bad_request(f"the extinction of `{name}` was not watched", "name a state, or a let among `columns`")
        return self._all.records[:, at] - self.t[0]

    def to_dict(self) -> dict[str, Any]:
        return {"schema": 1, **plain_data(self)}

    def to_pandas(self, columns: Sequence[str] | None = None) -> Any:
        """A DataFrame indexed by run and time."""
        pandas = optional("pandas", "pandas", "tables", "a DataFrame")
        index = pandas.MultiIndex.from_product([range(self.runs), self.t], names=["run", "t"])
        return pandas.DataFrame({x: self[x].ravel() for x in elements(self.model, columns or list(self.mean))}, index)

    def to_xarray(self, columns: Sequence[str] | None = None) -> Any:
        xarray = optional("xarray", "xarray", "tables", "a Dataset")
        courses = {name: (("run", "t"), self[name]) for name in elements(self.model, columns or list(self.mean))}
        return xarray.Dataset(courses, {"t": self.t, "status": ("run", self.status)}, {"seed": self.seed})
