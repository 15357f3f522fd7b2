"""What the report says of one equilibrium in symbols: where it lies, when it exists and when it is stable."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

import sympy
from flint import fmpq
from sympy import S

from dslpop.analysis.results import PolynomialCondition, SymbolicEquilibrium
from dslpop.analysis.stability.local import dependent_states
from dslpop.analysis.symbolic import hurwitz, powers, reproduction, sections, working
from dslpop.analysis.symbolic.conditions import Conditions
from dslpop.analysis.symbolic.setting import Setting
from dslpop.analysis.symbolic.solutions import Solution
from dslpop.model.expressions import algebra
from dslpop.numerics.budget import Budget, OutOfBudget
from dslpop.numerics.evaluator import symbols_in
from dslpop.numerics.polynomials import rings as P
from dslpop.numerics.polynomials.rings import Ratio

_SECONDS_EACH = 2.5  # for the conditions at one equilibrium
_MOST_PRINTED = 3000  # terms
_MOST_EXPANDED = 40  # terms
_MOST_IN_PIECE = 300  # terms; there are many pieces, and they share one budget
_LONG = 120  # characters of a condition, past which it is also given in powers of one parameter


class Entries:
    def __init__(self, setting: Setting) -> None:
        self.setting, self.problem, self.space = setting, setting.problem, setting.space
        self.states, self.ranged, self.text = setting.states, setting.ranged, setting.text

    def in_piece(self, solution: Solution, feasible: Conditions) -> SymbolicEquilibrium | None:
        """None if it is another piece's to list, or lies outside this one for all values."""
        space, piece = self.space, self.setting.piece
        for corner, rates in self.setting.opened.items():
            slopes = (space(rate).derivative(space.symbols.index(piece.stand_ins[corner])) for rate in rates)
            if all(solution.put(slope).top.is_zero() for slope in slopes) == (corner in piece.chosen):
                return None
        margins = [solution.put(space(margin), zeros_only=True) for margin in piece.margins]
        inside = [margin for margin in margins if not solution.put(margin).top.is_zero()]
        where = Conditions(replace(solution, surd=None), self.ranged)
        where.require(map(where.reduce, inside))
        feasible.require([feasible.explicit(feasible.reduce(margin)) for margin in inside])
        if feasible.impossible or where.impossible:
            return None
        if len(inside) < len(margins):
            self.setting.skipped.append("the condition for stability of an equilibrium in symbols: it lies on a corner")
            return SymbolicEquilibrium(**self._position(solution, feasible))
        return replace(self.entry(solution, feasible), where=self._joined(where) if where.demands else None)

    def _position(self, solution: Solution, feasible: Conditions) -> dict[str, Any]:
        space, names = self.space, self.setting.model.states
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
                *map(self.setting.zero_text, solution.equations),
            )
        return fields

    def entry(self, solution: Solution, feasible: Conditions) -> SymbolicEquilibrium:
        space, fields = self.space, self._position(solution, feasible)
        whole, space.budget = space.budget, space.budget.part(_SECONDS_EACH)
        try:
            written = self._writer(solution) if self.setting.open else self.text
            fields["reproduction"] = tuple(reproduction.numbers(self.problem, solution, self.setting.put, written))
            fields |= self._stability(solution, feasible)
        except OutOfBudget:
            self.setting.skipped.append("the condition for stability of an equilibrium in symbols: it grew too large")
        finally:
            space.budget = whole
        return SymbolicEquilibrium(**fields)

    def _stability(self, solution: Solution, feasible: Conditions) -> dict[str, Any]:
        size = range(len(self.states))
        order = sorted(size, key=solution.is_zero)
        follows = dependent_states(
            [[fmpq(*Fraction(w.get(i, 0)).as_integer_ratio()) for i in order] for w in self.setting.weights], order
        )
        rates = {i: self.space(self.setting.rates[i]) for i in size}
        species, logarithms = self.problem.species, None
        if self.setting.steps:
            species = [i for i in species if self.problem.is_proportional[i]]
            kept = [i for i in size if i not in follows]
            logarithms = [k for k, i in enumerate(kept) if i in self.setting.logarithmic and solution.is_zero(i)]
        matrix = hurwitz.jacobian(solution, rates, species, follows)
        is_small = 0 < len(matrix) <= working.MOST_STATES
        names = tuple(self.setting.model.states[i] for i in size if i not in follows and is_small)
        try:
            most = _MOST_IN_PIECE if self.setting.piece.stand_ins else P.MOST_TERMS
            found = hurwitz.stability(solution, matrix, feasible, most, logarithms)
        except OutOfBudget:
            if not is_small or solution.free or self.setting.steps:
                raise
            return self._in_entries_alone(solution, matrix) | {"jacobian_states": names}
        explicit = found.explicit if found.explicit and self._is_printable(found.explicit) else None
        if solution.is_explicit and not explicit:
            self.setting.skipped.append("a condition for stability in the parameters alone: it grew too large")
        fields: dict[str, Any] = {"borderline": found.borderline}
        if found.explicit and not found.explicit.impossible and not (solution.free or self.setting.open):
            fields["stable_along"] = dict(self._along(found.explicit))
        # Writing out is limited by size alone, so that a slow machine does not lose what has been found.
        self.space.budget = Budget(math.inf, self.setting.budget.effort)
        if not (forms := list(filter(self._is_printable, found.at_state))):
            raise OutOfBudget
        fields["stable_if_at_state"] = self._shortest(forms)
        if any(form.impossible for form in found.at_state):
            fields["stable_if"] = "false"
        if explicit:
            fields["stable_if"] = self._in_parameters(solution, explicit, forms[0])
        with suppress(OutOfBudget):
            fields |= working.at(solution, matrix, self.ranged, self.text, logarithms) if is_small else {}
            fields["jacobian_states"] = names
        if len(fields.get("stable_if") or fields["stable_if_at_state"]) > _LONG and not solution.free:
            fields["stable_in_powers"] = None if self.setting.open else self._in_powers(solution, forms[-1])
            is_for_rates = is_small and logarithms is None
            if is_for_rates and (named := working.in_entries(solution, matrix, self._unmoved(solution), self.text)):
                fields["stable_in_entries"] = named[0]
        if found.frequency is not None and found.borderline:
            fields["frequency"] = self.text(sympy.Pow(solution.expression(found.frequency), S.Half, evaluate=False))
        return fields

    def _in_entries_alone(self, solution: Solution, matrix: hurwitz.Matrix) -> dict[str, Any]:
        """Where the test cannot be multiplied out, it is made on named entries, whose values then replace the names."""
        self.space.budget = Budget(math.inf, self.setting.budget.effort)
        if not (named := working.in_entries(solution, matrix, self._unmoved(solution), self.text)):
            raise OutOfBudget
        fields = working.at(solution, matrix, self.ranged, self.text)
        fields |= {"stable_in_entries": named[0], "stable_if_at_state": " and ".join(map(self.text, named[1]))}
        return fields | {
            "stable_if": " and ".join(map(self._writer(solution), named[1])) if solution.is_explicit else None
        }

    def _in_parameters(self, solution: Solution, explicit: Conditions, at_state: Conditions) -> str:
        """Multiplied out, a long condition is a sum of huge terms that cancel, and doubles get its sign wrong.

        So the states' formulas are put into the condition at the state, and left as they stand.
        """
        if explicit.impossible or explicit.terms <= _MOST_EXPANDED or solution.free:
            return explicit.text(self._writer(solution) if self.setting.open else self.text)
        return at_state.text(self._writer(solution))

    def _writer(self, solution: Solution) -> Callable[[Any], str]:
        """It puts the states' formulas in their place, also inside the corners that are left open."""
        values = (solution.expression(Ratio.of(x)) for x in self.space.gens)
        put = algebra.Substitution(dict(zip(self.states, values, strict=False)))
        put.known |= {symbol: put(corner) for symbol, corner in self.setting.open.items()}
        return lambda expression: self.problem.text(put(expression))

    def _shortest(self, forms: Sequence[Conditions]) -> str:
        """Printing takes most of the time, so a form with far more terms than another is not tried."""
        fewest = min(form.terms for form in forms)
        return min((self._joined(form) for form in forms if form.terms <= fewest + 100), key=len)

    def _is_printable(self, conditions: Conditions) -> bool:
        return conditions.impossible or conditions.terms <= _MOST_PRINTED * math.sqrt(self.setting.budget.effort)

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
                self.setting.skipped.append(
                    f"the values of {name} at which an equilibrium is stable: the budget ran out"
                )

    def _in_powers(self, solution: Solution, conditions: Conditions) -> PolynomialCondition | None:
        space, at = self.space, dict(self.space.present)
        if solution.is_explicit:
            state = [
                float(self.setting.values.value(solution.expression(Ratio.of(x))))
                for x in space.gens[: len(self.states)]
            ]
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
        others = range(len(self.states), len(self.states) + len(self.setting.parameters))
        return [i for i in (*self.ranged, *others) if i not in moving and space.symbols[i] not in in_atoms]

    def _feasible(self, solution: Solution, feasible: Conditions) -> str:
        """A divisor of unknown sign is taken to be nonzero without a word, unless it is zero at the present values."""
        space = self.space
        tested = [factor for _, factors in feasible.demands for factor in factors]
        divisors = solution.divisors()
        for guard in self.setting.guards:  # what the rates divide by
            divisors += P.factors(solution.put(space(guard)).top, space.budget)
        zero = [
            f"{self.text(space.tidy(Ratio.of(factor)))} != 0"
            for factor in divisors
            if factor not in tested and space.present.keys() >= set(P.variables(factor)) and not space.leaning(factor)
        ]
        return " and ".join([*dict.fromkeys(zero), self._joined(feasible)]).removesuffix(" and true")

    def _joined(self, conditions: Conditions) -> str:
        return conditions.text(self.text)
