"""The symbolic part of the analysis, from the model to the texts of the report."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from sympy import S

from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Symbolic, SymbolicEquilibrium
from dslpop.analysis.symbolic import hurwitz, single, working
from dslpop.analysis.symbolic.entries import Entries
from dslpop.analysis.symbolic.pieces import Piece, pieces
from dslpop.analysis.symbolic.setting import Setting
from dslpop.analysis.symbolic.solutions import solve
from dslpop.model.expressions import algebra
from dslpop.model.expressions.calculus import Derivatives
from dslpop.numerics.budget import Budget, OutOfBudget
from dslpop.numerics.evaluator import nodes, symbols_in
from dslpop.numerics.polynomials import rings as P
from dslpop.numerics.polynomials.rings import NotRational, Ratio

SECONDS = 3.5
_MOST_STATES, _MOST_NODES = 8, 1500


def _assumptions(setting: Setting) -> Iterator[str]:
    for i, parameter in enumerate(setting.parameters, len(setting.states)):
        assumed, name = setting.space.assumed[i], setting.text(parameter)
        if i in setting.space.ranges_used and assumed.bounds:
            yield f"{setting.text(assumed.bounds[0])} <= {name} <= {setting.text(assumed.bounds[1])}"
        elif assumed.sign:
            yield f"{name} {'>' if assumed.sign > 0 else '<'}{'' if assumed.strict else '='} 0"


def _jacobian(setting: Setting) -> tuple[tuple[str, ...], ...]:
    derivatives = Derivatives(setting.states)
    return tuple(
        tuple(setting.text(derivatives(rate).get(x, S.Zero)) for x in setting.states)
        for rate in setting.steps or setting.rates
    )


def _nullclines(setting: Setting, i: int) -> Iterator[str]:
    """One for each factor of the rate that can be zero; solved for the last state that it is linear in."""
    space, size = setting.space, len(setting.states)
    rate = space(setting.rates[i]).top
    if rate.is_zero():
        yield "true"
    for factor in sorted(P.factors(rate, setting.budget), key=len):
        if space.depends(factor).isdisjoint(setting.states):
            continue
        if space.evident_sign(factor) and not factor.subs(dict.fromkeys(range(size), 0)).is_zero():
            continue
        inside_atoms = symbols_in(*(space.symbols[k] for k in P.variables(factor) if k >= size))
        if linear := [j for j, x in enumerate(setting.states) if factor.degrees()[j] == 1 and x not in inside_atoms]:
            rest, slope = P.coefficients(factor, linear[-1])
            yield f"{setting.text(setting.states[linear[-1]])} = {setting.text(space.tidy(Ratio.of(-rest, slope)))}"
        else:
            yield setting.zero_text(factor)


def _increases_if(setting: Setting) -> dict[str, str]:
    size = len(setting.states)
    pairs = zip(setting.model.states, setting.rates, strict=True) if size <= 2 else ()
    found = {name: working.increases_if(setting.space, setting.space(rate), size, setting.text) for name, rate in pairs}
    return {name: text for name, text in found.items() if text}


def _equilibria(setting: Setting) -> Iterator[tuple[SymbolicEquilibrium, int]]:
    space = setting.space
    if not symbols_in(*space.atoms).isdisjoint(setting.varying):
        if setting.piece.stand_ins:
            raise NotRational
        with suppress(NotRational, algebra.Undefined):
            if found := pieces(setting.rates, setting.states, setting.budget):
                yield from _piece_by_piece(setting, found)
                return
        if setting.steps or not len(setting.states) == len(setting.problem.species) == 1:
            raise NotRational
        yield from ((entry, 0) for entry in single.equilibria(space, setting.rates[0], setting.text))
        return
    equations = [space(expression).top for expression in setting.rates + setting.totals]
    nonzero = [space(guard).top for guard in setting.guards] + space.divisors
    solutions = solve(space, equations, nonzero, range(len(setting.states)))
    for solution in sorted(solutions, key=lambda s: [not s.is_zero(i) for i in setting.problem.species][::-1]):
        feasible = hurwitz.feasibility(solution, setting.problem.species, setting.ranged)
        if feasible.impossible:
            continue
        if not setting.piece.stand_ins:
            yield Entries(setting).entry(solution, feasible), solution.free
        elif entry := Entries(setting).in_piece(solution, feasible):
            yield entry, solution.free


def _piece_by_piece(setting: Setting, found: Sequence[Piece]) -> Iterator[tuple[SymbolicEquilibrium, int]]:
    entries: list[tuple[SymbolicEquilibrium, int]] = []
    species = [setting.model.states[i] for i in reversed(setting.problem.species)]
    cut_short = None
    try:
        for piece in found:
            own = Setting(setting.problem, setting.budget, piece)
            # One that lies on a corner is found from each side.
            entries += [pair for pair in _equilibria(own) if pair not in entries]
            setting.skipped += own.skipped
            setting.space.ranges_used |= own.space.ranges_used
    except OutOfBudget as error:
        cut_short = error
    yield from sorted(entries, key=lambda pair: [name in pair[0].present for name in species])
    if cut_short:
        raise cut_short


def in_symbols(problem: Problem, budget: Budget) -> tuple[Symbolic, list[str]]:
    """The findings, and the steps that were skipped."""
    fields: dict[str, Any] = {}
    system = problem.model.system
    if algebra.TIME in symbols_in(*system.rates, *(flow.rate for flow in system.flows)):  # say, forcing of size 0
        return Symbolic(), ["the analysis in symbols: at other parameter values the rates depend on time"]
    try:
        budget.afford(problem.size, _MOST_STATES)
        budget.afford(sum(1 for _ in nodes(problem.model.system.rates)), _MOST_NODES)
        setting = Setting(problem, budget)
    except (OutOfBudget, algebra.TooLarge):
        return Symbolic(), ["the analysis in symbols: the system is too large"]
    except algebra.Undefined as error:
        return Symbolic(), [f"the analysis in symbols: with derived parameters written out, the rates hold {error}"]
    try:
        fields["jacobian"] = _jacobian(setting)
        fields["nullclines"] = {name: tuple(_nullclines(setting, i)) for i, name in enumerate(problem.model.states)}
        fields["increases_if"] = _increases_if(setting)
        for entry, free in _equilibria(setting):
            key = "continua" if free else "equilibria"
            fields[key] = (*fields.get(key, ()), entry)
        fields["complete"] = True
    except NotRational:
        setting.skipped.append("equilibria in symbols: the rates are not quotients of polynomials in the states")
    except OutOfBudget:
        which = "further equilibria" if "equilibria" in fields else "equilibria"
        setting.skipped.append(f"{which} in symbols: no closed form was found within the budget")
    return Symbolic(assumptions=tuple(_assumptions(setting)), **fields), list(dict.fromkeys(setting.skipped))
