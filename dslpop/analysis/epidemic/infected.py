"""Which states are infected, and which transfers are infections."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Literal

from sympy import Add, Mul

from dslpop.analysis.epidemic import vocabulary
from dslpop.analysis.structure.transfers import Transfer, Transfers, cancel, reached
from dslpop.numerics.graphs import strong_components

# The last is for what counts only if it takes the susceptibles of an infection.
_Judgement = Literal["yes", "no", "maybe", "as a strain"]


@dataclass(frozen=True)
class Infection:
    """`sources` are the susceptibles. There are none where they are only written as what is left, as in N - I."""

    transfer: Transfer
    sources: list[int]
    targets: list[int]


@dataclass(frozen=True)
class Guess:
    infected: list[int]
    is_sure: bool


def infections(transfers: Transfers, group: Collection[int]) -> list[Infection]:
    """The transfers into the group that need both one of it and a susceptible."""
    by_contact, by_room = [], []
    for one in transfers.all:
        if not (targets := [i for i in one.gains if i in group]):
            continue
        inside = [net for i, net in one.net.items() if i in group]
        enlarges = sum(inside) > 0 and not cancel(inside)
        if transfers.without(one.shape, transfers.states_in(one.shape).intersection(group)) != 0:
            continue
        if (used := [i for i in one.sources if i not in group]) or (enlarges and one.needs.difference(group)):
            by_contact.append(Infection(one, used or sorted(one.needs.difference(group)), targets))
        elif enlarges and one.room.intersection(group):
            by_room.append(Infection(one, [], targets))
    # In a state that such cases pass on to, a factor like 1 - N/K is crowding.
    fed = reached(_feeds(transfers), (i for found in by_contact for i in found.targets))
    return by_contact + [found for found in by_room if fed.isdisjoint(found.targets)]


def _feeds(transfers: Transfers) -> list[set[int]]:
    """By state: those that it adds to without meeting another, and whatever room there is."""
    edges: list[set[int]] = [set() for _ in transfers.rates]
    for one in transfers.all:
        if len(one.needs) == 1 and (one.sources or not one.room):
            edges[min(one.needs)].update(one.gains)
    return edges


def _loops(transfers: Transfers) -> Iterator[tuple[list[int], list[Infection]]]:
    """The groups of states that make more of themselves out of something else."""
    edges = _feeds(transfers)
    for one in transfers.all:
        if one.is_contact or one.room:
            # A pathogen may be used up by the infection that it causes.
            spent = {i for i in one.sources if any(i in edges[j] for j in one.gains)}
            agents = one.needs.difference(one.sources) or (spent if one.is_contact else set())
            for i in agents if len(agents) < len(one.needs) or not one.is_contact else one.needs & set(one.gains):
                edges[i].update(one.gains)
    for group in strong_components(edges):
        if (len(group) > 1 or group[0] in edges[group[0]]) and (found := infections(transfers, group)):
            yield group, found


def _converts(transfers: Transfers, found: Infection) -> bool:
    """Whether each susceptible that is lost is one that is gained: a consumer has a yield."""
    one = found.transfer
    now = {i: float(transfers.present.value(one.weight(i))) for i in one.net}
    kept = (one.net.keys(), [*found.sources, *found.targets], [*found.sources, *one.gains])
    if not found.sources or any(cancel(now.get(i, 0.0) for i in states) for states in kept):
        return True
    gained = Add(*(term for i in found.targets for term in transfers.entering(one, i)))
    return any(-gained in one.terms.get(i, ()) for i in found.sources)


def _is_growth(transfers: Transfers, group: list[int], found: list[Infection]) -> bool:
    """Without susceptibles, an infection must at least end, and find its room taken by none but its own cases."""
    plain = (one for one in transfers.all if not (one.is_contact or one.room) and one.needs.intersection(group))
    changes = ([net for i, net in one.net.items() if i in group] for one in plain)
    ends = any(sum(change) < 0 and not cancel(change) for change in changes)
    own = reached(transfers.moves, group)
    return not ends or any(not infection.transfer.room <= own for infection in found)


def _has_capacity(transfers: Transfers, found: Infection) -> bool:
    """1 - I/K is how a logistic growth is written, and N - I how susceptibles are."""
    sums = (factor for factor in Mul.make_args(found.transfer.shape) if factor.is_Add)
    return any(transfers.states_in(term) and -term not in transfers.place for one in sums for term in one.args)


def _is_sated(transfers: Transfers, found: Infection) -> bool:
    """Whether it levels off as its source alone grows, as a consumer's intake does."""
    divisors = transfers.states_in(*(f for f in Mul.make_args(found.transfer.shape) if f.is_Pow))
    return bool(divisors) and divisors <= set(found.sources)


def _is_only_disease(transfers: Transfers, group: list[int], found: list[Infection]) -> bool:
    """One for one, into a class that then takes no part, from a source that neither breeds nor sates its consumer."""
    sources = {i for infection in found for i in infection.sources}
    if not all(one.sources and cancel(one.transfer.net.values()) and not _is_sated(transfers, one) for one in found):
        return False
    if any(one.needs == {i} and i in one.gains for one in transfers.all for i in sources):
        return False
    return bool(set().union(*(transfers.moves[i] for i in group)) - sources - set(group))


def _is_like_disease(transfers: Transfers, group: list[int], found: list[Infection]) -> bool:
    """With recovery, or passed between groups that have room for it."""
    leaves = any(transfers.moves[i].difference(group) for i in group)
    crosses = [one for one in found if not one.sources and one.transfer.needs.isdisjoint(one.targets)]
    return len(crosses) > 1 or (leaves and any(one.sources and not _is_sated(transfers, one) for one in found))


def _judged(transfers: Transfers, group: list[int], found: list[Infection], is_alone: bool) -> _Judgement:
    model, sources = transfers.problem.model, sorted({i for infection in found for i in infection.sources})
    leaning, lettered = vocabulary.leaning(model, group, sources), vocabulary.is_lettered(model, group, sources)
    if leaning < 0 or (not sources and _is_growth(transfers, group, found)):
        return "no"
    if not all(_converts(transfers, infection) for infection in found):
        return "maybe" if vocabulary.has_infectious(model, group) and (leaning or lettered) else "no"
    if not is_alone and not vocabulary.has_infectious(model, group):
        leaning = 0  # the words about the others may be meant for another loop
    if leaning > 0 or (lettered and (sources or not any(_has_capacity(transfers, one) for one in found))):
        return "yes"
    if is_alone and _is_only_disease(transfers, group, found):
        return "yes"
    return "maybe" if lettered or (is_alone and _is_like_disease(transfers, group, found)) else "as a strain"


def guess(transfers: Transfers) -> Guess | None:
    """None if nothing in the model looks like an infection. Words never suffice, but tell look-alikes apart."""
    loops, model = list(_loops(transfers)), transfers.problem.model
    alone = sum(any(one.sources for one in found) for _, found in loops) <= 1
    judged = [
        (group, {i for one in found for i in one.sources}, _judged(transfers, group, found, alone))
        for group, found in loops
    ]
    susceptible = {i for _, sources, judgement in judged if judgement == "yes" for i in sources}
    # Hosts make more of themselves too, and a title that speaks of disease is not about that.
    judged = [one for one in judged if susceptible.isdisjoint(one[0]) or vocabulary.has_infectious(model, one[0])]
    accepted = {i for group, _, judgement in judged if judgement == "yes" for i in group}
    sure, unsure = list[int](), list[int]()
    for group, sources, judgement in judged:
        if sources and sources <= accepted:
            continue  # it lives on the infected
        if judgement == "yes":
            sure += group
        elif judgement == "maybe" or (judgement == "as a strain" and sources & susceptible):
            unsure += group
    return Guess(sorted(sure + unsure), not unsure) if sure or unsure else None
