"""The symbolic part of the analysis, from the model to the texts of the report."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any

import sympy
from flint import fmpq
from sympy import Expr, S

from dslpop.analysis.equilibria.conserved import relations
from dslpop.analysis.problem import Problem
from dslpop.analysis.results import PolynomialCondition, Symbolic, SymbolicEquilibrium
from dslpop.analysis.stability.local import dependent_states
from dslpop.analysis.symbolic import assumptions, hurwitz, powers, reproduction, sections, single, working
from dslpop.analysis.symbolic.conditions import Conditions
from dslpop.analysis.symbolic.solutions import Solution, solve
from dslpop.analysis.symbolic.space import Space
from dslpop.model.expressions import algebra
from dslpop.model.expressions.calculus import Derivatives
from dslpop.numerics.budget import Budget, OutOfBudget
from dslpop.numerics.evaluator import nodes, symbols_in
from dslpop.numerics.floats import Floats
from dslpop.numerics.polynomials import rings as P
from dslpop.numerics.polynomials.rings import NotRational, Ratio

SECONDS = 3.5
_SECONDS_EACH = 2.5  # for the conditions at one equilibrium
_MOST_STATES, _MOST_NODES = 8, 1500
_MOST_PRINTED = 3000  # terms
_MOST_EXPANDED = 40  # terms
_LONG = 120  # characters of a condition, past which it is also given in powers of one parameter


class _Work:
    def __init__(self, problem: Problem, budget: Budget) -> None:
        self.problem, self.model, self.budget = problem, problem.model, budget
        self.text, self.states = problem.text, problem.symbols
        self.put = assumptions.independent(self.model)
        self.rates = list(map(self.put, self.model.system.steady_rates))
        self.totals, self.weights = self._totals()
        guards = [self.put(guard.expression) for guard in self.model.system.guards if guard.must_be == "nonzero"]
        flows = [self.put(flow.rate) for flow in self.model.flows]
        used = symbols_in(*self.rates, *self.totals, *guards, *flows)
        assumed = {
            x: assumptions.POSITIVE if i in problem.nonnegative else assumptions.ANY for i, x in enumerate(self.states)
        }
        self.parameters = [p for p in self.model.system.parameter_symbols if p in used]
        assumed |= {p: assumptions.assumed(self.model, p) for p in self.parameters}
        self.space = space = Space(assumed, [*self.rates, *self.totals, *guards, *flows], budget)
        self.guards = guards
        self.values = Floats(dict(zip(self.model.system.parameter_symbols, self.model.parameter_vector, strict=True)))
        for i, symbol in enumerate(space.symbols[:-2]):
            if symbols_in(symbol).isdisjoint(self.states) and math.isfinite(value := float(self.values.value(symbol))):
                space.present[i] = fmpq(*Fraction(repr(value)).as_integer_ratio())
        self.ranged = [
            i for i, x in enumerate(space.symbols) if x in self.parameters and algebra.name_of(x) in self.model.ranges
        ]
        self.skipped: list[str] = []

    def _totals(self) -> tuple[list[Expr], list[dict[int, Fraction]]]:
        """Those that are conserved whatever the parameters, and whose initial value is given."""
        totals, weights = [], []
        quantities = self.model.system.quantities
        start = [self.model.settings.get(name, quantities[name].value) for name in self.model.states]
        shares = [dict.fromkeys(total.weights, Fraction(1)) for total in self.problem.totals if total.only_here]
        for found in relations(self.rates, self.budget) + shares if self.problem.totals else []:
            if all(start[i] is not None and quantities[self.model.states[i]].kind != "memory" for i in found):
                totals.append(
                    sympy.Add(*(algebra.rational(w) * (self.states[i] - self.put(start[i])) for i, w in found.items()))
                )
                weights.append(found)
        return totals, weights

    def assumptions(self) -> Iterator[str]:
        for i, parameter in enumerate(self.parameters, len(self.states)):
            assumed, name = self.space.assumed[i], self.text(parameter)
            if i in self.space.ranges_used and assumed.bounds:
                yield f"{self.text(assumed.bounds[0])} <= {name} <= {self.text(assumed.bounds[1])}"
            elif assumed.sign:
                yield f"{name} {'>' if assumed.sign > 0 else '<'}{'' if assumed.strict else '='} 0"

    def jacobian(self) -> tuple[tuple[str, ...], ...]:
        derivatives = Derivatives(self.states)
        return tuple(tuple(self.text(derivatives(rate).get(x, S.Zero)) for x in self.states) for rate in self.rates)

    def nullclines(self, i: int) -> Iterator[str]:
        """One for each factor of the rate that can be zero; solved for the last state that it is linear in."""
        space, size = self.space, len(self.states)
        rate = space(self.rates[i]).top
        if rate.is_zero():
            yield "true"
        for factor in sorted(P.factors(rate, self.budget), key=len):
            if space.depends(factor).isdisjoint(self.states):
                continue
            if space.evident_sign(factor) and not factor.subs(dict.fromkeys(range(size), 0)).is_zero():
                continue
            inside_atoms = symbols_in(*(space.symbols[k] for k in P.variables(factor) if k >= size))
            if linear := [j for j, x in enumerate(self.states) if factor.degrees()[j] == 1 and x not in inside_atoms]:
                rest, slope = P.coefficients(factor, linear[-1])
                yield f"{self.text(self.states[linear[-1]])} = {self.text(space.tidy(Ratio.of(-rest, slope)))}"
            else:
                yield self._is_zero(factor)

    def increases_if(self) -> dict[str, str]:
        size = len(self.states)
        pairs = zip(self.model.states, self.rates, strict=True) if size <= 2 else ()
        found = {name: working.increases_if(self.space, self.space(rate), size, self.text) for name, rate in pairs}
        return {name: text for name, text in found.items() if text}

    def _is_zero(self, poly: P.Poly) -> str:
        return f"{self.text(self.space.tidy(Ratio.of(poly)).as_coeff_Mul()[1])} = 0"

    def equilibria(self) -> Iterator[tuple[SymbolicEquilibrium, int]]:
        space = self.space
        if not symbols_in(*space.atoms).isdisjoint(self.states):
            if not len(self.states) == len(self.problem.species) == 1:
                raise NotRational
            yield from ((entry, 0) for entry in single.equilibria(space, self.rates[0], self.text))
            return
        equations = [space(expression).top for expression in self.rates + self.totals]
        nonzero = [space(guard).top for guard in self.guards] + space.divisors
        solutions = solve(space, equations, nonzero, range(len(self.states)))
        for solution in sorted(solutions, key=lambda s: [not s.is_zero(i) for i in self.problem.species][::-1]):
            feasible = hurwitz.feasibility(solution, self.problem.species, self.ranged)
            if not feasible.impossible:
                yield self._entry(solution, feasible), solution.free

    def _entry(self, solution: Solution, feasible: Conditions) -> SymbolicEquilibrium:
        space, names = self.space, self.model.states
        values = [solution.expression(Ratio.of(space.gens[i])) for i in range(len(names))]
        implicit = {self.states[i] for i in solution.unsolved} if not solution.is_explicit else set()
        fields: dict[str, Any] = {
            "state": {
                name: None if symbols_in(v) & implicit else self.text(v) for name, v in zip(names, values, strict=True)
            },
            "feasible_if": self._feasible(solution, feasible) if solution.is_explicit else None,
            "stable_if": None,
            "present": tuple(names[i] for i in self.problem.species if not solution.is_zero(i)),
        }
        fields["root"] = solution.surd and solution.surd.which
        if solution.equations:
            tied = [
                i for i in solution.values if not symbols_in(space.tidy(solution.values[i])).isdisjoint(self.states)
            ]
            fields["defined_by"] = (
                *(f"{self.text(self.states[i])} = {self.text(space.tidy(solution.values[i]))}" for i in sorted(tied)),
                *map(self._is_zero, solution.equations),
            )
        whole, space.budget = space.budget, space.budget.part(_SECONDS_EACH)
        try:
            fields["reproduction"] = tuple(reproduction.numbers(self.problem, solution, self.put))
            fields |= self._stability(solution, feasible)
        except OutOfBudget:
            self.skipped.append("the condition for stability of an equilibrium in symbols: it grew too large")
        finally:
            space.budget = whole
        return SymbolicEquilibrium(**fields)

    def _stability(self, solution: Solution, feasible: Conditions) -> dict[str, Any]:
        size = range(len(self.states))
        order = sorted(size, key=solution.is_zero)
        follows = dependent_states(
            [[fmpq(*Fraction(w.get(i, 0)).as_integer_ratio()) for i in order] for w in self.weights], order
        )
        rates = {i: self.space(self.rates[i]) for i in size}
        matrix = hurwitz.jacobian(solution, rates, self.problem.species, follows)
        found = hurwitz.stability(solution, matrix, feasible)
        explicit = found.explicit if found.explicit and self._is_printable(found.explicit) else None
        if solution.is_explicit and not explicit:
            self.skipped.append("a condition for stability in the parameters alone: it grew too large")
        fields: dict[str, Any] = {"borderline": found.borderline}
        if found.explicit and not found.explicit.impossible and not solution.free:
            fields["stable_along"] = dict(self._along(found.explicit))
        # Writing out is limited by size alone, so that a slow machine does not lose what has been found.
        self.space.budget = Budget(math.inf, self.budget.effort)
        if not (forms := list(filter(self._is_printable, found.at_state))):
            raise OutOfBudget
        fields["stable_if_at_state"] = self._shortest(forms)
        if any(form.impossible for form in found.at_state):
            fields["stable_if"] = "false"
        if explicit:
            fields["stable_if"] = self._in_parameters(solution, explicit, forms[0])
        is_small = 0 < len(matrix) <= working.MOST_STATES
        with suppress(OutOfBudget):
            fields |= working.at(solution, matrix, self.ranged, self.text) if is_small else {}
            fields["jacobian_states"] = tuple(self.model.states[i] for i in size if i not in follows and is_small)
        if len(fields.get("stable_if") or fields["stable_if_at_state"]) > _LONG and not solution.free:
            fields["stable_in_powers"] = self._in_powers(solution, forms[-1])
            if is_small:
                fields["stable_in_entries"] = working.in_entries(solution, matrix, self._unmoved(solution), self.text)
        if found.frequency is not None and found.borderline:
            fields["frequency"] = self.text(sympy.Pow(solution.expression(found.frequency), S.Half, evaluate=False))
        return fields

    def _in_parameters(self, solution: Solution, explicit: Conditions, at_state: Conditions) -> str:
        """Multiplied out, a long condition is a sum of huge terms that cancel, and doubles get its sign wrong.

        So the states' formulas are put into the condition at the state, and left as they stand.
        """
        if explicit.impossible or explicit.terms <= _MOST_EXPANDED or solution.free:
            return self._joined(explicit)
        values = (solution.expression(Ratio.of(x)) for x in self.space.gens)
        put = algebra.Substitution(dict(zip(self.states, values, strict=False)))
        return at_state.text(lambda inequality: self.text(put(inequality)))

    def _shortest(self, forms: Sequence[Conditions]) -> str:
        """Printing takes most of the time, so a form with far more terms than another is not tried."""
        fewest = min(form.terms for form in forms)
        return min((self._joined(form) for form in forms if form.terms <= fewest + 100), key=len)

    def _is_printable(self, conditions: Conditions) -> bool:
        return conditions.impossible or conditions.terms <= _MOST_PRINTED * math.sqrt(self.budget.effort)

    def _along(self, conditions: Conditions) -> Iterator[tuple[str, tuple[tuple[float, float], ...]]]:
        for i in self.ranged:
            name = algebra.name_of(self.space.symbols[i])
            try:
                if (intervals := sections.intervals(conditions, i)) is not None:
                    # A condition that was simplified within the declared range says nothing outside it.
                    bounds = self.space.assumed[i].bounds if i in self.space.ranges_used else None
                    low, high = map(float, bounds or (-math.inf, math.inf))
                    yield name, tuple((max(a, low), min(b, high)) for a, b in intervals if a < high and b > low)
            except OutOfBudget:
                self.skipped.append(f"the values of {name} at which an equilibrium is stable: the budget ran out")

    def _in_powers(self, solution: Solution, conditions: Conditions) -> PolynomialCondition | None:
        space, at = self.space, dict(self.space.present)
        if solution.is_explicit:
            state = [float(self.values.value(solution.expression(Ratio.of(x)))) for x in space.gens[: len(self.states)]]
            if all(map(math.isfinite, state)) and all(state[i] >= 0 for i in self.problem.species):
                at |= {i: fmpq(*value.as_integer_ratio()) for i, value in enumerate(state)}
        found = (powers.in_powers(conditions, i, at, self.text) for i in self._unmoved(solution))
        return next(filter(None, found), None)

    def _unmoved(self, solution: Solution) -> list[int]:
        """The parameters that do not move it, those with a range first."""
        space = self.space
        parts = [part for value in solution.values.values() for part in (value.top, value.bottom)]
        moving = set(P.variables(space.context.constant(1), *parts, *solution.equations))
        in_atoms = symbols_in(*space.atoms)
        others = range(len(self.states), len(self.states) + len(self.parameters))
        return [i for i in (*self.ranged, *others) if i not in moving and space.symbols[i] not in in_atoms]

    def _feasible(self, solution: Solution, feasible: Conditions) -> str:
        """A divisor of unknown sign is taken to be nonzero without a word, unless it is zero at the present values."""
        space = self.space
        tested = [factor for _, factors in feasible.demands for factor in factors]
        divisors = solution.divisors()
        for guard in self.guards:  # what the rates divide by
            divisors += P.factors(solution.put(space(guard)).top, space.budget)
        zero = [
            f"{self.text(space.tidy(Ratio.of(factor)))} != 0"
            for factor in divisors
            if factor not in tested and space.present.keys() >= set(P.variables(factor)) and not space.leaning(factor)
        ]
        return " and ".join([*dict.fromkeys(zero), self._joined(feasible)]).removesuffix(" and true")

    def _joined(self, conditions: Conditions) -> str:
        return conditions.text(self.text)


def in_symbols(problem: Problem, budget: Budget) -> tuple[Symbolic, list[str]]:
    """The findings, and the steps that were skipped."""
    fields: dict[str, Any] = {}
    system = problem.model.system
    if algebra.TIME in symbols_in(*system.rates, *(flow.rate for flow in system.flows)):  # say, forcing of size 0
        return Symbolic(), ["the analysis in symbols: at other parameter values the rates depend on time"]
    try:
        budget.afford(problem.size, _MOST_STATES)
        budget.afford(sum(1 for _ in nodes(problem.model.system.rates)), _MOST_NODES)
        work = _Work(problem, budget)
    except (OutOfBudget, algebra.TooLarge):
        return Symbolic(), ["the analysis in symbols: the system is too large"]
    except algebra.Undefined as error:
        return Symbolic(), [f"the analysis in symbols: with derived parameters written out, the rates hold {error}"]
    try:
        fields["jacobian"] = work.jacobian()
        fields["nullclines"] = {name: tuple(work.nullclines(i)) for i, name in enumerate(problem.model.states)}
        fields["increases_if"] = work.increases_if()
        for entry, free in work.equilibria():
            key = "continua" if free else "equilibria"
            fields[key] = (*fields.get(key, ()), entry)
        fields["complete"] = True
    except NotRational:
        work.skipped.append("equilibria in symbols: the rates are not quotients of polynomials in the states")
    except OutOfBudget:
        which = "further equilibria" if "equilibria" in fields else "equilibria"
        work.skipped.append(f"{which} in symbols: no closed form was found within the budget")
    return Symbolic(assumptions=tuple(work.assumptions()), **fields), list(dict.fromkeys(work.skipped))
