"""The one table of integrators. It imports none of them, since `dslpop --help` reads it."""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from dslpop.engine.methods.base import Method


class Integrator(NamedTuple):
    name: str
    order: int  # the highest, where it varies
    code: str = ""  # "module:Class", which writes its step as machine code; SciPy's own methods have none
    adaptive: bool = True
    needs_jacobian: bool = False
    stand_in: str = ""  # SciPy's method for where machine code cannot run; a fixed step is then taken in plain Python
    when_stiff: str = ""  # the method that takes over when stability limits the step

    def load(self) -> "type[Method]":
        module, name = self.code.split(":")
        return getattr(import_module(module, __package__), name)


METHODS = {
    method.name: method
    for method in (
        Integrator("auto", 8, ".dop853:Dop853", stand_in="LSODA", when_stiff="stiff"),
        Integrator("explicit", 8, ".dop853:Dop853", stand_in="DOP853"),
        Integrator("stiff", 5, ".rodas5:Rodas5", needs_jacobian=True, stand_in="Radau"),
        Integrator("euler", 1, ".euler:Euler", adaptive=False),
        Integrator("heun", 2, ".heun:Heun", adaptive=False),
        Integrator("rk4", 4, ".rk4:Rk4", adaptive=False),
        Integrator("RK45", 5),
        Integrator("RK23", 3),
        Integrator("DOP853", 8),
        Integrator("Radau", 5, needs_jacobian=True),
        Integrator("BDF", 5, needs_jacobian=True),
        Integrator("LSODA", 12, needs_jacobian=True),
    )
}


def fixed_step_names() -> list[str]:
    return [name for name, method in METHODS.items() if not method.adaptive]


def overview() -> str:
    own = ", ".join(name for name, method in METHODS.items() if method.code and method.adaptive)
    of_scipy = ", ".join(name for name, method in METHODS.items() if not method.code)
    return f"{own}; {', '.join(fixed_step_names())} with --step; or SciPy's {of_scipy}."
