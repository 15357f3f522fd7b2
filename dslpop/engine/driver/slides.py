"""When the members of a batch begin and end sliding along switches, and when a bounce off one is lost in rounding."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from dslpop.engine.driver import records as R
from dslpop.engine.driver.records import Status
from dslpop.engine.driver.surfaces import ON, Gauge
from dslpop.engine.prepare.dynamics import Role
from dslpop.engine.prepare.sliding import SLIDING, Group
from dslpop.numerics.arrays import Array, Flags, Indices

if TYPE_CHECKING:
    from dslpop.engine.driver.driver import Driver

_EPSILON = 2.0**-52
_PARALLEL = 1e-7  # two surfaces are one if the state is on both, and their directions agree as closely as this
_FEW_KERNELS = 2  # for one run, after which the next serves all switches
_LONGEST_PROBE = 1e-6  # of the time elapsed: how far ahead the rates are tried, to see a bounce turn


class Slides:
    """`kinds[member]` is the place in `groups` of what that member's kernel can slide along."""

    def __init__(self, driver: "Driver") -> None:
        self._driver, self._rows, self._layout = driver, driver.rows, driver.layout
        self.kinds, self.groups = np.zeros(len(driver.rows), int), list[tuple[Group, ...]]([()])
        self._changes = np.zeros(len(driver.rows), int)
        self.since: dict[int, float] = {}  # by member: when it first slid

    def _modes(self, member: int) -> Array:
        return self._rows[member, self._layout.modes]

    def _active(self, member: int) -> list[Group]:
        return [group for group in self.groups[self.kinds[member]] if self._modes(member)[group[0][0]] == SLIDING]

    def _arguments(self, members: Indices) -> tuple[Array, Array, Array]:
        rows = self._rows[members]
        leaves = np.hstack(
            [self._driver.sizes.natural(members), rows[:, self._layout.past], rows[:, self._layout.atol]]
        )
        return rows[:, R.T], leaves.T, rows[:, self._layout.inputs].T

    def _gauges(self, members: Indices) -> Iterator[tuple[Indices, Gauge]]:
        for kind in set(self.kinds[members].tolist()):
            own = members[self.kinds[members] == kind]
            yield own, self._driver.engine.surfaces.gauge(self.groups[kind], *self._arguments(own))

    def _elapsed(self, members: Indices) -> Array:
        t = self._rows[members, R.T]
        return np.maximum(np.abs(t), t - self._driver.times[0])

    def _is_on(self, members: Indices, gauge: Gauge) -> Flags:
        return np.abs(gauge.level) <= ON * (gauge.size + np.abs(np.nan_to_num(gauge.drift)) * self._elapsed(members))

    def _turning_back(self, members: Indices, gauge: Gauge, modes: Sequence[int]) -> Flags:
        """By mode and member: whether the state moves to the side that the mode is not on."""
        rows = [self._driver.engine.surfaces.row[k] for k in modes]
        sides = self._rows[members, self._layout.modes][:, modes].T - SLIDING
        return gauge.drift[rows] * sides < 0

    def after_switch(self, members: Indices) -> None:
        if candidates := self._driver.engine.surfaces.candidates:
            for own, gauge in list(self._gauges(members)):
                rows = [self._driver.engine.surfaces.row[k] for k in candidates]
                back = self._turning_back(own, gauge, candidates) & self._is_on(own, gauge)[rows]
                for j in np.flatnonzero(back.any(axis=0)).tolist():
                    found = (self._group(int(own[j]), candidates[k]) for k in np.flatnonzero(back[:, j]))
                    if group := next((group for group in found if self._holds(int(own[j]), group)), None):
                        self._begin(int(own[j]), [group])

    def after_chatter(self, member: int, flipped: Flags) -> None:
        """Switches that take turns without progress may hold the state together, as none does alone."""
        surfaces, groups = self._driver.engine.surfaces, list[Group]()
        for k in np.flatnonzero(flipped).tolist():
            taken = {j for group in (*groups, *self._active(member)) for j, _ in group}
            if k in surfaces.row and k not in taken and surfaces.modes[k].role is Role.SWITCH:
                groups.append(self._group(member, k))
        if groups:
            self._begin(member, groups)

    def _group(self, member: int, k: int) -> Group:
        """The modes whose threshold is that of the k-th, however they are written."""
        surfaces, members = self._driver.engine.surfaces, np.array([member])
        ((_, gauge),), own = self._gauges(members), surfaces.row[k]
        normals = surfaces.normals(*self._arguments(members))[:, :, 0]
        with np.errstate(all="ignore"):
            factors = normals @ normals[own] / (normals[own] @ normals[own])
            parallel = np.isclose(normals, factors[:, None] * normals[own], _PARALLEL, 0).all(axis=1) & (factors != 0)
        gap = np.abs(gauge.level[:, 0] - factors * gauge.level[own, 0])
        tied = parallel & (gap <= ON * gauge.size[:, 0]) | (np.arange(len(factors)) == own)
        sides = {surfaces.indices[j]: not factors[j] < 0 for j in np.flatnonzero(tied)}
        first = min(sides, key=lambda j: (j not in surfaces.candidates, surfaces.modes[j].role is not Role.SWITCH, j))
        return tuple((j, sides[j] == sides[first]) for j in sorted(sides, key=lambda j: (j != first, j)))

    def _set_side(self, modes: Array, group: Group, side: bool) -> None:
        for k, same in group:
            if self._driver.engine.surfaces.modes[k].role is Role.SWITCH:
                modes[k] = same == side

    def _holds(self, member: int, group: Group) -> bool:
        """Whether the flow presses against it from both sides."""
        if any(self._modes(member)[k] == SLIDING for k, _ in group if k < len(self._modes(member))):
            return False
        surfaces, (t, leaves, inputs) = self._driver.engine.surfaces, self._arguments(np.array([member, member]))
        for side in (False, True):
            self._set_side(inputs[self._layout.modes.start - self._layout.inputs.start :, int(side)], group, side)
        below, above = surfaces.gauge(self.groups[self.kinds[member]], t, leaves, inputs).drift[
            surfaces.row[group[0][0]]
        ]
        return bool(below > 0 > above)

    def _begin(self, member: int, new: list[Group]) -> None:
        driver, surfaces = self._driver, self._driver.engine.surfaces
        wanted = [*self._active(member), *new]
        if not set(wanted) <= set(self.groups[self.kinds[member]]):
            self._changes[member] += 1
            taken = {k for group in wanted for k, _ in group}
            others = surfaces.all_groups if self._changes[member] > _FEW_KERNELS else []
            groups = tuple(sorted(wanted + [group for group in others if taken.isdisjoint(dict(group))]))
            self.groups += [] if groups in self.groups else [groups]
            self.kinds[member] = self.groups.index(groups)
        leaders = {group[0][0] for group in wanted}
        if any(surfaces.modes[k].role is Role.ECHO for group in new for k, _ in group):
            i = surfaces.first_state(new[0][0][0])
            message = (
                f"at {{when}} `{driver.engine.system.states[i].name}` begins to slide along a threshold that a delay "
                "reads too, and the past does not hold the share of each side; sum that flow in a state and delay the "
                "state, or use `delayed_chain`"
            )
            driver.fail(member, "chattering", i, message)
            return
        for pair in surfaces.variant(self.groups[self.kinds[member]]).clashes:
            if pair <= leaders:
                i, j = sorted(map(surfaces.first_state, pair))
                names = " and ".join(dict.fromkeys(f"`{driver.engine.system.states[k].name}`" for k in (i, j)))
                message = (
                    f"at {{when}} the state is held on two thresholds at once, of {names}, and a rate depends on both "
                    "together: the motion is ambiguous; make one of the switches smooth"
                )
                driver.fail(member, "chattering", i, message)
                return
        # To an event, the state is now on both sides, and stays so.
        self._modes(member)[[k for group in new for k, _ in group if surfaces.modes[k].role is Role.SENSE]] = 1
        self._modes(member)[list(leaders)] = SLIDING
        self.since.setdefault(member, float(self._rows[member, R.T]))

    def end(self, member: int, k: int, side: bool) -> None:
        """Of the group that the k-th mode leads."""
        (group,) = (group for group in self._active(member) if group[0][0] == k)
        self._set_side(self._modes(member), group, side)
        self._step_off(member, group, side)
        if self.since.get(member) == self._rows[member, R.T] and not self._active(member):  # it never did slide
            del self.since[member]

    def _step_off(self, member: int, group: Group, side: bool) -> None:
        """To just that side of each of the group's surfaces, from which rounding and the steps' errors have led it."""
        surfaces, members = self._driver.engine.surfaces, np.array([member])
        ((_, gauge),), arguments = self._gauges(members), self._arguments(members)
        rows, signs = [surfaces.row[k] for k, _ in group], np.array([1 if same == side else -1 for _, same in group])
        normals = signs[:, None] * surfaces.normals(*arguments)[rows, :-1, 0]
        y = arguments[1][: normals.shape[1], 0]
        direction = normals[0] * y**2  # each state moves in proportion to its size
        with np.errstate(all="ignore"):
            missing = 4 * _EPSILON * gauge.size[rows, 0] - signs * gauge.level[rows, 0]
            move = (missing / (normals @ direction)).max() * direction
        if (missing > 0).any() and np.isfinite(move).all():
            moved = np.flatnonzero(move)
            self._driver.sizes.set(members, moved, (y + move)[moved, None])

    @contextmanager
    def watching_for_jumps(self, members: Indices) -> Iterator[None]:
        """A slide is over if what happens inside moves the state off its threshold, or the threshold."""
        if len(self.groups) == 1:
            yield
            return
        members = members[(self._rows[members, self._layout.modes] == SLIDING).any(axis=1)]
        before = list(self._gauges(members))
        yield
        row = self._driver.engine.surfaces.row
        for (own, old), (_, new) in zip(before, self._gauges(members), strict=True):
            moved = ~(np.abs(new.level - old.level) <= ON * old.size)
            for j in np.flatnonzero(moved.any(axis=0)).tolist():
                self._rows[own[j], self._layout.past.stop : self._layout.extras.stop] = np.nan
                for group in self._active(int(own[j])):
                    if moved[row[group[0][0]], j]:
                        self._set_side(self._modes(int(own[j])), group, new.level[row[group[0][0]], j] > 0)

    def lost_bounces(self, members: Indices, event: int) -> Indices:
        """Those that an event has turned back from its threshold too gently to leave it: they would fall through."""
        surfaces, lost = self._driver.engine.surfaces, [np.empty(0, int)]
        modes = surfaces.bouncing[event]
        for own, gauge in self._gauges(members[self._rows[members, R.STATUS] == Status.RUNNING]) if modes else ():
            back, elapsed = self._turning_back(own, gauge, modes), self._elapsed(own)
            for k in np.flatnonzero(back.any(axis=1)).tolist():
                row, (t, leaves, inputs) = surfaces.row[modes[k]], self._arguments(own)
                with np.errstate(all="ignore"):
                    way_out = (np.abs(gauge.level[row]) + _EPSILON * gauge.size[row]) / np.abs(gauge.drift[row])
                back[k] &= self._is_on(own, gauge)[row] | (way_out < _LONGEST_PROBE * elapsed)
                ahead = np.fmin(4 * (way_out + 8 * _EPSILON * elapsed), _LONGEST_PROBE * elapsed)
                leaves[: len(gauge.rates)] += ahead * gauge.rates
                later = surfaces.gauge(self.groups[self.kinds[own[0]]], t + ahead, leaves, inputs).drift[row]
                lost.append(own[back[k] & (later * np.sign(gauge.drift[row]) <= 0)])
                first = np.fmin(self._rows[own, R.H], ahead / _LONGEST_PROBE)
                self._rows[own[back[k]], R.H] = first[back[k]]
        return np.concatenate(lost)
