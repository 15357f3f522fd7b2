"""Strongly connected components. SciPy's would cost a quarter of a second to import."""

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from dslpop.numerics.arrays import Array, Indices


def strong_components(edges: Sequence[Iterable[int]]) -> list[list[int]]:
    """`edges[i]` lists the nodes that i points to."""
    return sorted(components_in_order(edges))


def components_in_order(edges: Sequence[Iterable[int]]) -> list[list[int]]:
    """Each after those that it points to. Kosaraju's two passes, without recursion."""
    backward: list[list[int]] = [[] for _ in edges]
    for node, targets in enumerate(edges):
        for target in targets:
            backward[target].append(node)
    finished: list[int] = []
    seen: set[int] = set()
    for root in range(len(edges)):
        finished += _finishing_order(root, edges, seen)
    seen.clear()
    return [*filter(None, (sorted(_finishing_order(root, backward, seen)) for root in reversed(finished)))][::-1]


def blocks_of(matrix: Array) -> list[list[int]]:
    """The irreducible blocks of a square matrix."""
    return strong_components([np.flatnonzero(row).tolist() for row in matrix])


def _finishing_order(root: int, edges: Sequence[Iterable[int]], seen: set[int]) -> list[int]:
    if root in seen:
        return []
    seen.add(root)
    order, stack = [], [(root, iter(edges[root]))]
    while stack:
        following = next((node for node in stack[-1][1] if node not in seen), None)
        if following is None:
            order.append(stack.pop()[0])
        else:
            seen.add(following)
            stack.append((following, iter(edges[following])))
    return order


def ordered_labels(size: int, tails: Indices, heads: Indices) -> Indices:
    """For a large graph: by node, the place of its component in `components_in_order`."""
    keys = np.unique(tails.astype(np.int64) * size + heads)
    tails, heads = np.divmod(keys, size)
    # Most links of a landscape go both ways. Joining those first leaves little to walk through.
    back = heads * size + tails
    mutual = keys[np.searchsorted(keys, back) % max(len(keys), 1)] == back
    roots, joined = np.unique(_least_linked(size, tails[mutual], heads[mutual]), return_inverse=True)
    edges: list[list[int]] = [[] for _ in roots]
    apart = joined[tails] != joined[heads]
    if not apart.any():
        return joined
    for tail, head in zip(joined[tails[apart]].tolist(), joined[heads[apart]].tolist(), strict=True):
        edges[tail].append(head)
    found, labels = components_in_order(edges), np.empty(len(roots), int)
    labels[list(chain.from_iterable(found))] = np.repeat(np.arange(len(found)), list(map(len, found)))
    return labels[joined]


def _least_linked(size: int, tails: Indices, heads: Indices) -> Indices:
    least = np.arange(size)
    while (least[tails] != least[heads]).any():
        np.minimum.at(least, least[tails], least[heads])
        while (least != (further := least[least])).any():
            least = further
    return least
