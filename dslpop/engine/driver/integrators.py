"""The integrators of one system, each compiled when it is first needed."""

import threading
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import compress
from typing import Any, NamedTuple, Protocol

import numpy as np
from sympy import Expr

from dslpop.engine.driver import records as R
from dslpop.engine.driver.events import EventFunctions
from dslpop.engine.driver.reference import STAND_INS, ReferenceKernel
from dslpop.engine.native.codegen import jit
from dslpop.engine.native.codegen.sparse import MOST_ENTRIES, TooDense
from dslpop.engine.native.kernels import NativeKernel
from dslpop.engine.options import FIXED, SCIPY, Options
from dslpop.engine.prepare.dynamics import Dynamics, deciding_exponents, dynamics_of
from dslpop.engine.prepare.expansion import expanded
from dslpop.language.diagnostics import bad_request
from dslpop.model.expressions.lambdified import Function, lambdify
from dslpop.model.system import System
from dslpop.numerics.arrays import Array

# The default absolute tolerance is rtol times the state's initial size times this: a species is followed far down,
# while a variable that swings through zero must not be held to a relative error there.
_DEPTH = {"species": 1e-12, "memory": 1e-6, "var": 1e-4}
# Rates that vary with time are looked at this often at least, however quiet the state is.
_LEAST_STEPS = 100


class Kernel(Protocol):
    lanes: int

    def advance(self, rows: Array, members: Array, times: Array, out: Array) -> None: ...


class Variant(NamedTuple):
    stiff: bool = False
    logarithmic: bool = False
    sliding: int = -1  # the watched mode along whose switch the state moves


class Engine:
    @staticmethod
    def of(system: System, options: Options, parameters: Array | None = None) -> "Engine":
        """Without `parameters` it serves for any, but a species under an exponent `n` is not known as proportional."""
        key = ("engine", options.method, options.allow_negative)
        engine = system.once(key, lambda: Engine(system, options.method, options.allow_negative))
        if parameters is None or not engine.exponents:
            return engine
        steep = tuple(compress(engine.exponents, engine.are_steep(parameters)))
        return system.once((key, steep), lambda: Engine(system, options.method, options.allow_negative, steep))

    def __init__(self, system: System, method: str, allow_negative: bool, steep: tuple[Expr, ...] = ()) -> None:
        system = expanded(system)
        self.system, self.method, self.allow_negative = system, method, allow_negative
        dynamics = system.once(("dynamics", allow_negative, steep), lambda: dynamics_of(system, allow_negative, steep))
        species = {i for i, state in enumerate(system.states) if state.kind == "species"}
        self.exponents = deciding_exponents(system, sorted(species - set(dynamics.proportional)))
        if method in FIXED:  # a fixed step can carry any species past zero
            floored = () if allow_negative else tuple(sorted(dynamics.floored + dynamics.proportional))
            dynamics = replace(dynamics, floored=floored, proportional=(), presence=(), lineages=())
        self.dynamics: Dynamics = dynamics
        self.layout = R.Layout(dynamics)
        self.scheduled = (*(mode.value for mode in dynamics.timed), *dynamics.corners)
        self.needs_driver = bool(self.scheduled or system.events or system.delays)
        self.outputs = len(system.states) + len(system.delays)  # rows of a result
        self.notices: tuple[str, ...] = ()
        self._kernels: dict[tuple[Variant, bool], Kernel] = {}
        self._lock = threading.Lock()
        self._depth = np.array([_DEPTH[state.kind] for state in system.states])
        self._depth[list(dynamics.proportional)] = 0
        self._templates = lru_cache(8)(self._template)

    def kernel(self, variant: Variant, batched: bool) -> Kernel:
        if (variant, batched) not in self._kernels:
            with self._lock:
                if (variant, batched) not in self._kernels:
                    self._kernels[variant, batched] = self._compile(variant, batched)
        return self._kernels[variant, batched]

    def _compile(self, variant: Variant, batched: bool) -> Kernel:
        dynamics = self.dynamics.sliding(variant.sliding) if variant.sliding >= 0 else self.dynamics
        dynamics = dynamics.in_logarithms() if variant.logarithmic else dynamics
        method = "stiff" if variant.stiff else self.method
        if method in SCIPY:
            return ReferenceKernel(dynamics, method)
        try:
            jit.require()
            return NativeKernel(dynamics, method, batched)
        except jit.Unavailable as why:
            slower = f"SciPy's {STAND_INS[method]}" if method in STAND_INS else "plain Python"
            self.notices = (f"machine code cannot be run here ({why}), so {slower} is used, which is slower",)
            return ReferenceKernel(dynamics, method)
        except TooDense:
            if self.method == "stiff":
                message = f"the Jacobian is too dense for the stiff method, whose limit is {MOST_ENTRIES:,} entries"
                raise bad_request(message, "use --method explicit") from None
            return NativeKernel(dynamics, "explicit", batched)

    @cached_property
    def _exponent_values(self) -> Function:
        return lambdify(self.exponents, (), self.dynamics.parameters)

    def are_steep(self, parameters: Array) -> Any:
        """Whether each of `exponents` is at least 1, for one row of parameters or for several."""
        return self._exponent_values(0, np.empty((0, *parameters.shape[:-1])), parameters.T).T >= 1

    @cached_property
    def timed_modes(self) -> Function:
        return lambdify([mode.value for mode in self.dynamics.timed], (), self.dynamics.parameters)

    @cached_property
    def event_functions(self) -> EventFunctions:
        return EventFunctions(self.system)

    @cached_property
    def delay_lengths(self) -> Function:
        return lambdify([length for _, _, length in self.dynamics.delays], (), self.dynamics.parameters)

    def _template(self, options: Options, start: float, end: float) -> Array:
        row = np.full(self.layout.width, np.nan)
        row[: R.HEADER] = 0
        row[R.T] = row[R.ORIGIN] = start
        row[R.STOP], row[R.RTOL], row[R.MOST_STEPS] = np.inf, options.rtol, options.max_steps
        row[R.LONGEST] = options.step or ((end - start) / _LEAST_STEPS if self.dynamics.depends_on_time else np.inf)
        row[self.layout.atol] = max(options.atol or 0, R.NO_TOLERANCE)
        if not self.allow_negative:
            row[self.layout.atol][list(self.dynamics.proportional)] = R.NO_TOLERANCE
        return row

    def rows(self, options: Options, start: float, end: float, initial: Array, parameters: Array) -> Array:
        """The records of members at their start. `initial` has a row for each; `parameters` may have one for all."""
        layout = self.layout
        rows = self._templates(options, start, end)[None].repeat(len(initial), axis=0)
        rows[:, layout.y], rows[:, layout.parameters] = initial, parameters
        if options.atol is None and len(self.dynamics.proportional) < len(self._depth):
            size = np.abs(initial)
            least = np.where(size > 0, size, 1).min(axis=1, keepdims=True, initial=1)
            rows[:, layout.atol] += options.rtol * self._depth * np.clip(size, least, 1e3 * least)
        return rows
