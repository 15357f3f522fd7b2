"""A model as a Python module that needs only NumPy and SciPy.

Users' text gets into it only as checked identifiers, as string literals, or on one line in a comment.
"""

import json
import keyword
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import sympy
from sympy.core.relational import Relational

from dslpop.exchange.flat import plain_names
from dslpop.exchange.python import drivers as drivers
from dslpop.exchange.python.mathematics import Printer
from dslpop.exchange.written_out import Trees, written_out
from dslpop.language.source import plain
from dslpop.model.expressions import algebra
from dslpop.model.expressions.history import at_trigger, interpolate
from dslpop.model.model import Model
from dslpop.numerics.evaluator import nodes, symbols_in

# What the functions that hold the model's names use themselves.
_RESERVED = {"np", "t", "p", "state", "past", "event", "given", "value", "values", "abs", "min", "max", "list"}
_RESERVED |= {"LOWEST", "TIME", "SimpleNamespace", "ValueError", "dict", "noted", "in_steps", *keyword.kwlist}
_WIDTH = 120
_ATOL = 1e-13  # as a share of the smallest initial value


def write(model: Model) -> str:
    return "\n\n\n".join("\n".join(lines).rstrip() for lines in _Module(model).parts()) + "\n"


def _string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False) if text.isprintable() else ascii(text)


def _listed(head: str, items: Iterable[str], tail: str) -> str:
    """On one line if it fits, and else filled into as many as it takes."""
    items = list(items)
    if len(line := head + ", ".join(items) + tail) <= _WIDTH:
        return line
    margin = " " * (len(head) - len(head.lstrip()))
    lines = [margin + "   "]
    for item in items:
        if lines[-1].strip() and len(lines[-1]) + len(item) + 2 > _WIDTH:
            lines.append(margin + "   ")
        lines[-1] += f" {item},"
    return "\n".join([head, *lines, margin + tail])


def _normal(name: str) -> str:
    return unicodedata.normalize("NFKC", name)


class _Module:
    def __init__(self, model: Model) -> None:
        # These two refuse a model that lacks a value.
        _, self.initial = model.rate_parameters, model.initial
        self.model, self.system, self.flat = model, model.system, written_out(model)
        # A parameter that an event changes is carried as a state that stands still.
        self.carried = [*model.states, *self.system.changed]
        outputs = self.system.outputs
        # Python gives `__x__` a meaning, and reads names that normalise alike as one.
        odd = [name for name in outputs if name.startswith("__") or name != _normal(name)]
        self.series = {series: f"SERIES_{k}" for k, series in enumerate(self.flat.series, 1)}
        self.names = plain_names(outputs, [*_RESERVED, *odd, *self.series.values()], spell=_normal)
        for name in model.parameters.keys() - self.system.changed:
            self.names[name] = "p." + self.names[name]
        self.trees = Trees(self.flat.source, self.names, self.series)
        self.printer = Printer({self.names[name]: i for i, name in enumerate(self.carried)})
        self.fixed = {algebra.symbol(name) for name in model.parameters if name not in self.system.changed}
        self.switches = self._switches()
        self.discrete = self.system.discrete
        self.stepwise = not self.discrete and bool(
            self.system.events or self.system.delays or self.switches or self.series or model.signs.falling
        )
        self.arguments = "t, state, p, past" if self.stepwise else "t, state, p"

    def _switches(self) -> list[Any]:
        """What jumps with time alone. A solver can step over a short pulse without seeing it."""
        tests = (part for event in self.system.events for part in (event.trigger, event.unbroken) if part is not None)
        jumping = (
            node
            for node in nodes([*self.system.rates, *tests])
            if isinstance(node, Relational | sympy.floor | sympy.ceiling)
            or (isinstance(node, interpolate) and node.args[0].stepwise)
        )
        return [node for node in jumping if symbols_in(node) - self.fixed == {algebra.TIME}]

    def _code(self, expression: Any) -> str:
        return self.printer.text(self.trees.tree(expression))

    def _comment(self, name: str) -> str:
        quantity = self.system.quantities.get(name)
        text = quantity.description if quantity else self.model.descriptions.get(name)
        return f"  # {plain(text)}" if text else ""

    def _state(self, head: str, tail: str) -> str:
        return _listed(head, (self.names[name] for name in self.carried), tail)

    def parts(self) -> Iterator[Iterable[str]]:
        yield from (self._head(), self._setup(), self._rhs(), self._outputs())
        if any(series.stepwise for series in self.series):
            yield [drivers.IN_STEPS]
        if self.discrete:
            yield from (*self._triggers(), self._fire("event, "), [drivers.DISCRETE])
        elif self.stepwise:
            yield from (*self._triggers(), *self._events(), *self._time(), [drivers.STEPWISE])
        else:
            yield [drivers.SMOOTH]
        yield [drivers.MAIN]

    def _head(self) -> Iterator[str]:
        title = plain(self.model.title).replace("\\", "\\\\").replace('"', '\\"')
        yield f'"""{title}\n\nWritten by dslpop. Run it for a CSV table, or import it and call `simulate`.\n"""\n'
        yield "import csv\nimport sys" + ("\nfrom bisect import bisect_right" if self.stepwise or self.series else "")
        yield "from types import SimpleNamespace\n\nimport numpy as np"
        yield "" if self.discrete else f"from scipy.integrate import {'LSODA' if self.stepwise else 'solve_ivp'}\n"
        if self.system.changed:
            yield "# The parameters that events change are carried after the states."
        yield _listed("STATES = [", map(_string, self.carried), "]")
        species = set(self.model.species)
        yield "# A species cannot be negative."
        yield _listed("LOWEST = np.array([", ("0.0" if name in species else "-np.inf" for name in self.carried), "])")
        yield f"TIME = {self.model.time!r}"
        if self.stepwise:
            events = self.system.events
            yield _listed("STOPPING = [", (str(k) for k, e in enumerate(events, 1) if e.stops), "]") + "  # events"
            one_by_one = any(event.priority is not None or event.unbroken is not None for event in events)
            yield f"ONE_BY_ONE = {one_by_one}  # whether the conditions are looked at again after each event"
        if self.discrete:
            tests = [(k, event.trigger) for k, event in enumerate(self.system.events, 1) if event.kind == "when"]
            shared = (str(k) for (_, before), (k, test) in pairwise(tests) if test == before)
            yield _listed("TESTED_WITH_THE_LAST = [", shared, "]") + "  # events with the condition of the one before"
        else:
            yield f"ATOL = {max(1e-300, _ATOL * min((abs(x) for x in self.initial if x), default=1)):.0e}"
        for series, name in self.series.items():
            yield f"# The times and values of {plain(f'{series.column} in {series.file}')}"
            columns = (_listed("    [", map(repr, column.tolist()), "],") for column in (series.times, series.values))
            yield from (f"{name} = np.array([", *columns, "])")

    def _setup(self) -> Iterator[str]:
        fixed = set(self.system.structural)
        for name, value in reversed(list(self.flat.values.items())):
            if name in fixed and value is not None:
                fixed |= set(map(algebra.name_of, symbols_in(value)))
        yield drivers.SETUP
        for name, value in self.flat.values.items():
            code = "np.nan" if value is None else self._code(value)
            if name in fixed:
                yield f"    {self.names[name]} = np.float64({code})  # the size of the model was fixed with it"
            else:
                yield f"    {self.names[name]} = value({_string(name)}, {code}){self._comment(name)}"
        yield drivers.SETUP_END
        yield self._state("    return np.array([", "]), p")

    def _opening(self, name: str, summary: str, expressions: Iterable[Any], first: str = "") -> Iterator[str]:
        """The start of a function of the state, up to the lets that `expressions` need."""
        yield f'def {name}({first}{self.arguments}):\n    """{summary}"""'
        yield self._state("    [", "] = np.maximum(state, LOWEST)")
        needed = symbols_in(*expressions)
        for let, value in reversed(list(self.flat.lets.items())):
            if algebra.symbol(let) in needed:
                needed |= symbols_in(value)
        for let, value in self.flat.lets.items():
            if algebra.symbol(let) in needed:
                yield f"    {self.names[let]} = {self._code(value)}{self._comment(let)}"

    def _rhs(self) -> Iterator[str]:
        called = ("step", "The next state, before any event.") if self.discrete else ("rhs", "The rates of change.")
        mark = " at t + 1" if self.discrete else "'"
        yield from self._opening(*called, self.flat.rates.values())
        yield "    return np.array(["
        yield from (f"        {self._code(rate)},  # {plain(name)}{mark}" for name, rate in self.flat.rates.items())
        for name in self.system.changed:
            yield f"        {self.names[name] if self.discrete else 0},  # {plain(name)}{mark}"
        yield "    ], float)"

    def _outputs(self) -> Iterator[str]:
        shown = {name: algebra.symbol(name) for name in (*self.carried, *self.flat.lets)}
        shown |= {flow.label: flow.rate for flow in self.flat.flows if flow.label}
        yield from self._opening("outputs", "The states, the named expressions and the labelled flows.", shown.values())
        yield _listed("    return {", (f"{_string(name)}: {self._code(value)}" for name, value in shown.items()), "}")

    def _triggers(self) -> Iterator[Iterable[str]]:
        events = dict(enumerate(self.flat.events, 1))
        times = []
        for k, event in events.items():
            if event.kind == "at":
                times.append(f"{k}: ({self._code(event.trigger)}, 1, {self._code(event.trigger)})")
            elif event.kind == "every":
                first = algebra.TIME + event.trigger if event.first is None else event.first
                last = "np.inf" if event.last is None else self._code(event.last)
                times.append(f"{k}: ({self._code(first)}, {self._code(event.trigger)}, {last})")
        summary = "By event: its first time, its period and its last time, for a run that starts at t."
        yield [f'def timetable(t, p):\n    """{summary}"""', _listed("    return {", times, "}")]
        tests = {k: event.trigger for k, event in events.items() if event.kind == "when"}
        yield self._table("conditions", "By event: the condition that sets it off on turning true.", tests)

    def _events(self) -> Iterator[Iterable[str]]:
        events = dict(enumerate(self.flat.events, 1))
        tests = {k: event.unbroken for k, event in events.items() if event.unbroken is not None}
        yield self._table("lasting", "By event: the condition without which it is dropped while it waits.", tests)
        waits = {k: event.after for k, event in events.items() if event.after is not None}
        yield self._choice("wait", "The time from being set off to happening.", waits, "0")
        ranks = {k: event.priority for k, event in events.items() if event.priority is not None}
        yield self._choice("priority", "Of events that are due together, the highest is first.", ranks, "-np.inf")
        yield from (self._note(), self._fire("event, noted, "))

    def _table(self, name: str, summary: str, tests: dict[int, Any]) -> Iterator[str]:
        yield from self._opening(name, summary, tests.values())
        yield _listed("    return {", (f"{k}: {self._code(test)}" for k, test in tests.items()), "}")

    def _choice(self, name: str, summary: str, values: dict[int, Any], otherwise: str) -> Iterator[str]:
        """Only the event in hand is computed, since the values of others may be undefined then."""
        yield from self._opening(name, summary, values.values(), "event, ")
        for k, value in values.items():
            yield f"    if event == {k}:\n        return {self._code(value)}"
        yield f"    return {otherwise}"

    def _note(self) -> Iterator[str]:
        noted = [[n for n in nodes(v for _, v in e.assignments) if isinstance(n, at_trigger)] for e in self.flat.events]
        used = (node for found in noted for node in found)
        yield from self._opening("note", "The values that an event keeps from when it is set off.", used, "event, ")
        yield "    noted = {}"
        for k, found in enumerate(noted, 1):
            yield from [f"    if event == {k}:"] if found else []
            yield from (f"        {self._code(node)} = {self._code(node.args[0])}" for node in found)
        yield "    return noted"

    def _fire(self, first: str) -> Iterator[str]:
        used = (value for event in self.flat.events for _, value in event.assignments)
        yield from self._opening("fire", "The state after an event.", used, first)
        for k, event in enumerate(self.flat.events, 1):
            if targets := ", ".join(self.names[name] for name, _ in event.assignments):
                yield f"    if event == {k}:"
                yield f"        {targets} = {', '.join(self._code(value) for _, value in event.assignments)}"
        yield self._state("    return np.array([", "], float)")

    def _time(self) -> Iterator[Iterable[str]]:
        switches = _listed("    return [", map(self._switch, self.switches), "]")
        yield ['def switches(t, p):\n    """What jumps with time alone."""', switches]
        fixed = (node.args[1] for node in self.system.delays if symbols_in(node.args[1]) <= self.fixed)
        lags = _listed("    return [", dict.fromkeys(map(self._code, fixed)), "]")
        yield ['def lags(p):\n    """The lengths of the delays that do not vary."""', lags]
        pasts = {self.carried.index(name): self._code(value) for name, value in self.system.pasts.items()}
        yield [
            'def before_start(t, state, p):\n    """The past, given the initial state."""\n    state = state.copy()',
            *(f"    state[{place}] = {code}" for place, code in pasts.items()),
            "    return state",
        ]

    def _switch(self, node: Any) -> str:
        if isinstance(node, interpolate):  # its row, since outside the data its value is nan and never equals itself
            return f"bisect_right({self.series[node.args[0]]}[0], {self._code(node.args[1])})"
        return self._code(node)
