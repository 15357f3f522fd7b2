"""What a simulation returns, and how it fails."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from dslpop.errors import DslpopError
from dslpop.language.diagnostics import bad_request, choices
from dslpop.model.lambdified import lambdify
from dslpop.model.model import Array, Model


@dataclass(frozen=True, eq=False)
class Run:
    """One trajectory. `y` has a row for each state and a column for each time."""

    model: Model = field(repr=False)
    t: Array
    y: Array
    notices: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Array:
        """The course of a state, let, parameter or labelled flow."""
        system = self.model.system
        check_outputs(self.model, [name])
        function = system.once(
            ("output", name), lambda: lambdify([system.outputs[name]], system.state_symbols, system.parameter_symbols)
        )
        return function(self.t, self.y, self.model.parameter_vector)[0]


def check_outputs(model: Model, names: Sequence[str]) -> None:
    outputs = model.system.outputs
    for name in names:
        if name not in outputs:
            raise bad_request(f"there is no state, let, parameter or flow `{name}`", choices(name, outputs, "names"))
    model.require(model.unvalued(outputs[name] for name in names))


class SimulationError(DslpopError):
    """The run could not go on past `time`. `run` has the rows before that."""

    def __init__(self, message: str, time: float, run: Run) -> None:
        super().__init__(message, time, run)
        self.time = time
        self.run = run

    def __str__(self) -> str:
        return str(self.args[0])
