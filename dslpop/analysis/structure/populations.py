"""Which states are stages or patches of one population."""

from collections.abc import Iterator
from dataclasses import dataclass

from sympy import Add, expand_mul

from dslpop.analysis.structure.transfers import Transfer, Transfers
from dslpop.numerics.graphs import strong_components


@dataclass(frozen=True)
class Populations:
    """`groups` have two states or more. In a pair of `only_moved`, the first does nothing to the second but move it."""

    groups: tuple[frozenset[int], ...] = ()
    only_moved: frozenset[tuple[int, int]] = frozenset()

    def are_partners(self, i: int, j: int, effects: tuple[str, str]) -> bool:
        """Whether the effects of `i` on `j` and of `j` on `i` are those of one species on another."""
        if any({i, j} <= group for group in self.groups):
            return False
        pairs = zip([(i, j), (j, i)], effects, strict=True)
        return any(effect != "0" and pair not in self.only_moved for pair, effect in pairs)


def _handed_on(transfers: Transfers, one: Transfer) -> Iterator[tuple[int, int]]:
    """From which state to which, where the very term that one loses is gained by the other."""
    terms = {i: set(Add.make_args(expand_mul(Add(*own, evaluate=False)))) | set(own) for i, own in one.terms.items()}
    for i in one.needs.intersection(terms):
        for j in terms.keys() - {i}:
            if any(transfers.size(term) > 0 and -term in terms[i] for term in terms[j]):
                yield i, j


def _joined(size: int, links: list[tuple[int, int]]) -> list[frozenset[int]]:
    """By state, its group."""
    edges: list[list[int]] = [[] for _ in range(size)]
    for i, j in links:
        edges[i].append(j)
        edges[j].append(i)
    groups = {i: group for group in map(frozenset, strong_components(edges)) for i in group}
    return [groups[i] for i in range(size)]


def populations(transfers: Transfers) -> Populations:
    """States that individuals pass between. Where one of them also consumes another, as in a nutrient cycle or an
    epidemic, they are more than one population."""
    size, species = len(transfers.rates), set(transfers.problem.species)
    handed = [(one, i, j) for one in transfers.all for i, j in _handed_on(transfers, one) if {i, j} <= species]
    links = [(i, j) for one, i, j in handed if not one.is_contact]
    links += [(i, j) for i in species for j in transfers.moves[i] & species]
    plain = _joined(size, links)
    # A third party may cause a move. If it belongs to those that gain, it is eating.
    caused = [(one, i, j) for one, i, j in handed if one.is_contact and plain[j].isdisjoint(one.needs - {i})]
    groups = set(_joined(size, links + [(i, j) for _, i, j in caused]))

    def consumes(group: frozenset[int]) -> bool:
        meetings = (one for one in transfers.all if len(one.needs & group) > 1 or (one.room & group and one.sources))
        return any(group.intersection(one.sources) and group.intersection(one.gains) for one in meetings)

    found = tuple(sorted((group for group in groups if len(group) > 1 and not consumes(group)), key=min))
    moves = {(id(one), k) for one, i, j in caused for k in (i, j) if len(one.terms[k]) == 1}
    moved, changed = set[tuple[int, int]](), set[tuple[int, int]]()
    for one in transfers.all:
        for k in one.terms:
            (moved if (id(one), k) in moves else changed).update((i, k) for i in transfers.states_in(one.shape))
    return Populations(found, frozenset(moved - changed))
