"""The integrators of one system, each compiled when it is first needed."""

import logging
import threading
from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import compress
from typing import Any, NamedTuple, Protocol

import numpy as np
from sympy import Expr

from dslpop.engine.driver import records as R
from dslpop.engine.driver.reference import ReferenceKernel
from dslpop.engine.driver.surfaces import Surfaces
from dslpop.engine.methods.table import METHODS
from dslpop.engine.native.codegen import jit
from dslpop.engine.native.codegen.sparse import MOST_ENTRIES, TooDense
from dslpop.engine.native.kernels import NativeKernel, Room
from dslpop.engine.options import Options
from dslpop.engine.prepare.dynamics import Dynamics
from dslpop.engine.prepare.events import EventFunctions, event_functions
from dslpop.engine.prepare.expansion import expanded
from dslpop.engine.prepare.lineages import vanishes
from dslpop.engine.prepare.locking import deciding_exponents, dynamics_of
from dslpop.engine.prepare.logarithms import in_logarithms
from dslpop.engine.prepare.schedule import switch_times
from dslpop.engine.prepare.sliding import Group
from dslpop.engine.prepare.tolerances import depths, initial_sizes
from dslpop.language.diagnostics import bad_request
from dslpop.model.expressions.history import Series
from dslpop.model.expressions.lambdified import Function, lambdify
from dslpop.model.loops.outline import Outline
from dslpop.model.system import System
from dslpop.numerics.arrays import Array, Flags
from dslpop.numerics.evaluator import nodes
from dslpop.steps import timed

_log = logging.getLogger(__name__)
# Rates that vary with time are looked at this often at least, however quiet the state is.
_LEAST_STEPS = 100
_FEW_VALUES = 16
_Atol = tuple[float, ...] | None


class Kernel(Protocol):
    lanes: int

    def advance(self, rows: Array, members: Array, times: Array, out: Array, room: Room) -> None: ...


class Variant(NamedTuple):
    stiff: bool = False
    logarithmic: bool = False
    sliding: tuple[Group, ...] = ()  # the switches along which the state may move


def _kind(system: Any) -> "type[Engine]":
    if not isinstance(system, Outline):
        return Engine
    from dslpop.engine.driver.looped import LoopEngine

    return LoopEngine


class Engine:
    exponents: tuple[Expr, ...]
    _timed: list[Expr]

    @staticmethod
    def of(system: System, options: Options, steep: tuple[bool, ...] = ()) -> "Engine":
        """`steep` says which of `exponents` are at least 1, so that the species under them count as proportional."""
        key = ("engine", options.method, options.allow_negative, steep if True in steep else ())
        return system.once(key, lambda: _kind(system)(system, options, steep))

    def __init__(self, system: System, options: Options, are_steep: tuple[bool, ...]) -> None:
        steep = tuple(compress(Engine.of(system, options).exponents, are_steep)) if any(are_steep) else ()
        method, allow_negative = METHODS[options.method], options.allow_negative
        system = expanded(system)
        self.system, self.method, self.allow_negative = system, method, allow_negative
        self.notices: tuple[str, ...] = ()
        self._prepare(system, steep)
        dynamics = self.dynamics
        self.layout = R.Layout(dynamics)
        first = self.layout.parameters.start
        self.own_parameters = slice(first, first + len(system.parameters))
        self.scheduled = (*self._timed, *dynamics.corners)
        self.needs_driver = bool(self.scheduled or system.events or system.delays)
        self.outputs = len(system.states) + len(dynamics.extras)  # rows of a result
        self._kernels: dict[tuple[Variant, int], Kernel] = {}
        self._lock = threading.Lock()
        self._depth = depths(system)
        self._depth[list(dynamics.proportional)] = 0
        self._templates, self._kept_starts = lru_cache(8)(self._template), lru_cache(8)(self._started_from)
        self._needs_sizes = bool(self._depth.any())

    def _prepare(self, system: Any, steep: tuple[Expr, ...]) -> None:
        key = self.allow_negative, steep, self.method.adaptive
        self.dynamics: Dynamics = system.once(("dynamics", *key), lambda: dynamics_of(system, *key))
        self.is_species = np.array([state.kind == "species" for state in system.states])
        others = set(np.flatnonzero(self.is_species).tolist()) - set(self.dynamics.proportional)
        self.exponents = deciding_exponents(system, sorted(others))
        absent = dict.fromkeys(system.state_symbols, True)
        # A species that only follows the others forgets its errors, so that most runs need not look for a trickle.
        self.may_be_seeded = bool(self.dynamics.parts) or not all(vanishes(system.rates[i], absent) for i in others)
        self._timed = [mode.value for mode in self.dynamics.timed]
        self._lengths = [delay.length for delay in self.dynamics.delays if not delay.marks]

    def _in_logarithms(self, dynamics: Dynamics) -> Dynamics:
        return in_logarithms(dynamics)

    def _of_parameters(self, expressions: Sequence[Expr]) -> Function:
        return lambdify(expressions, (), self.dynamics.parameters)

    def switch_times(self, parameters: Array, start: float, end: float) -> tuple[Array, Any]:
        return switch_times(self.scheduled, self.dynamics.parameters, parameters, start, end)

    def doubts_about(self, lineage: int, unit: float) -> list[str]:
        """Notices for when one is counted in this unit."""
        return []

    def before_the_start(self, rows: Array) -> Array:
        """By member: the states that the table of its past begins with."""
        return rows[:, self.layout.y]

    def kernel(self, variant: Variant, lanes: int) -> Kernel:
        if (kernel := self._kernels.get((variant, lanes))) is None:
            with self._lock:
                if (kernel := self._kernels.get((variant, lanes))) is None:
                    kernel = self._kernels[variant, lanes] = self._compile(variant, lanes)
        return kernel

    def _compile(self, variant: Variant, lanes: int) -> Kernel:
        """It happens once for each variant, and so this is where going over to one is logged."""
        dynamics, method = self.dynamics, self.method
        if variant.sliding:
            _log.info("the state slides along a switch")
            dynamics = self.surfaces.variant(variant.sliding)
        if variant.logarithmic:
            _log.info("a species is very rare: going over to logarithms")
            dynamics = self._in_logarithms(dynamics)
        if variant.stiff:
            _log.info("stability limits the step: going over to the method %s", method.when_stiff)
            method = METHODS[method.when_stiff]
        with timed(_log, f"compiling the method {method.name} for {len(dynamics.states)} states"):
            if not method.code:
                return ReferenceKernel(dynamics, method)
            try:
                jit.require()
                return NativeKernel(dynamics, method, lanes)
            except jit.Unavailable as why:
                slower = f"SciPy's {method.stand_in}" if method.stand_in else "plain Python"
                self.notices = (f"machine code cannot be run here ({why}), so {slower} is used, which is slower",)
                _log.info(self.notices[0])
                return ReferenceKernel(dynamics, method)
            except TooDense:
                limit = f"whose limit is {MOST_ENTRIES:,} entries"
                dense = f"the Jacobian is too dense for the {method.name} method, {limit}"
                if not variant.stiff:
                    raise bad_request(dense, "use --method explicit") from None
                _log.info("%s: staying with explicit steps", dense)
                return NativeKernel(dynamics, self.method._replace(when_stiff=""), lanes)

    @cached_property
    def _exponent_values(self) -> Function:
        return self._of_parameters(self.exponents)

    def are_steep(self, parameters: Array) -> Flags:
        """Whether each of `exponents` is at least 1, for one row of parameters or for several."""
        return self._exponent_values(0, np.empty((0, *parameters.shape[:-1])), parameters.T).T >= 1

    @cached_property
    def timed_modes(self) -> Function:
        return self._of_parameters(self._timed)

    @cached_property
    def event_functions(self) -> EventFunctions:
        return event_functions(self.system)

    @cached_property
    def surfaces(self) -> Surfaces:
        return Surfaces(self.system, self.dynamics)

    @cached_property
    def fixed_delays(self) -> Function:
        return self._of_parameters(self._lengths)

    @cached_property
    def echoes_switches(self) -> bool:
        """Whether delays bring switches in time back as stops. The corners of a measured series are mild, and many."""
        return all(node.stepwise for node in nodes(self.scheduled) if isinstance(node, Series))

    def _template(self, options: Options, start: float, end: float, atol: _Atol) -> Array:
        row = np.full(self.layout.width, np.nan)
        row[: R.HEADER] = 0
        row[R.T] = row[R.ORIGIN] = row[self.layout.parameters] = start  # a last parameter may stand for it
        row[self.layout.units] = 0
        row[R.STOP], row[R.RTOL], row[R.MOST_STEPS] = np.inf, options.rtol, options.max_steps
        row[R.LONGEST] = options.step or ((end - start) / _LEAST_STEPS if self.dynamics.depends_on_time else np.inf)
        row[self.layout.atol] = np.maximum(atol or options.atol or 0, R.NO_TOLERANCE)
        if not self.allow_negative:
            row[self.layout.atol][list(self.dynamics.proportional)] = R.NO_TOLERANCE
        return row[None]

    def _started(self, options: Options, start: float, end: float, atol: _Atol, initial: Array) -> Array:
        rows = self._templates(options, start, end, atol).repeat(len(initial), 0)
        rows[:, self.layout.y] = initial
        if atol is None and options.atol is None and self._needs_sizes:
            rows[:, self.layout.atol] += options.rtol * self._depth * initial_sizes(initial)
        return rows

    def _started_from(self, options: Options, start: float, end: float, atol: _Atol, initial: bytes) -> Array:
        return self._started(options, start, end, atol, np.frombuffer(initial).reshape(-1, len(self._depth)))

    def rows(
        self, options: Options, start: float, end: float, initial: Array, parameters: Array, atol: _Atol = None
    ) -> Array:
        """The records of members at their start. `initial` has a row for each; `parameters` may have one for all."""
        if initial.size <= _FEW_VALUES:  # for so few, making them takes a third as long as their run
            rows = self._kept_starts(options, start, end, atol, np.asarray(initial, float).tobytes()).copy()
        else:
            rows = self._started(options, start, end, atol, initial)
        rows[:, self.own_parameters] = parameters
        return rows
