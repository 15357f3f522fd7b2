"""Sets of states that feed only each other, such as stages, patches, or the exposed and the infectious.

No state of such a lineage is a factor of its own rate, but all their rates vanish together. One state that is fed by
its own past is a lineage too. Like a single species, it can fall by many orders of magnitude and come back, so its
tolerance must follow its total down.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from functools import cache

import sympy
from sympy import Basic, S

from dslpop.model.expressions.history import delay
from dslpop.model.system import System
from dslpop.numerics.evaluator import nodes

# A state's absolute tolerance is at most rtol times its lineage's total times this.
SHARE = 1e-3
_MOST_NAMES = 24  # among which the smallest lineages are searched; the work grows with the cube

Lineage = tuple[tuple[int, ...], tuple[int, ...]]  # its states, and those for which it is the smallest one


def lineages_of(system: System, proportional: Collection[int]) -> tuple[Lineage, ...]:
    # The elements of an indexed state go together, which keeps the search short for large models.
    families = defaultdict(list)
    for i, state in enumerate(system.states):
        if state.kind != "var" and i not in proportional:
            families[state.name.partition("[")[0] if state.kind == "species" else state.name.rpartition(".")[0]].append(
                i
            )

    def vanishing(names: frozenset[str]) -> frozenset[str]:
        zero = {system.state_symbols[i]: True for name in names for i in families[name]}
        return frozenset(name for name in names if all(vanishes(system.rates[i], zero) for i in families[name]))

    found = smallest_lineages(families, vanishing)
    return tuple((states, own) for states, own in found if states[1:] or comes_back(system, states[0]))


def smallest_lineages(
    families: Mapping[str, list[int]], vanishing: Callable[[frozenset[str]], frozenset[str]]
) -> list[Lineage]:
    """`vanishing` gives those of some families whose rates are zero where all of them are."""

    @cache
    def largest_within(names: frozenset[str]) -> frozenset[str]:
        while names and (kept := vanishing(names)) != names:
            names = kept
        return names

    everything = largest_within(frozenset(families))
    owners: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for name in sorted(everything):
        smallest = everything
        for other in sorted(everything - {name}) if len(everything) <= _MOST_NAMES else ():
            if name in (smaller := largest_within(smallest - {other})):
                smallest = smaller
        owners[tuple(sorted(i for member in smallest for i in families[member]))] += families[name]
    return [(states, tuple(sorted(own))) for states, own in owners.items()]


def comes_back(system: System, i: int) -> bool:
    """One state alone that is not proportional, as in x' = -sqrt(x), does reach zero, unless its past feeds it."""
    x, parts = system.state_symbols[i], list(nodes([system.rates[i]]))
    has_root = any(part.is_Pow and part.base == x and part.exp.is_Number and 0 < part.exp < 1 for part in parts)
    return not has_root and any(isinstance(part, delay) and part.args[0] == x for part in parts)


def vanishes(node: Basic, known: dict[Basic, bool]) -> bool:
    if node not in known:
        if node.is_Mul:
            known[node] = any(vanishes(factor, known) for factor in node.args)
        elif node.is_Pow:
            known[node] = node.args[1].as_coeff_Mul()[0] > 0 and vanishes(node.args[0], known)
        elif isinstance(node, delay):
            known[node] = vanishes(node.args[0], known)
        elif node.is_Piecewise:
            known[node] = all(vanishes(pair.args[0], known) for pair in node.args)
        elif node.is_Add or isinstance(node, sympy.Min | sympy.Max | sympy.Abs):
            known[node] = all(vanishes(part, known) for part in node.args)
        else:
            known[node] = node is S.Zero
    return bool(known[node])
