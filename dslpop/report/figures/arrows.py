"""The arrows of a flow diagram: from a model's flows, and from the terms of its equations."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product

from sympy import Add, Expr, S, expand_mul

from dslpop.analysis.problem import Problem
from dslpop.analysis.structure.transfers import Transfer, Transfers
from dslpop.model.expressions import algebra
from dslpop.model.model import Model
from dslpop.model.system import Flow
from dslpop.numerics.budget import Budget
from dslpop.numerics.evaluator import symbols_in

_MOST_MATCHED = 8  # gains of one shape, among which the branches of a loss are sought


@dataclass(frozen=True)
class Arrow:
    """`None` is the world outside. The source loses `taken` times the rate, and the target gains `given` times it."""

    source: str | None
    target: str | None
    rate: Expr
    label: str | None = None
    taken: Expr = S.One
    given: Expr = S.One


def arrows(model: Model) -> list[Arrow]:
    found = [arrow for flow in model.flows for arrow in _of_flow(flow)]
    in_flows = {name for flow in model.flows for name, _ in flow.sources + flow.targets}
    pairs = zip(model.system.states, model.system.rates, strict=True)
    written = [S.Zero if state.name in in_flows or state.kind == "memory" else rate for state, rate in pairs]
    transfers = Transfers(Problem.of(model), Budget(5), written)
    return found + [arrow for one in transfers.all for arrow in _of_terms(model.states, one)]


def influences(model: Model, arrow: Arrow) -> list[str]:
    """The other states that its rate depends on. A hidden state stands for those that it remembers."""
    used = set(symbols_in(arrow.rate))
    for state in reversed(model.system.states):
        if state.kind == "memory" and algebra.symbol(state.name) in used:
            used |= symbols_in(state.value)
    states = (x.name for x in model.system.states if x.kind != "memory" and algebra.symbol(x.name) in used)
    return [name for name in states if name not in (arrow.source, arrow.target)]


def _of_flow(flow: Flow) -> Iterator[Arrow]:
    """What stands on both sides, as the infected do in `S + I -> 2 I`, counts with its net change."""
    net: dict[str, Expr] = {}
    for side, sign in ((flow.sources, -1), (flow.targets, 1)):
        for name, count in side:
            net[name] = net.get(name, S.Zero) + sign * count
    lost = {name: -count for name, count in net.items() if _is_loss(count)}
    gained = {name: count for name, count in net.items() if count != 0 and name not in lost}
    if (len(lost) > 1 and len(gained) > 1) or not (lost and gained):
        yield from (Arrow(name, None, flow.rate, flow.label, taken=count) for name, count in lost.items())
        yield from (Arrow(None, name, flow.rate, flow.label, given=count) for name, count in gained.items())
    elif len(gained) > 1 and expand_mul(Add(*gained.values(), *(-count for count in lost.values()))) == 0:
        # It splits, so each branch takes what it gives.
        yield from (Arrow(next(iter(lost)), name, count * flow.rate, flow.label) for name, count in gained.items())
    else:
        for source, target in product(lost, gained):
            yield Arrow(source, target, flow.rate, flow.label, lost[source], gained[target])


def _is_loss(coefficient: Expr) -> bool:
    """As it is written. An arrow is right whatever the sign of its rate turns out to be."""
    return all(term.could_extract_minus_sign() for term in Add.make_args(coefficient))


def _of_terms(names: tuple[str, ...], one: Transfer) -> Iterator[Arrow]:
    """A loss is an arrow to each state that gains it, or to the one that gains from the same meeting."""
    terms = [(i, term) for i, own in one.terms.items() for whole in own for term in _parts(one, i, whole)]
    losses = [(i, -term) for i, term in terms if _is_loss(term)]
    gains = [(i, term) for i, term in terms if term != 0 and not _is_loss(term)]
    for i, term in list(losses):
        others = [gain for gain in gains if gain[0] != i][:_MOST_MATCHED]
        branches = (chosen for count in (1, 2, 3) for chosen in combinations(others, count))
        if chosen := next((own for own in branches if expand_mul(Add(*(g for _, g in own), -term)) == 0), None):
            losses.remove((i, term))
            for j, gained in chosen:
                gains.remove((j, gained))
                yield Arrow(names[i], names[j], gained * one.shape)
    if one.is_contact and len(losses) == len(gains) == 1 and losses[0][0] in one.needs - {gains[0][0]}:
        (i, lost), (j, gained) = losses.pop(), gains.pop()
        yield Arrow(names[i], names[j], lost * one.shape, given=gained / lost)
    yield from (Arrow(names[i], None, term * one.shape) for i, term in losses)
    yield from (Arrow(None, names[i], term * one.shape) for i, term in gains)


def _parts(one: Transfer, i: int, coefficient: Expr) -> tuple[Expr, ...]:
    """(gamma + mu) is two arrows. (1 - p)*sigma stays one, where another state gains just that."""
    is_handed_on = any(-coefficient in own for j, own in one.terms.items() if j != i)
    parts = Add.make_args(expand_mul(coefficient))
    is_share = len(one.terms) > 1 and not _is_loss(coefficient) and any(map(_is_loss, parts))
    return (coefficient,) if is_handed_on or is_share else parts
