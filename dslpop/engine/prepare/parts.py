"""The parts of a lineage that can be rare while the rest is common, such as a patch that no other feeds.

Each part's tolerance follows its own total, plus the largest of those that feed it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dslpop.numerics.arrays import Flags, Indices
from dslpop.numerics.graphs import ordered_labels


class Feeding(NamedTuple):
    """Among `size` nodes, of which the states come first: each of `fed` is fed by its match in `feeders`.

    A node's rate is zero if all its feeders are. `returns` marks the states that can come back on their own.
    """

    size: int
    fed: Indices
    feeders: Indices
    returns: Flags


class Rows(NamedTuple):
    """Lists of numbers, one after the other."""

    starts: Indices
    items: Indices


class Parts(NamedTuple):
    """By part, each after its feeders: its states, those whose tolerance it sets, and the parts that feed it."""

    states: Rows
    followed: Rows
    feeders: Rows

    @property
    def number(self) -> int:
        return len(self.states.starts) - 1


def parts_of(feeding: Feeding, states: Sequence[int], own: Sequence[int], unless_whole: bool) -> Parts | None:
    """For the tolerances of `own`, among `states` that vanish together. None if it would change nothing."""
    labels = ordered_labels(feeding.size, feeding.fed, feeding.feeders)
    members, followed, count = np.array(states, int), np.array(own, int), labels.max() + 1
    if unless_whole and (labels[followed] == labels[followed[0]]).all():
        return None
    fed, feeders = np.divmod(np.unique(labels[feeding.fed] * count + labels[feeding.feeders]), count)
    fed, feeders = fed[fed != feeders], feeders[fed != feeders]
    # One state alone, as in x' = -sqrt(x), does reach zero.
    is_alone = np.bincount(labels[members], minlength=count) == 1
    is_alone[fed] = False
    if not len(followed := followed[~is_alone[labels[followed]] | feeding.returns[followed]]):
        return None
    used = np.unique(np.r_[labels[members], fed, feeders])

    def rows(parts: Indices, items: Indices) -> Rows:
        order = np.argsort(parts, kind="stable")
        return Rows(np.searchsorted(parts[order], np.append(used, count)), items[order])

    return Parts(
        rows(labels[members], members), rows(labels[followed], followed), rows(fed, np.searchsorted(used, feeders))
    )


def totals(parts: Parts, sizes: np.ndarray) -> np.ndarray:
    """For each of `parts.followed.items`, from the sizes of all states. Machine code does the same."""
    places = np.arange(parts.number)
    found = np.bincount(np.repeat(places, np.diff(parts.states.starts)), sizes[parts.states.items], parts.number)
    starts, feeders = parts.feeders
    for part in np.flatnonzero(np.diff(starts)).tolist():
        found[part] += found[feeders[starts[part] : starts[part + 1]]].max()
    return np.repeat(found, np.diff(parts.followed.starts))
