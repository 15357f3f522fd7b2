"""Runs a case: a spec, a command, and what must come out.

What to run:

name            Says what the case shows.
file            A shipped spec, or
spec            the text of one. It is saved under the name `as`, with the given `encoding` and `newline`.
files           Texts by file name, saved in `files_encoding` in the folder that `run` calls {here}.
first           A command whose output is the spec for `run`.
run             The command and its options, without the spec.
rtol            The relative tolerance of numbers.
slow            Whether `python run.py test` leaves it out. Diagrams are slow unless they say otherwise.

What must come out is `exit`, the status, which is 0 unless given, and the methods of `Answer`, each named for its key.
A table in an answer may leave out keys, and the order of a list does not matter.
"""

import csv
import json
import math
import re
from functools import cached_property
from pathlib import Path

import numpy as np
from click.testing import CliRunner
from scipy.optimize import linear_sum_assignment

from dslpop.cli import commands

SPECS = Path(__file__).parents[2] / "specs"
SETTINGS = {"name", "file", "spec", "as", "encoding", "newline", "files", "files_encoding", "first", "run", "rtol"}
SETTINGS |= {"slow", "exit"}
# Each of these is short for `has = { key = ... }`.
FIELDS = {"equilibria", "cycles", "unidentifiable", "complete", "estimates", "standard_errors", "sse"}

REPORT_RTOL, TABLE_RTOL = 1e-6, 1e-5  # a trajectory gathers error along the way
CYCLE_RTOL = 1e-4  # points on a branch of cycles are known from another discretisation
ZERO = 1e-9  # no relative tolerance fits an answer of zero
CURVE_GAP = 5e-4  # of a map's side, which allows for the chords between a curve's points
NOTATION = {"true": True, "false": False, "ln": math.log, "abs": abs, "min": min, "max": max}
NOTATION |= {name: getattr(math, name) for name in ("sqrt", "exp", "log", "pi")}


def fits(known, found, rtol):
    match known:
        case dict():
            return isinstance(found, dict) and all(key in found and fits(known[key], found[key], rtol) for key in known)
        case list():
            return isinstance(found, list) and len(found) == len(known) and all_among(known, found, rtol)
        case bool() | str():
            return type(found) is type(known) and found == known
    if type(found) not in (int, float):
        return False
    return abs(found) <= ZERO if known == 0 else math.isclose(found, known, rel_tol=rtol)


def all_among(known, found, rtol):
    """Whether each known item has a found one to itself."""
    pairs = np.array([[fits(one, other, rtol) for other in found] for one in known], float)
    pairs = pairs.reshape(len(known), len(found))
    return pairs[linear_sum_assignment(pairs, maximize=True)].sum() == len(known)


def value_of(formula, values):
    return eval(formula.replace("^", "**"), {"__builtins__": {}, **NOTATION, **values})


def each(check):
    """Make a check of one table into that of a list. The table's keys are the arguments, so a wrong one fails."""

    def check_all(self, tables):
        for table in tables:
            check(self, **table)

    return check_all


class Answer:
    """What a command gave. The public methods compare it with what is known."""

    def __init__(self, result, command, rtol):
        self._result, self._command = result, command
        self._rtol, self._table_rtol = rtol or REPORT_RTOL, rtol or TABLE_RTOL

    @cached_property
    def _report(self):
        return json.loads(self._result.stdout)

    def _same(self, known, found):
        assert fits(known, found, self._rtol), f"known: {known}\nfound: {found}"

    def says(self, patterns):
        """In the messages, which for `check` are its output."""
        messages = self._result.output if self._command == "check" else self._result.stderr
        for pattern in patterns:
            assert re.search(pattern, messages), f"no {pattern!r} in\n{messages}"

    def prints(self, patterns):
        for pattern in patterns:
            assert re.search(pattern, self._result.output), f"no {pattern!r} in\n{self._result.output}"

    def never_prints(self, patterns):
        for pattern in patterns:
            assert not re.search(pattern, self._result.output), f"{pattern!r} in\n{self._result.output}"

    def rows(self, known):
        """Of the CSV table, each at the nearest time."""
        table = list(csv.DictReader(self._result.stdout.splitlines()))
        times = np.array([row["t"] for row in table], float)
        for row in known:
            nearest = table[np.abs(times - row["t"]).argmin()]
            found = {name: float(cell) for name, cell in nearest.items()}
            assert fits(row, found, self._table_rtol), f"known: {row}\nfound: {found}"

    def has(self, part):
        for key, known in part.items():
            self._same(known, self._report[key])

    def includes(self, lists):
        for key, known in lists.items():
            assert all_among(known, self._report[key], self._rtol), f"known: {known}\nfound: {self._report[key]}"

    def excludes(self, lists):
        for key, items in lists.items():
            for item in items:
                assert not all_among([item], self._report[key], self._rtol), f"{item} is in {key}"

    @each
    def near(self, path, value, within):
        """A number, by a path such as `fate.lyapunov.0`."""
        found = self._report
        for part in path.split("."):
            found = found[int(part)] if isinstance(found, list) else found[part]
        assert abs(found - value) <= within, f"{path} is {found}, not {value}"

    def continua(self, count):
        self._same(count, len(self._report["continua"]))

    def conserved(self, count):
        self._same(count, len(self._report["conserved"]))

    def stable_cycles(self, known):
        self._same(known, [cycle for cycle in self._report["cycles"] if cycle["stability"] == "stable"])

    def ends_at(self, state):
        end = self._report["fate"]
        if end["outcome"] == "equilibrium":
            end = self._report["equilibria"][end["index"]]
        self._same(state, end["state"])

    @each
    def probes(self, at, stable):
        """The states that the conditions in symbols call feasible and stable at these values."""
        values, found = self._report["parameters"] | at, []
        for entry in self._report["symbolic"]["equilibria"]:
            feasible, attracting = entry["feasible_if"], entry["stable_if"]
            assert feasible is not None, f"no condition for {entry['state']}"
            try:
                if value_of(feasible, values) and value_of(attracting, values):
                    found.append({name: value_of(formula, values) for name, formula in entry["state"].items()})
            except (TypeError, ValueError):  # the root is complex at these values
                pass
        self._same(stable, found)

    @each
    def working(self, state, at=None, **steps):
        """The steps in symbols at the equilibrium with this state, evaluated."""
        values = self._report["parameters"] | (at or {})
        (entry,) = (
            entry
            for entry in self._report["symbolic"]["equilibria"]
            if value_of(entry["feasible_if"], values)
            and fits(state, {name: value_of(text, values) for name, text in entry["state"].items()}, self._rtol)
        )
        for key, known in steps.items():
            found = [value_of(text, values | state) for text in np.ravel(entry[key])]
            assert np.allclose(found, np.ravel(known), self._rtol, ZERO), f"{key} is {found}, not {known}"

    def points(self, known):
        """All the bifurcations of equilibria."""
        types = ("fold", "transcritical", "pitchfork", "hopf")
        self._same(known, [point for point in self._report["points"] if point["type"] in types])

    def cycle_points(self, known):
        """Some of the bifurcations of cycles."""
        found = self._report["points"]
        assert all_among(known, found, CYCLE_RTOL), f"known: {known}\nfound: {found}"

    @each
    def attracts(self, at=None, count=None, names=()):
        """The attractors of an analysis, of a diagram at a value, or of a map at the grid's nearest point."""
        report = self._report
        if at is None:
            found = report["attractors"]
        elif isinstance(at, list):
            column, row = (np.abs(np.subtract(axis, x)).argmin() for axis, x in zip(report["axes"], at, strict=True))
            found = report["regimes"][report["grid"][row][column]]["attractors"]
        else:
            found, *_ = (span["attractors"] for span in report["intervals"] if span["low"] <= at <= span["high"])
        assert count in (None, len(found)), f"not {count} attractors at {at}: {found}"
        for pattern in names:
            assert any(re.search(pattern, attractor) for attractor in found), f"no {pattern!r} at {at}: {found}"

    @each
    def curves(self, type, through):
        sides, gaps = np.ptp(self._report["ranges"], axis=1), [math.inf]
        for curve in self._report["curves"]:
            if curve["type"] == type:
                corners = (np.array(curve["points"]) - through) / sides
                starts, chords = corners[:-1], np.diff(corners, axis=0)
                along = -(starts * chords).sum(1) / np.maximum((chords**2).sum(1), np.finfo(float).tiny)
                gaps.extend(np.hypot(*(starts + along.clip(0, 1)[:, None] * chords).T))
        assert min(gaps) < CURVE_GAP, f"the nearest {type} curve passes {through} at {min(gaps)} of the map's side"


CHECKS = {name for name in vars(Answer) if not name.startswith("_")}


def invoke(arguments, status=0):
    result = CliRunner().invoke(commands, arguments, prog_name="dslpop", catch_exceptions=False)
    assert result.exit_code == status, f"exit status {result.exit_code}\n{result.output}"
    return result


def write_files(case, folder):
    """Returns the path of the spec."""
    for name, text in case.get("files", {}).items():
        (folder / name).write_text(text, case.get("files_encoding", "utf-8"), newline="")
    if "file" in case:
        path = SPECS / f"{case['file']}.pop"
    else:
        path = folder / case.get("as", "case.pop")
        path.write_text(case["spec"], case.get("encoding", "utf-8"), newline=case.get("newline", ""))
    if "first" in case:
        text = invoke([case["first"], str(path)]).stdout
        path = folder / "made.pop"
        path.write_text(text, "utf-8")
    return path


def check_case(case, folder):
    unknown = case.keys() - SETTINGS - FIELDS - CHECKS
    assert not unknown, f"unknown keys: {sorted(unknown)}"
    command, *options = (word.replace("{here}", str(folder)) for word in case["run"].split())
    result = invoke([command, str(write_files(case, folder)), *options], case.get("exit", 0))
    answer = Answer(result, command, case.get("rtol"))
    for key, known in case.items():
        if key in FIELDS:
            answer.has({key: known})
        elif key in CHECKS:
            getattr(answer, key)(known)
