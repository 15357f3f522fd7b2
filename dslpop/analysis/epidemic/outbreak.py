"""All that the report says of an epidemic."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Expr, S

from dslpop.analysis import words
from dslpop.analysis.epidemic import final_size, formula, vocabulary
from dslpop.analysis.epidemic.disease_free import Population, State
from dslpop.analysis.epidemic.infected import guess, infections
from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Analysis, Epidemic
from dslpop.analysis.structure import reproduction
from dslpop.analysis.structure.transfers import Transfers
from dslpop.language.diagnostics import bad_request, choices
from dslpop.model.expressions import algebra
from dslpop.model.expressions.calculus import Derivatives
from dslpop.model.model import Model
from dslpop.model.system import Flow
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget, OutOfBudget
from dslpop.numerics.evaluator import symbols_in
from dslpop.numerics.floats import Floats
from dslpop.numerics.polynomials.rings import NotRational

_MOST_UNNAMED, _MOST_STATES = 40, 500  # looked at without a word of disease in the spec, and at all
_ROUNDING = 1e-9
_NO_FORMULA = (OutOfBudget, NotRational, algebra.Undefined, algebra.TooLarge)


class Undecided(Exception):
    """Its text says why there is no R0."""


class Matrices(NamedTuple):
    """What R0 is made of, in the parameters. A state's symbol stands for its initial value.

    `state` is the disease-free one, and `others` the Jacobian of the uninfected there. They hold only while the
    parameters in `off` are zero.
    """

    births: list[list[Expr]]
    net: list[list[Expr]]
    others: list[list[Expr]]
    state: State
    off: list[Expr]


def matrices(model: Model, report: Analysis) -> Matrices | None:
    """Behind the R0 of a report at the model's values. None if the disease-free state has no closed form."""
    assert report.epidemic
    budget = Budget(10)
    with suppress(Undecided, *_NO_FORMULA):
        group = named_states(model, report.epidemic.infected)
        return _Outbreak(Transfers(Problem.of(model), budget), group, budget).in_symbols(report)
    return None


def named_states(model: Model, infected: str | Sequence[str]) -> list[int]:
    """An indexed name stands for all its elements."""
    if isinstance(infected, str):
        infected = [name for name in _outside_brackets(infected) if name]
    found: set[int] = set()
    for name in infected:
        elements = model.system.arrays.get(name) or [str(name).replace(" ", "")]
        if name in model.states:
            elements = [name]
        if not set(elements) <= set(model.states):
            raise bad_request(f"there is no state `{name}` to be infected", choices(str(name), model.states, "states"))
        found.update(map(model.states.index, elements))
    if not found:
        raise bad_request("no infected state is named", "write, for example, --infected E,I")
    return sorted(found)


def _outside_brackets(text: str) -> Iterator[str]:
    depth, name = 0, ""
    for letter in text + ",":
        depth += (letter == "[") - (letter == "]")
        if letter == "," and depth <= 0:
            yield name.strip()
            name = ""
        else:
            name += letter
    yield name.removesuffix(",").strip()


def epidemic(problem: Problem, report: Analysis, named: list[int] | None, budget: Budget) -> Epidemic | str | None:
    """A text if it may be one, which says how to settle that."""
    model = problem.model
    is_expected = (
        bool(named) or vocabulary.speaks_of_disease(model) or vocabulary.has_infectious(model, range(problem.size))
    )
    if not is_expected and not 2 <= problem.size <= _MOST_UNNAMED:
        return None
    try:
        budget.afford(problem.size, _MOST_STATES)
        transfers = Transfers(problem, budget.part(3 if is_expected else 0.3))
    except OutOfBudget:
        if is_expected:
            raise
        return None
    if named:
        return _Outbreak(transfers, named, budget).described(report)
    if (found := guess(transfers)) and found.is_sure:
        return _Outbreak(transfers, found.infected, budget).described(report)
    if not (found or vocabulary.speaks_of_disease(model)):
        return None
    option = ",".join(dict.fromkeys(model.states[i].partition("[")[0] for i in found.infected)) if found else "E,I"
    return (
        "Whether this is an epidemic, and which states are infected, cannot be told from the spec. "
        f"If it is one, name them for R0, as in --infected {option}."
    )


class _Outbreak:
    def __init__(self, transfers: Transfers, group: list[int], budget: Budget) -> None:
        self.transfers, self.problem, self.group, self.budget = transfers, transfers.problem, group, budget
        self.names, self.slopes = self.problem.model.states, Derivatives(self.problem.symbols)
        self.infections = infections(transfers, group)
        self.people = Population(transfers, group, self.infections)
        infected, susceptible = (tuple(self.names[i] for i in part) for part in (group, sorted(self.people.sources)))
        hosts = frozenset(self.names[i] for i in self.people.touched | self.people.sources)
        self.found = Epidemic(infected, susceptible, hosts=hosts)

    def say(self, **fields: Any) -> None:
        self.found = replace(self.found, **fields)

    def note(self, text: str) -> None:
        self.say(notes=(*self.found.notes, text))

    def described(self, report: Analysis) -> Epidemic:
        try:
            self._work(report)
        except Undecided as why:
            self.say(reason=str(why))
        except OutOfBudget:
            self.say(reason="the system is too large")
        return self.found

    def _work(self, report: Analysis) -> None:
        problem, transfers = self.problem, self.transfers
        if problem.kind:
            raise Undecided(f"{problem.kind.reason}, and the next-generation matrix is for plain, constant rates")
        for i in self.group:
            if (rest := problem.valued(transfers.without(transfers.rates[i], self.group))) != 0:
                others = words.listed([self.names[j] for j in sorted(transfers.states_in(rest))])
                hint = f"; if that is by infected individuals in {others}, add them to --infected" if others else ""
                raise Undecided(f"{self.names[i]} changes even when nobody is infected{hint}")
        state = self._disease_free(report)
        cases, number, losses = self._split(state)
        self.say(new_cases={self.names[i]: problem.text(rate) for i, rate in cases.items() if rate != 0})
        written = self._formula(cases, state, number)
        self.say(formula=None if written is None else problem.text(written))
        if problem.missing:
            raise Undecided(
                f"{words.listed(problem.missing)} {'has' if len(problem.missing) == 1 else 'have'} no value"
            )
        if self._unknown_start(state):
            if written is None or symbols_in(problem.valued(written)):
                raise Undecided("it depends on the size of the population, which has no value")
        else:
            self.say(disease_free={self.names[i]: value for i, value in sorted(self._floats(state).items())})
        self.say(R0=number)
        if (susceptible := final_size.susceptibles(self.people, self.infections)) is not None:
            self._closed(cases, susceptible, 1 / np.linalg.eigvals(losses).real.min())

    def _unknown_start(self, state: State) -> bool:
        return bool(symbols_in(*map(self.problem.valued, state.values())))

    def _floats(self, state: State) -> dict[int, float]:
        """An initial value that is missing counts as 1; what is reported must then not depend on it."""
        values = Floats(self.transfers.present.known | dict.fromkeys(self.problem.symbols, np.float64(1)))
        return {i: float(values.value(value)) for i, value in state.items()}

    def _at(self, state: State) -> Floats:
        given = {self.problem.symbols[i]: np.float64(value) for i, value in self._floats(state).items()}
        return Floats(self.transfers.present.known | given)

    def _rows(self, rates: Mapping[int, Expr] | Sequence[Expr], among: list[int]) -> list[list[Expr]]:
        return [[self.slopes(rates[i]).get(self.problem.symbols[j], S.Zero) for j in among] for i in among]

    def _matrix(self, rates: Mapping[int, Expr] | Sequence[Expr], among: list[int], at: Floats) -> Array:
        self.budget.check()
        return np.array([[float(at.value(entry)) for entry in row] for row in self._rows(rates, among)], ndmin=2)

    def _is_settled(self, state: State) -> bool:
        """At rest with susceptibles, and not leaving that state while there is no infection."""
        values, at, among = self._floats(state), self._at(state), self.people.relevant
        if not all(math.isfinite(v) and (v >= 0 or i not in self.problem.species) for i, v in values.items()):
            return False
        if self.people.sources and not any(values.get(i) for i in self.people.sources):
            return False
        for i in among:
            terms = [float(at.value(term)) for term in sympy.Add.make_args(self.transfers.rates[i])]
            scale = sum(abs(at.value(slope * x)) for x, slope in self.slopes(self.transfers.rates[i]).items() if at(x))
            if not abs(sum(terms)) <= _ROUNDING * (sum(map(abs, terms)) + scale):
                return False
        if not among:
            return True
        jacobian = self._matrix(self.transfers.rates, among, at)
        if not np.isfinite(jacobian).all():
            return False
        roots, noise = np.linalg.eigvals(jacobian), _ROUNDING * np.abs(jacobian).max()
        return bool(((roots.real < -noise) | (np.abs(roots) <= noise)).all())

    def _solved(self, put: Callable[[Expr], Expr], seconds: float) -> State | None:
        with suppress(*_NO_FORMULA):
            return self.people.at_rest(put, self.budget.part(seconds))
        return None

    def _disease_free(self, report: Analysis) -> State:
        people = self.people
        if (state := self._solved(self.problem.valued, 2)) and self._is_settled(state):
            return state
        listed = [{i: sympy.Float(x, 17) for i, x in enumerate(e.state.values())} for e in report.equilibria]
        settled = [s for s in listed if all(s[i].is_zero for i in self.group) and self._is_settled(s)]
        if len(settled) > 1:
            raise Undecided("there are several stable disease-free states, and each has an R0 of its own")
        if settled:
            return settled[0]
        if self._is_settled(state := people.returned(people.touched)):
            return state
        raise Undecided("no state with susceptibles was found at which the population stays without the infection")

    def _flows(self) -> Iterator[tuple[Flow, bool]]:
        """What adds to the infected, each with whether it is an infection."""
        transfers, infecting = self.transfers, {id(infection.transfer) for infection in self.infections}
        for one in transfers.all:
            is_infection = id(one) in infecting
            moved = {j for i in one.sources if i in self.group for j in transfers.receivers(one, i)}
            for i in one.terms.keys() & set(self.group):
                added = [term for term in one.terms[i] if transfers.size(term) > 0 and i not in moved]
                if is_infection:
                    added = transfers.entering(one, i) if i in one.gains else []
                if added and self.problem.model.system.states[i].kind != "memory":
                    # The susceptibles need not be a state, so they go by no name.
                    used = (("", S.One),) if is_infection else ()
                    yield Flow(None, used, ((self.names[i], S.One),), sympy.Add(*added) * one.shape), is_infection

    def _split(self, state: State) -> tuple[dict[int, Expr], float, Array]:
        problem, at, flows = self.problem, self._at(state), list(self._flows())
        jacobian = self._matrix(self.transfers.rates, self.group, at)
        if not np.isfinite(jacobian).all():
            raise Undecided("the rates of the infected have no derivative at the disease-free state")
        offered = reproduction.choices(problem.model, self.group, problem.valued, [flow for flow, _ in flows])
        for k, cases in enumerate(offered):
            births = self._matrix(cases, self.group, at)
            if (number := reproduction.next_generation(births, jacobian)) is None:
                continue
            others = [flow.rate for flow, is_infection in flows if not is_infection]
            # What is of second order in the infected is in no split.
            if others := [rate for rate in others if any(at.value(slope) for slope in self.slopes(rate).values())]:
                counted = "counted" if k or not self.infections else "not counted"
                self.note(
                    f"The split is a choice: what adds to the infected without using up a susceptible is {counted} as "
                    f"new cases ({words.listed([problem.text(rate) for rate in others[:4]])}). Another split, or other "
                    "states in --infected, may give another R0, on the same side of 1."
                )
            return cases, number, births - jacobian
        raise Undecided(
            "the rates cannot be split into new cases and an infection that ends without them; "
            "check the infected states, which --infected names"
        )

    def _formula(self, cases: dict[int, Expr], state: State, number: float) -> Expr | None:
        """It is given only if it has the value of the matrix in doubles."""
        symbols, values = self.problem.symbols, self._floats(state)
        # A rate of zero, as of births, can leave another disease-free state than any other value does.
        off = {p: S.Zero for p in symbols_in(*self.transfers.rates) if self.problem.valued(p) == 0}
        is_forced = algebra.TIME in symbols_in(*self.transfers.rates)
        for fixed in [{}, off] if off and not is_forced else [off]:
            general = self._solved(algebra.Substitution(fixed), 1)
            if general and all(math.isclose(v, values.get(i, v)) for i, v in self._floats(general).items()):
                break
        else:
            # Then it may still be one in which the sizes cancel, as with frequency dependence.
            fixed, general = {}, {i: S.Zero for i in self.people.touched if not values.get(i)}
        with suppress(*_NO_FORMULA):
            put = algebra.Substitution({symbols[i]: value for i, value in general.items()} | fixed)
            births, net = (
                [list(map(put, row)) for row in self._rows(rates, self.group)]
                for rates in (cases, self.transfers.rates)
            )
            found = formula.radius(births, net, self.transfers.present, self.budget.part(1))
            if found is None or symbols_in(found) & {*symbols, algebra.TIME}:
                return None
            if math.isclose(self.transfers.present.value(found), number, rel_tol=_ROUNDING):
                if fixed:
                    self.note(
                        f"The formula is for {words.listed(sorted(f'{self.problem.text(p)} = 0' for p in fixed))}."
                    )
                return found
        return None

    def in_symbols(self, report: Analysis) -> Matrices | None:
        symbols, rates, state = self.problem.symbols, self.transfers.rates, self._disease_free(report)
        cases, values = self._split(state)[0], self._floats(state)
        start = np.array([*self._floats(dict(enumerate(self.people.start))).values()])
        self.people.start = list(symbols)

        def at(general: State, initial: Array) -> State:
            known = Floats(self.transfers.present.known | dict(zip(symbols, initial, strict=True)))
            return {i: float(known.value(x)) for i, x in general.items()}

        def are_same(one: State, other: State) -> bool:
            return all(math.isclose(x, other.get(i, math.nan)) for i, x in one.items())

        off = {p: S.Zero for p in symbols_in(*rates) if self.problem.valued(p) == 0}
        if not (found := self._solved(algebra.Substitution(off), 3)) or not are_same(at(found, start), values):
            return None
        # Without births the state depends on the start, and with the least of them it does not.
        other = (start + 1) * np.linspace(1.1, 1.7, len(start))
        general = self._solved(algebra.Substitution({}), 3) if off else None
        if general and are_same(at(general, other), at(found, other)):
            found, off = general, {}
        put = algebra.Substitution({symbols[i]: x for i, x in found.items()} | off)
        parts = (cases, self.group), (rates, self.group), (rates, self.people.relevant)
        births, net, others = ([list(map(put, row)) for row in self._rows(*part)] for part in parts)
        return Matrices(births, net, others, found, list(off))

    def _closed(self, cases: dict[int, Expr], susceptible: Expr, duration: float) -> None:
        people = self.people
        if not self._unknown_start(start := people.returned(self.group)):
            at = self._at(start)
            both = (self._matrix(rates, self.group, at) for rates in (cases, self.transfers.rates))
            self.say(R_initial=reproduction.next_generation(*both))
        try:
            self.say(final_size=final_size.final_size(people, susceptible, duration, self.budget.part(3)))
        except final_size.Unsettled as why:
            self.note(f"The final size is undecided: {why}.")
        except OutOfBudget:
            self.note("The final size is undecided: the budget ran out.")
