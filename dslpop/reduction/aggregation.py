"""Aggregation of variables: the slow model that is left when the flows marked `fast` are at their equilibrium."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
import sympy
from flint import fmpq
from sympy import Expr, S

from dslpop.analysis.equilibria.conserved import relations
from dslpop.analysis.stability.local import dependent_states
from dslpop.analysis.symbolic import assumptions, hurwitz
from dslpop.analysis.symbolic.conditions import Conditions
from dslpop.analysis.symbolic.solutions import Solution, solve
from dslpop.analysis.symbolic.space import Space
from dslpop.errors import DslpopError
from dslpop.language.diagnostics import bad_request
from dslpop.model.expressions import algebra
from dslpop.model.expressions.calculus import Derivatives
from dslpop.model.model import Model
from dslpop.numerics.budget import Budget, OutOfBudget
from dslpop.numerics.evaluator import symbols_in
from dslpop.numerics.floats import Floats
from dslpop.numerics.polynomials.rings import Ratio
from dslpop.reduction import migration

_log = logging.getLogger(__name__)

_SECONDS = 20.0
_TRIALS = 200
_MOST_WRITTEN_OUT = 3  # patches, whose shares are then short
_PROVED = "proved unique and stable where all species are present"


class NotReducible(DslpopError):
    """The fast flows have no equilibrium that is unique, stable and known in closed form."""


@dataclass(frozen=True)
class Aggregation:
    """`totals` has the weights of the fast states in each new state, and `shares` each fast state in terms of those."""

    totals: dict[str, dict[str, Expr]]
    shares: dict[str, Expr]
    basis: str
    steps: dict[str, Expr] = field(default_factory=dict)  # named parts of the shares


def aggregate(model: Model, effort: float = 1.0) -> Aggregation:
    rates: dict[str, Expr] = {}
    for flow in (flow for flow in model.flows if flow.fast):
        for sign, side in ((-1, flow.sources), (1, flow.targets)):
            for name, weight in side:
                rates[name] = rates.get(name, S.Zero) + sign * weight * flow.rate
    rates = {name: rates[name] for name in model.states if rates.get(name, S.Zero) != 0}
    if not rates:
        raise bad_request("no flow is marked `fast`, so there is nothing to aggregate", "write `fast x -> y @ m*x`")
    try:
        return _Fast(model, rates, Budget(_SECONDS, effort)).aggregation()
    except OutOfBudget:
        raise NotReducible("the equilibrium of the fast flows could not be solved for within the budget") from None


class _Fast:
    def __init__(self, model: Model, rates: dict[str, Expr], budget: Budget) -> None:
        self.model, self.names, self.rates = model, list(rates), list(rates.values())
        self.states = list(map(algebra.symbol, rates))
        self.weights = relations(self.rates, budget)
        self.sums = [sympy.Add(*(algebra.rational(w) * self.states[i] for i, w in ws.items())) for ws in self.weights]
        self.total_names = list(self._total_names())
        self.species = [i for i, name in enumerate(self.names) if name in model.species]
        assumed = {
            x: self._assumed(x) for x in [*self.states, *sorted(symbols_in(*self.rates) - set(self.states), key=str)]
        }
        for name, weights in zip(self.total_names, self.weights, strict=True):
            positive = all(w > 0 and i in self.species for i, w in weights.items())
            assumed[algebra.symbol(name)] = assumptions.POSITIVE if positive else assumptions.ANY
        self.space = Space(assumed, self.rates, budget)
        self.text = model.system.notation.text

    def _assumed(self, x: sympy.Symbol) -> assumptions.Assumption:
        kind = "time" if x == algebra.TIME else self.model.system.quantities[algebra.name_of(x)].kind
        if kind == "param":
            return assumptions.assumed(self.model, x)
        return assumptions.POSITIVE if kind == "species" else assumptions.ANY

    def _total_names(self) -> Iterator[str]:
        """A total takes the name of a let that equals it, and is scaled to match."""
        for k in range(len(self.sums)):
            name = self._adopt_let(k)
            if name is None:
                name = "total" if len(self.sums) == 1 else f"total{k + 1}"
                while name in self.model.system.outputs:
                    name += "_"
            yield name

    def _adopt_let(self, k: int) -> str | None:
        first = min(self.weights[k])
        for name, value in self.model.system.lets.items():
            if value.is_Add and (ratio := value.coeff(self.states[first])).is_Rational and ratio:
                ratio /= algebra.rational(self.weights[k][first])
                if value == ratio * self.sums[k]:
                    self.sums[k] = value
                    self.weights[k] = {i: w * Fraction(ratio.p, ratio.q) for i, w in self.weights[k].items()}
                    return name
        return None

    def aggregation(self) -> Aggregation:
        space = self.space
        if not symbols_in(*space.atoms).isdisjoint(self.states):
            raise NotReducible("the fast rates are not quotients of polynomials in the states that they change")
        if by_steps := self._migration():
            return by_steps
        held = [total - algebra.symbol(name) for total, name in zip(self.sums, self.total_names, strict=True)]
        equations = [space(expression).top for expression in self.rates + held]
        found = [
            (s, hurwitz.feasibility(s, self.species, []))
            for s in solve(space, equations, space.divisors, range(len(self.states)))
        ]
        found = [(solution, feasible) for solution, feasible in found if not feasible.impossible]
        if any(solution.free for solution, _ in found):
            raise NotReducible("the fast flows have a continuum of equilibria for given totals, not a single one")
        if not all(solution.is_explicit for solution, _ in found):
            raise NotReducible(
                "the equilibrium of the fast flows has no closed form: it needs a root of degree 3 or more"
            )
        # What the signs alone leave open is tried at many states.
        trials = self._trials()
        holds = [
            np.all([np.broadcast_to(c is S.true or trials.value(c), _TRIALS) for c in f.expression()], axis=0)
            for _, f in found
        ]
        proved = len(found) == 1 and not found[0][1].own
        found, holds = [pair for pair, h in zip(found, holds, strict=True) if h.any()], [h for h in holds if h.any()]
        if len(found) != 1 or not holds[0].all():
            raise NotReducible(self._not_unique(found))
        ((solution, feasible),) = found
        shares = [solution.expression(Ratio.of(space.gens[i])) for i in range(len(self.states))]
        if not all(np.isfinite(trials.value(share)).all() for share in shares):
            raise NotReducible("at the present values the fast flows have no single equilibrium for given totals")
        if not (self._is_stable(solution, feasible) and proved):
            self._try_stability(trials, shares)
            basis = f"unique and stable at the present values in {_TRIALS} random states, which is no proof"
        else:
            basis = _PROVED
        return Aggregation(self._totals(), dict(zip(self.names, shares, strict=True)), basis)

    def _totals(self) -> dict[str, dict[str, Expr]]:
        totals = [{self.names[i]: algebra.rational(w) for i, w in weights.items()} for weights in self.weights]
        return dict(zip(self.total_names, totals, strict=True))

    def _migration(self) -> Aggregation | None:
        """Where the totals are large, separate sets of patches, with positive per-capita rates that connect each."""
        space, groups = self.space, [sorted(weights) for weights in self.weights]
        apart = sorted(i for group in groups for i in group) == list(range(len(self.states)))
        if not apart or max(map(len, groups)) <= _MOST_WRITTEN_OUT or any(set(w.values()) != {1} for w in self.weights):
            return None
        rows = list(map(Derivatives(self.states), self.rates))
        empty = dict.fromkeys(self.states, S.Zero)
        linear = symbols_in(*(slope for row in rows for slope in row.values())).isdisjoint(self.states)
        if not linear or any(algebra.substitute(rate, empty) != 0 for rate in self.rates):
            return None
        steps: dict[str, Expr] = {}
        shares: dict[str, Expr] = {}

        def named(hint: str, value: Expr) -> Expr:
            if value.is_Atom:
                return value
            name = re.sub(r"\W", "", hint)
            while name in steps or name in self.model.system.outputs or name in self.total_names:
                name += "_"
            steps[name] = value
            return algebra.symbol(name)

        for total, group in zip(self.total_names, groups, strict=True):
            place = {self.states[i]: k for k, i in enumerate(group)}
            if any(x not in place for i in group for x in rows[i]):
                return None
            moves = {(place[x], k): space(r) for k, i in enumerate(group) for x, r in rows[i].items() if place[x] != k}
            if not migration.connects(space, len(group), moves):
                return None
            parts = {
                self.names[i]: named(f"weight_{self.names[i]}", space.tidy(Ratio.of(weight)))
                for i, weight in zip(group, migration.weights(space, len(group), moves), strict=True)
            }
            whole = named("weights", sympy.Add(*parts.values()))
            shares |= {name: algebra.symbol(total) * part / whole for name, part in parts.items()}
        return Aggregation(self._totals(), shares, _PROVED, steps)

    def _not_unique(self, found: list[tuple[Solution, Conditions]]) -> str:
        if len(found) > 1:
            return f"the fast flows have {len(found)} feasible equilibria for given totals, and not a single one"
        where = f" unless {' and '.join(map(self.text, found[0][1].expression()))}" if found else ""
        return f"the fast flows have no feasible equilibrium{where}"

    def _follows(self) -> dict[int, dict[int, fmpq]]:
        order = range(len(self.states))
        return dependent_states(
            [[fmpq(*Fraction(w.get(i, 0)).as_integer_ratio()) for i in order] for w in self.weights], order
        )

    def _is_stable(self, solution: Solution, feasible: Conditions) -> bool:
        space, size = self.space, range(len(self.states))
        rates = {i: space(self.rates[i]) for i in size}
        slopes = {(i, j): rates[i].derivative(j) for i in size for j in size}
        linear = not any(space.depends(s.top + s.bottom) & set(self.states) for s in slopes.values())
        moving = all(s.top.is_zero() or space.weak_sign(s) > 0 for (i, j), s in slopes.items() if i != j)
        if (
            linear
            and moving
            and all(any(w.get(i, 0) > 0 for w in self.weights) for i in size)
            and all(min(w.values()) > 0 for w in self.weights)
        ):
            return True  # migration that loses nobody: by Perron and Frobenius, a unique equilibrium attracts
        try:
            found = hurwitz.stability(
                solution, hurwitz.jacobian(solution, rates, self.species, self._follows()), feasible
            )
        except OutOfBudget:
            _log.info("the stability of the fast flows is only tried at random states: the proof ran out of budget")
            return False
        return bool(found.explicit and not found.explicit.impossible and not found.explicit.own)

    def _trials(self) -> Floats:
        random, model = np.random.default_rng(0), self.model
        leaves: dict[Any, Any] = dict(
            zip(model.system.parameter_symbols, np.nan_to_num(model.parameter_vector, nan=1), strict=True)
        )
        for x in (*model.system.state_symbols, algebra.TIME):
            leaves[x] = 10 ** random.uniform(-2, 2, _TRIALS)
        totals = {
            algebra.symbol(name): Floats(leaves).value(total)
            for name, total in zip(self.total_names, self.sums, strict=True)
        }
        return Floats({x: value for x, value in leaves.items() if x not in self.states} | totals)

    def _try_stability(self, trials: Floats, shares: list[Expr]) -> None:
        at = Floats(
            {x: v for x, v in trials.known.items() if x.is_Symbol}
            | {x: trials.value(s) for x, s in zip(self.states, shares, strict=True)}
        )
        rows = map(Derivatives(self.states), self.rates)
        jacobian = np.array(
            [[np.broadcast_to(at.value(row.get(x, S.Zero)), _TRIALS) for x in self.states] for row in rows]
        )
        follows = self._follows()
        kept = [i for i in range(len(self.states)) if i not in follows]
        lift = np.array([[float(follows.get(i, {i: 1}).get(j, 0)) for j in kept] for i in range(len(self.states))])
        reduced = np.moveaxis(jacobian, 2, 0)[:, kept] @ lift
        if not (np.isfinite(reduced).all() and np.linalg.eigvals(reduced).real.max() < 0):
            raise NotReducible("the equilibrium of the fast flows is not stable in every state")
