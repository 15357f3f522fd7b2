"""How many an outbreak reaches in a closed population."""

from collections.abc import Sequence

import numpy as np
from sympy import Add, Expr, Mul

from dslpop.analysis.epidemic.disease_free import Population
from dslpop.analysis.epidemic.infected import Infection
from dslpop.analysis.structure.transfers import cancel
from dslpop.engine.results import SimulationError
from dslpop.engine.simulate import simulate
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget
from dslpop.numerics.floats import Floats

_OVER = 1e-10  # the infected who are left, as a share of all cases
_AGREED = 1e-7
_MOST_STEPS = 200_000


class Unsettled(Exception):
    """Its text says why there is no final size."""


def susceptibles(people: Population, found: Sequence[Infection]) -> Expr | None:
    """Their number, if infection is all that changes it, so that its fall counts the cases."""
    transfers, symbols = people.transfers, people.transfers.problem.symbols
    if found and all(one.sources and set(one.sources) <= one.transfer.net.keys() for one in found):
        signs, number = dict.fromkeys(people.sources, 1), Add(*(symbols[i] for i in people.sources))
    else:
        rooms = {f for one in found for f in Mul.make_args(one.transfer.shape) if f.is_Add}
        if people.sources or len(rooms) != 1:
            return None
        number = rooms.pop()
        signs = dict.fromkeys(transfers.states_in(number), -1)
        if not all(-symbols[i] in number.args for i in signs):
            return None
    targets = {id(one.transfer): one.targets for one in found}
    for one in transfers.all:
        changes = [sign * float(transfers.present.value(one.weight(i))) for i, sign in signs.items()]
        if not cancel([*changes, *(float(transfers.present.value(one.weight(i))) for i in targets.get(id(one), ()))]):
            return None
    return number


def final_size(people: Population, susceptible: Expr, duration: float, budget: Budget) -> float:
    """The share of the population that is ever infected, with the first cases. `duration` is that of an infection."""
    problem, rates = people.transfers.problem, people.transfers.rates
    if (start := problem.start) is None:
        raise Unsettled("a state has no initial value")
    if not start[people.group].any():
        raise Unsettled("nobody is infected at the start")

    def escaping(state: Array) -> float:
        given = dict(zip(problem.symbols, state, strict=True))
        return float(Floats(people.transfers.present.known | given).value(susceptible))

    hosts = [i for i in people.group if i in people.origins]
    bystanders = [i for i in problem.species if rates[i] == 0]
    others = (
        {*people.origins, *bystanders} - people.sources if people.sources else people.transfers.states_in(susceptible)
    )
    everybody = escaping(start) + start[sorted(others)].sum()

    def cases(end: float, rtol: float) -> float | None:
        try:
            run = simulate(problem.model, [0, end / 2, end], rtol=rtol, max_steps=_MOST_STEPS)
        except SimulationError:
            raise Unsettled("the run of the outbreak failed") from None
        before, after = np.array([run[name][1:] for name in problem.model.states]).T
        count = escaping(start) - escaping(after) + start[hosts].sum()
        left, earlier = np.abs(after[people.group]), np.abs(before[people.group])
        is_falling = (left <= np.maximum(earlier, _OVER * _OVER * count)).all()
        return float(count) if is_falling and left.sum() <= _OVER * count else None

    for end in 100 * duration * 4.0 ** np.arange(12):
        budget.check()
        if (first := cases(end, 1e-10)) is not None:
            second = cases(2 * end, 1e-12)
            if second is not None and abs(first - second) <= _AGREED * second:
                return float(second / everybody)
    raise Unsettled("the runs of the outbreak do not settle")
