"""A compiled system together with the values of its parameters and initial states."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sympy import Expr

from dslpop import pickles
from dslpop.display import Shown
from dslpop.language.diagnostics import Code, Diagnostic, DslpopError, SpecError, bad_request, choices, fault
from dslpop.language.source import NOWHERE
from dslpop.language.syntax import Scenario, Spec, TimeSpan
from dslpop.language.tokens import normal_name
from dslpop.model import checks, values
from dslpop.model.expressions import algebra
from dslpop.model.expressions.lambdified import mend_jacobian
from dslpop.model.signs import Sampler
from dslpop.model.system import Flow, System
from dslpop.numerics.arrays import Array
from dslpop.numerics.evaluator import symbols_in
from dslpop.numerics.floats import Floats, to_float


@dataclass(frozen=True, eq=False, repr=False)
class Model(Shown):
    """A model, as `dslpop.load` gives it. It never changes: `with_values` makes another."""

    system: System
    settings: Mapping[str, Expr]
    exact: Mapping[str, Expr]

    in_loops = False

    @staticmethod
    def of(system: System, settings: Mapping[str, Expr]) -> "Model":
        exact = values.resolve(system, settings)
        checks.check_defined(system, exact)
        return Model(system, MappingProxyType(dict(settings)), MappingProxyType(exact))

    @property
    def outline(self) -> Any:
        """The system; or, of a model that stays in loops, what is known of it without writing it out."""
        return self.system

    @property
    def title(self) -> str:
        return self.outline.title

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The names of the states: as declared, then those of delay chains."""
        return tuple(state.name for state in self.outline.states)

    @cached_property
    def species(self) -> tuple[str, ...]:
        """The states that cannot be negative."""
        return tuple(state.name for state in self.outline.states if state.kind == "species")

    @cached_property
    def parameters(self) -> Mapping[str, float | None]:
        """Each parameter's value, or None where it has none."""
        pairs = zip(self.system.parameters, self.parameter_vector.tolist(), strict=True)
        return MappingProxyType({p.name: None if math.isnan(value) else value for p, value in pairs})

    @property
    def initial(self) -> Array:
        """The initial state, in the order of `states`."""
        return self.initial_at(self.time[0])

    @cached_property
    def equations(self) -> Mapping[str, Expr]:
        """Each state's rate of change, or in discrete time its next value, in sympy and with lets written out."""
        return MappingProxyType(dict(zip(self.states, self.system.rates, strict=True)))

    @property
    def flows(self) -> tuple[Flow, ...]:
        return self.system.flows

    @property
    def descriptions(self) -> Mapping[str, str]:
        return MappingProxyType(self.outline.descriptions)

    @property
    def scenarios(self) -> tuple[str, ...]:
        return tuple(self.outline.scenarios)

    @cached_property
    def time(self) -> tuple[float, float]:
        """The spec's time span, or 0..100."""
        span = self._span()
        place = next((s.span for s in self.outline.spec.statements if isinstance(s, TimeSpan)), NOWHERE)
        if span and not span[0] < span[1]:
            raise fault(Code.BAD_RANGE, f"at these values the time span {span[0]:g}..{span[1]:g} is empty", place)
        if span and self.outline.discrete and (span[0] % 1 or span[1] % 1):
            raise fault(Code.BAD_RANGE, "in discrete time the ends of the time span are whole numbers", place)
        return span or values.DEFAULT_TIME

    @cached_property
    def ranges(self) -> Mapping[str, tuple[float, float]]:
        """The declared ranges."""
        found = {name: self._interval(q.range) for name, q in self.system.quantities.items() if q.range}
        return MappingProxyType({name: bounds for name, bounds in found.items() if bounds})

    @cached_property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """What is allowed but may be a slip."""
        falling = () if self.system.discrete else self.signs.falling  # a step may overshoot from any size
        found = [*self.system.warnings, *checks.driven_below_zero(self.system, falling)]
        for name, bounds in self.ranges.items():
            if algebra.is_constant(self.exact[name]):
                span = NOWHERE if name in self.settings else self.system.quantities[name].span
                found += checks.outside_range(name, to_float(self.exact[name]), bounds, span)
        return tuple(found)

    def rhs(self, t: float, y: ArrayLike) -> Array:
        """The rates of change, for `solve_ivp`. `y` may hold many states, one in each column.

        In discrete time it is the next state.
        """
        system = self._ordinary()
        return (system.steps if system.discrete else system.rhs)(t, y, self.rate_parameters)

    def jacobian(self, t: float, y: ArrayLike) -> Array:
        """The matrix of derivatives of `rhs` by the states."""
        system = self._ordinary()
        matrix = (system.step_jacobian if system.discrete else system.jacobian)(t, y, self.rate_parameters)
        if matrix.ndim == 2 and not np.isfinite(matrix).all():
            return mend_jacobian(matrix, lambda moved: self.rhs(t, moved), y)
        return matrix

    def _ordinary(self) -> System:
        self._refuse_delay(self.system.is_delayed)
        return self.system

    @staticmethod
    def _refuse_delay(is_delayed: bool) -> None:
        if is_delayed:
            raise bad_request("with a delay, the rates are no function of the present state", "use `dslpop.simulate`")

    def with_values(self, values_by_name: Mapping[str, Any] | None = None, /, **more: Any) -> "Model":
        """A model with these parameters and initial values. Whatever is defined by them follows."""
        given = {**(values_by_name or {}), **more}
        # Sizes go first, since they decide which elements there are.
        sizes = {name: value for name, value in given.items() if name in self.outline.structural}
        if sizes and len(sizes) < len(given):
            return self.with_values(sizes).with_values({name: given[name] for name in given if name not in sizes})
        changes = {}
        for name, value in given.items():
            names = self.outline.arrays.get(name, [name])
            each = np.ravel(np.array(value, object)).tolist() if name in self.outline.arrays else [value]
            if len(each) not in (1, len(names)):
                raise bad_request(f"`{name}` has {len(names)} elements, but {len(each)} values were given")
            for one, number in zip(names, cycle(each)):
                changes[self.settable(one)] = values.exact(one, number)
        return self._with_settings(changes)

    def with_scenario(self, name: str) -> "Model":
        if name not in self.outline.scenarios:
            raise bad_request(f"there is no scenario `{name}`", choices(name, self.scenarios, "scenarios"))
        return self.with_values(self.outline.scenarios[name])

    def _with_settings(self, changes: Mapping[str, Expr]) -> "Model":
        settings, system = dict(self.settings), self.system
        for name, value in changes.items():
            if not value.is_Number:
                for leaf in symbols_in(value):
                    if leaf not in system.parameter_symbols:
                        raise bad_request(f"the value of `{name}` can depend on parameters only, not on `{leaf}`")
                # In `K = 2*K` the second K is the value until now.
                before = settings.get(name, system.quantities[name].value)
                try:
                    value = value if before is None else algebra.substitute(value, {algebra.symbol(name): before})
                except algebra.Undefined as error:
                    raise fault(Code.UNDEFINED, f"the value of `{name}` is {error}") from None
            settings[name] = value
        if system.structural:
            exact = values.resolve(system, settings)
            if any(exact[name] != value for name, value in system.structural.items()):
                return system.remodel(system.spec, settings)
        return Model.of(system, settings)

    def __reduce__(self) -> tuple[Any, ...]:
        # Unpickling sympy expressions would evaluate them afresh, so the spec is compiled again instead.
        return pickles._restore_model, (pickles.packed(self.outline.spec, self.settings),)

    def __eq__(self, other: object) -> bool:
        """The same mathematics, however it is written or described. So it cannot key what depends on more."""
        if not isinstance(other, Model):
            return NotImplemented
        return (self._dynamics, self.system.events, self.exact) == (other._dynamics, other.system.events, other.exact)

    def __hash__(self) -> int:
        return hash(self._dynamics)

    @property
    def _dynamics(self) -> tuple[object, ...]:
        system = self.system
        return system.rates, system.discrete, self.states, self.species, frozenset(system.pasts.items()), system.noise

    def __repr__(self) -> str:
        return f"<Model {self.title!r}: {len(self.states)} states, {len(self.system.parameters)} parameters>"

    # The rest serves the library's other layers.

    @cached_property
    def signs(self) -> Sampler:
        return Sampler(self)

    def check_scenarios(self) -> None:
        """Raise the errors that would otherwise show only when a scenario is chosen."""
        found = []
        for node in self.outline.spec.statements:
            if isinstance(node, Scenario):
                try:
                    self.with_scenario(node.name)
                except SpecError as error:
                    for cause in error.diagnostics:
                        span = cause.span if cause.file else node.span
                        found.append(replace(cause, message=f"in scenario `{node.name}`: {cause.message}", span=span))
        if found:
            raise SpecError(*found)

    def settable(self, name: str) -> str:
        """The name of a parameter or state, as the model spells it."""
        known = self.system.quantities
        if name in known:
            return name
        if (normal := normal_name(str(name)).replace(" ", "")) in known:
            return normal
        if name in self.system.arrays and self.system.arrays[name][:1] and self.system.arrays[name][0] in known:
            raise bad_request(f"`{name}` is indexed", f"name one element, as in {self.system.arrays[name][0]}")
        if name in self.system.outputs:
            raise bad_request(f"`{name}` is computed from other values, and cannot be set")
        raise self.unknown(name, "parameter or state", known)

    @cached_property
    def parameter_vector(self) -> Array:
        """The parameters in declared order, nan for those without a value."""
        exact = [self.exact[p.name] for p in self.system.parameters]
        vector = np.array([to_float(v) if algebra.is_constant(v) else np.nan for v in exact], float)
        vector.flags.writeable = False
        return vector

    @cached_property
    def rate_parameters(self) -> Array:
        """`parameter_vector`, once it is known to hold all that the rates need."""
        if np.isnan(self.parameter_vector).any():
            self.require(
                self.unvalued(
                    self.system.rates + self.system.event_expressions + tuple(map(algebra.symbol, self.system.changed))
                )
            )
        return self.parameter_vector

    @property
    def inputs(self) -> Array:
        """What a run of `outline` takes as its parameters."""
        return self.rate_parameters

    def check_outputs(self, names: Sequence[str], given: Sequence[str] = ()) -> None:
        """Refuse names that are no output, or that need a parameter with no value other than those `given`."""
        outputs = self.system.outputs
        names = [element for name in names for element in self.system.arrays.get(name, [name])]
        for name in names:
            if name not in outputs:
                raise self.unknown(name, "state, let, parameter or flow", outputs)
        if np.isnan(self.parameter_vector).any():
            used = symbols_in(*(outputs[name] for name in names)) - set(map(algebra.symbol, given))
            self.require(name for name in self.unvalued(used) if name not in given)

    def unvalued(self, expressions: Iterable[Expr]) -> list[str]:
        """The parameters without a value that these expressions need."""
        used = symbols_in(*expressions)
        exact = [self.exact[algebra.name_of(p)] for p in self.system.parameter_symbols if p in used]
        return sorted(map(algebra.name_of, symbols_in(*exact)))

    def require(self, names: Iterable[str]) -> None:
        """Ask for the values of `names`, if there are any."""
        found = []
        for quantity in map(self.system.quantities.__getitem__, names):
            name, what = quantity.name, "value" if quantity.kind == "param" else "initial value"
            hint = f"write `{name} = ...` in the spec, or give it with --set {name}=..."
            if quantity.kind == "memory":
                hint = f"what the chain remembers is undefined at the start; change the start, or --set {name}=..."
            found.append(Diagnostic(Code.NO_VALUE, f"`{name}` has no {what}", quantity.span, hint))
        if found:
            raise SpecError(*found)

    @cached_property
    def _plain_initial(self) -> Array | None:
        exact = [self.exact[name] for name in self.states]
        return np.array([to_float(value) for value in exact]) if all(value.is_Number for value in exact) else None

    def initial_at(self, start: float) -> Array:
        """The initial state for a run from `start`, on which a chain over an expression of time depends."""
        if self._plain_initial is not None:
            return self._plain_initial.copy()
        exact = [self.exact[name] for name in self.states]
        self.require(sorted(map(algebra.name_of, symbols_in(*exact) - {algebra.TIME})))
        at_start = Floats({algebra.TIME: np.float64(start)})
        return np.array([at_start.value(value) for value in exact], float)

    def number(self, expression: Expr) -> float:
        """The value of an expression of parameters."""
        self.require(self.unvalued([expression]))
        return float(
            Floats(dict(zip(self.system.parameter_symbols, self.parameter_vector, strict=True))).value(expression)
        )

    def unknown(self, name: Any, what: str, known: Iterable[str]) -> SpecError:
        return bad_request(f"there is no {what} `{name}`", choices(str(name), known, "names"))

    def _span(self) -> tuple[float, float] | None:
        return self.system.time and self._interval(self.system.time)

    def _interval(self, ends: tuple[Expr, Expr]) -> tuple[float, float] | None:
        known = Floats(dict(zip(self.system.parameter_symbols, self.parameter_vector, strict=True)))
        low, high = (float(known.value(end)) for end in ends)
        return (low, high) if math.isfinite(low) and math.isfinite(high) else None


def owners(models: Sequence[Model], name: str) -> list[int]:
    """Those in which a name can be set. If there is none, all: each can then say what is wrong with it."""
    found = []
    for k, model in enumerate(models):
        with suppress(DslpopError):
            if name in model.outline.arrays or model.settable(name):
                found.append(k)
    return found or list(range(len(models)))


def _restore(build: Callable[[Spec, Mapping[str, Expr]], System], spec: Spec, settings: dict[str, Expr]) -> Model:
    """Pickles of version 1.0.0 name this, `stages.recompile` and the syntax tree's classes where they are now."""
    return Model.of(build(spec, settings), settings)
