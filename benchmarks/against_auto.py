"""Diagrams of one parameter against AUTO-07p: the special points, and how many equilibria and cycles are stable.

Run as `python benchmarks/against_auto.py [part of a name ...]`, with `auto-07p` and `gfortran` on the path. The exit
status is 1 if dslpop has a false point or a wrong count. Only what lies on AUTO's branches is judged; the rest is
listed under "Not judged".
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from auto_models import CASES, Case

import dslpop
from dslpop.bifurcation.results import Diagram, SpecialPoint
from dslpop.numerics.arrays import Array

SAME_VALUE = 1e-5  # of the range
SAME_SHAPE = 5e-3  # of each coordinate's size; AUTO takes a cycle's maxima on its mesh
KINDS = {1: "branch", 2: "fold", 3: "hopf", 5: "cycle_fold", 6: "cycle_branch", 7: "period_doubling", 8: "torus"}
KINDS |= {-4: "asked"}
BRANCHINGS = ("transcritical", "pitchfork", "branch_point")

SCRIPT = """
both = dict(e="model", NDIM=size, ILP=1, ISP=2, NTST=80, NCOL=4, NPR=10**6, EPSL=1e-9, EPSU=1e-9, EPSS=1e-7,
            DSMIN=1e-9, ITMX=20, UZR={1: middles}, THL={11: 0.0})

def kept(result):
    append(result, "all")
    return result

def distinct(solutions):
    found = {}
    for s in solutions:
        states = [s["U(%d)" % (k + 1)] for k in range(size)]
        has_shrunk = s["TY"] == "BP" and max(max(x) - min(x) for x in states) < 20*step
        if low < s["PAR(1)"] < high and not has_shrunk and (signed or min(map(min, states)) > -1e-6):
            found.setdefault((round(s["PAR(1)"], 5), *(round(max(x), 2) for x in states)), s)
    return list(found.values())

def cycles(start, **how):
    return kept(run(start, IPS=2, ICP=[1, 11], NMX=800, DSMAX=5*step, UZSTOP={1: [low, high], 11: longest},
                    **how, **both))

hopf = []
for value, *state in equilibria:
    for sign in (1, -1):
        hopf += kept(run(IPS=1, IRS=0, ISW=1, ICP=[1], U=dict(enumerate(state, 1)), PAR={1: value}, MXBF=10, NMX=5000,
                         DS=sign*step/10, DSMAX=step, RL0=low - step, RL1=high + step, **both))("HB")
level = [cycles(s, ISW=1, DS=step/10) for s in distinct(hopf)]
for depth in range(2):
    doublings = distinct(s for branch in level for s in branch("PD")[:4])
    crossings = distinct(s for branch in level for s in branch("BP")[:4]) if depth == 0 else []
    level = [cycles(s, ISW=-1, DS=step/10) for s in doublings]
    level += [cycles(s, ISW=-1, DS=sign*step/10) for s in crossings for sign in (1, -1)]
"""


@dataclass(frozen=True)
class Mark:
    """A place is the parameter, each state's maximum, and the frequency, which is zero at an equilibrium."""

    kind: str
    place: Array
    stable: bool = False

    def __str__(self) -> str:
        return f"{self.kind} {self.place[0]:.7g}"


def run_auto(case: Case, middles: list[float]) -> list[list[Mark]]:
    """AUTO's branches, with a solution marked "asked" at each of `middles`."""
    low, high = case.range
    given = {"size": len(case.start), "low": low, "high": high, "step": case.step}
    given |= {"middles": middles, "equilibria": case.equilibria, "signed": case.signed, "longest": case.longest_period}
    # AUTO starts the first python3 on the path, which should be the one installed with it.
    path = f"{Path(shutil.which('auto-07p') or '').parent}{os.pathsep}{os.environ['PATH']}"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.f90").write_text(case.fortran())
        Path(folder, "model.auto").write_text(f"exec({SCRIPT!r}, globals() | {given!r})\n")
        compiler = ["gfortran", "-O", "-fdefault-real-8", "-fdefault-double-8", "-c", "model.f90"]
        for command in (compiler, ["env", f"PATH={path}", "auto-07p", "model.auto"]):
            done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True)
            if done.returncode:
                sys.exit(f"{done.stdout[-2000:]}{done.stderr}\nAUTO failed on {case.name}.")
        return read_branches(Path(folder, "b.all").read_text(), len(case.start))


def read_branches(text: str, size: int) -> list[list[Mark]]:
    """A row has the branch, the step (negative if stable), the type, a label, the parameter, a norm and the states."""
    branches: list[list[Mark]] = []
    for cells in map(str.split, text.splitlines()):
        if not cells or cells[0] == "0":
            branches.append([])
            continue
        if abs(int(cells[1])) == 1:
            branches.append([])
        value, _, *rest = map(float, cells[4:])
        place = np.array([value, *rest[:size], 1 / rest[size] if rest[size:] else 0])
        kind = KINDS.get(int(np.fmod(int(cells[2]), 10)), "")
        branches[-1].append(Mark(kind, place, int(cells[1]) < 0))
    return [branch for branch in branches if len(branch) > 1]


class Peer:
    """What AUTO found within dslpop's scope: in the range, and with no negative species."""

    def __init__(self, case: Case, middles: list[float]) -> None:
        self.case, self.width = case, case.range[1] - case.range[0]
        self.branches = run_auto(case, middles)
        self.marks: list[Mark] = []
        for mark in (mark for branch in self.branches for mark in self._marks_of(branch)):
            is_feasible = case.signed or mark.place[1:].min() > -1e-6
            is_new = not (self._has(mark) or self._is_turn(mark))
            if is_feasible and is_new and case.range[0] < mark.place[0] < case.range[1]:
                self.marks.append(mark)

    def _marks_of(self, branch: list[Mark]) -> list[Mark]:
        """Where the parameter has stopped moving on the way to an infinite period, AUTO's flags are noise."""
        marks, last = [mark for mark in branch if mark.kind], branch[-1].place
        if not 0 < last[-1] * self.case.longest_period < 1.001:
            return marks
        marks = [m for m in marks if m.kind == "asked" or abs(m.place[0] - last[0]) > SAME_VALUE * self.width]
        return [*marks, Mark("infinite_period", last)]

    def _has(self, mark: Mark) -> bool:
        return any(self.same(mark, x) and (mark.kind != "asked" or mark.stable == x.stable) for x in self.marks)

    def _is_turn(self, mark: Mark) -> bool:
        """AUTO flags where a branch only turns back: at a pitchfork, and within a step of a cycle's Hopf point."""
        flags = [other for branch in self.branches for other in branch if other.kind in ("branch", "hopf")]
        if mark.kind == "fold":
            return any(self.same(Mark("branch", mark.place), other) for other in flags)
        gaps = (abs(mark.place - other.place)[:-1] for other in flags if other.kind == "hopf")
        is_near = any(gap[0] < SAME_SHAPE * self.width and gap.max() < 10 * self.case.step for gap in gaps)
        return is_near and mark.kind in ("cycle_fold", "cycle_branch")

    def _scale(self, place: Array) -> Array:
        return np.array([self.width, *np.maximum(abs(place[1:-1]), 0.1), place[-1] or 1e-9])

    def same(self, a: Mark, b: Mark) -> bool:
        """A loop is never reached, so it has a wider gap and any period. In a canard, a fold has no definite shape."""
        gap = abs(a.place - b.place) / self._scale(a.place)
        if a.kind == b.kind == "infinite_period":
            return bool(gap[0] < 10 * SAME_VALUE and gap[1:-1].max() < 10 * SAME_SHAPE)
        return bool(a.kind == b.kind and gap[0] < SAME_VALUE and (a.kind == "cycle_fold" or gap.max() < SAME_SHAPE))

    def passes(self, place: Array, is_loop: bool = False) -> bool:
        for branch in (branch for branch in self.branches if branch[0].place[-1] or not is_loop):
            line = (np.array([mark.place for mark in branch]) - place) / self._scale(place)
            line = line[:, :-1] if is_loop else line
            steps = np.diff(line, axis=0)
            along = np.clip(-(line[:-1] * steps).sum(axis=1) / ((steps**2).sum(axis=1) + 1e-300), 0, 1)
            if abs(line[:-1] + along[:, None] * steps).max(axis=1).min() < SAME_SHAPE:
                return True
        return False

    def changes_unflagged(self, mark: Mark) -> bool:
        """Whether the mark is within a step in which AUTO's branch gains or loses stability without a label."""
        steps = (step for branch in self.branches for step in pairwise(branch) if step[0].stable != step[1].stable)
        return any(
            not (a.kind or b.kind)
            and (a.place[0] - mark.place[0]) * (b.place[0] - mark.place[0]) < 0
            and (abs(a.place - mark.place) / self._scale(mark.place)).max() < 2 * SAME_SHAPE
            for a, b in steps
        )

    def stable_at(self, value: float) -> list[Array]:
        asked = (mark for mark in self.marks if mark.kind == "asked" and mark.stable)
        return [mark.place for mark in asked if abs(mark.place[0] - value) < 1e-6 * self.width]


def mark_of(point: SpecialPoint) -> Mark:
    frequency = 1 / point.period if point.max and point.period else 0
    place = np.array([point.value, *(point.max or point.state).values(), frequency])
    return Mark("branch" if point.type in BRANCHINGS else point.type, place)


def stable_places(diagram: Diagram, value: float) -> Iterator[Array]:
    for branch in diagram.branches:
        frequencies = 1 / np.array(branch.periods) if branch.periods else np.zeros(len(branch.values))
        line = np.column_stack([branch.values, *branch.max.values(), frequencies])
        for k in np.flatnonzero(np.diff(line[:, 0] < value)):
            if "stable" in branch.stability[k : k + 2]:
                yield line[k] + (line[k + 1] - line[k]) * (value - line[k, 0]) / (line[k + 1, 0] - line[k, 0])


def counts(places: list[Array]) -> Array:
    """Of equilibria and of cycles."""
    return np.bincount([int(place[-1] > 0) for place in places], minlength=2)


def compare(case: Case) -> bool:
    """Prints the model's row, and tells whether it passes."""
    start = time.perf_counter()
    diagram = dslpop.bifurcate(dslpop.loads(case.spec()), "p", case.range)
    seconds = time.perf_counter() - start
    middles = [(interval.low + interval.high) / 2 for interval in diagram.intervals]
    peer = Peer(case, middles)

    ours, theirs = [*map(mark_of, diagram.points)], [mark for mark in peer.marks if mark.kind != "asked"]
    gaps, missing = [], []
    for mark in theirs:
        if twins := [own for own in ours if peer.same(mark, own)]:
            twin = min(twins, key=lambda own: abs(own.place[0] - mark.place[0]))
            gaps.append(abs(twin.place[0] - mark.place[0]))
            ours = [own for own in ours if own is not twin]  # so a point that is listed twice is false once
        else:
            missing.append(mark)
    false, elsewhere = [], []
    for mark in ours:
        if peer.changes_unflagged(mark):
            elsewhere.append(f"{mark} (AUTO's stability changes there, with no label)")
        elif peer.passes(mark.place, mark.kind == "infinite_period"):
            false.append(mark)
        else:
            elsewhere.append(str(mark))

    wrong = []
    meanings = {branch.meaning for branch in diagram.branches if branch.kind == "equilibrium"}
    for interval, value in zip(diagram.intervals, middles, strict=True):
        names = interval.attractors
        said = np.array([sum(x in meanings for x in names), sum(x.startswith("a stable cycle") for x in names)])
        expected = counts(peer.stable_at(value))
        beyond = counts([place for place in stable_places(diagram, value) if not peer.passes(place)])
        if (said < expected).any() or (said > expected + beyond).any():
            wrong.append(f"at {value:.7g}, {said[0]} + {said[1]} for AUTO's {expected[0]} + {expected[1]}")
        elif (said > expected).any():
            elsewhere.append(f"{(said - expected).sum()} stable at {value:.7g}")

    cells = [case.name, f"{len(gaps)} of {len(theirs)}", f"{max(gaps, default=0):.0e}"]
    cells += [", ".join(map(str, marks)) or "none" for marks in (missing, false)]
    cells += ["; ".join(wrong) or f"all {len(middles)} agree", ", ".join(elsewhere) or "none", f"{seconds:.1f} s"]
    print(f"| {' | '.join(cells)} |", flush=True)
    return not false and not wrong


def main(names: list[str]) -> int:
    if not (shutil.which("auto-07p") and shutil.which("gfortran")):
        sys.exit("This needs auto-07p and gfortran: on Debian, apt install auto-07p gfortran")
    if not (cases := [case for case in CASES if not names or any(name in case.name for name in names)]):
        sys.exit("No model has such a name.")
    print("| Model | AUTO's points | Largest gap | Missing | False | Stable equilibria + cycles | Not judged | Time |")
    print("| --- " * 8 + "|")
    passed = [compare(case) for case in cases]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
