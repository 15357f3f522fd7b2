"""What the analysis in symbols starts from."""

import math
from fractions import Fraction
from typing import Any

import sympy
from flint import fmpq
from sympy import Expr

from dslpop.analysis.equilibria.conserved import relations
from dslpop.analysis.problem import Problem
from dslpop.analysis.symbolic import assumptions
from dslpop.analysis.symbolic.pieces import Piece
from dslpop.analysis.symbolic.space import Space
from dslpop.model.expressions import algebra
from dslpop.model.expressions.structure import log_growth
from dslpop.numerics.budget import Budget
from dslpop.numerics.evaluator import symbols_in
from dslpop.numerics.floats import Floats
from dslpop.numerics.polynomials import rings as P
from dslpop.numerics.polynomials.rings import Ratio


class Setting:
    """The rates, totals and assumptions of a model, or of one smooth piece of it."""

    def __init__(self, problem: Problem, budget: Budget, piece: Piece | None = None) -> None:
        self.problem, self.model, self.budget, self.piece = problem, problem.model, budget, piece or Piece()
        self.states, self._independent = problem.symbols, assumptions.independent(self.model)
        self.open = self.piece.open
        self.whole = list(map(self._independent, self.model.system.steady_rates))
        # A step x*exp(g) has the fixed points of the rate x*g; and where x is present, its slopes too.
        self.steps = list(map(self._independent, self.model.system.rates)) if self.model.system.discrete else []
        growths = {i: log_growth(step, self.states[i], self.states) for i, step in enumerate(self.steps)}
        self.logarithmic = {i: g for i, g in growths.items() if g is not None}
        self.whole = [
            self.states[i] * self.logarithmic[i] if i in self.logarithmic else x for i, x in enumerate(self.whole)
        ]
        self.rates = list(map(self.piece.smooth, self.whole))
        self.totals, self.weights = self._totals()
        divisors = (guard.expression for guard in self.model.system.guards if guard.must_be == "nonzero")
        # Time may have cancelled in the rates.
        guards = [self.put(x) for x in divisors if algebra.TIME not in symbols_in(x)]
        flows = [self.put(flow.rate) for flow in self.model.flows]
        used = symbols_in(*self.whole, *self.totals, *guards, *flows)
        assumed = {
            x: assumptions.POSITIVE if i in problem.nonnegative else assumptions.ANY for i, x in enumerate(self.states)
        }
        self.parameters = [p for p in self.model.system.parameter_symbols if p in used]
        assumed |= {p: assumptions.assumed(self.model, p) for p in self.parameters}
        assumed |= dict.fromkeys(self.piece.stand_ins.values(), assumptions.ANY)
        # By corner, the rates with that one left open.
        self.opened = {own: [self.piece.smooth(rate, own) for rate in self.whole] for own in self.piece.stand_ins}
        others = [*self.piece.margins, *(rate for rates in self.opened.values() for rate in rates)]
        self.space = space = Space(assumed, [*self.rates, *self.totals, *guards, *flows, *others], budget)
        self.guards = guards
        self.values = Floats(dict(zip(self.model.system.parameter_symbols, self.model.parameter_vector, strict=True)))
        self.varying = {*self.states, *self.piece.stand_ins.values()}
        for i, symbol in enumerate(space.symbols[:-2]):
            if symbols_in(symbol).isdisjoint(self.varying) and math.isfinite(value := float(self.values.value(symbol))):
                space.present[i] = fmpq(*Fraction(repr(value)).as_integer_ratio())
        self.ranged = [
            i for i, x in enumerate(space.symbols) if x in self.parameters and algebra.name_of(x) in self.model.ranges
        ]
        self.skipped: list[str] = []

    def put(self, expression: Expr) -> Expr:
        return self.piece.smooth(self._independent(expression))

    def text(self, expression: Any) -> str:
        return self.problem.text(algebra.substitute(expression, self.open) if self.open else expression)

    def _totals(self) -> tuple[list[Expr], list[dict[int, Fraction]]]:
        """Those that are conserved whatever the parameters, and whose initial value is given."""
        totals, weights = [], []
        quantities = self.model.system.quantities
        start = [self.model.settings.get(name, quantities[name].value) for name in self.model.states]
        shares = [dict.fromkeys(total.weights, Fraction(1)) for total in self.problem.totals if total.only_here]
        for found in relations(self.whole, self.budget) + shares if self.problem.totals else []:
            if all(start[i] is not None and quantities[self.model.states[i]].kind != "memory" for i in found):
                totals.append(
                    sympy.Add(*(algebra.rational(w) * (self.states[i] - self.put(start[i])) for i, w in found.items()))
                )
                weights.append(found)
        return totals, weights

    def zero_text(self, poly: P.Poly) -> str:
        return f"{self.text(self.space.tidy(Ratio.of(poly)).as_coeff_Mul()[1])} = 0"
