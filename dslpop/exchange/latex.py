"""A model's equations, events and values as LaTeX, to paste into a document that uses amsmath."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from dslpop.exchange.latex_text import LETTERS, escaped
from dslpop.exchange.steps import Timed
from dslpop.exchange.typesetting import Typesetter
from dslpop.exchange.written_out import WrittenOut, written_out
from dslpop.language import syntax as s
from dslpop.language.source import plain
from dslpop.model import values
from dslpop.model.expressions import algebra
from dslpop.model.expressions.notation import reference
from dslpop.model.model import Model
from dslpop.model.system import Event
from dslpop.numerics.evaluator import symbols_in

_SIGNS = {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne", "times": r"\times", "not": r"\lnot"}
_SIGNS |= {"and": r"\text{ and }", "or": r"\text{ or }"}
_FENCES = {"⌊": r"\lfloor", "⌋": r"\rfloor", "⌈": r"\lceil", "⌉": r"\rceil"}
_BUILT_IN = {"exp", "ln", "min", "max", "sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsin", "arccos", "arctan"}
_LINE = 60  # letters and signs that fit across a page


class Latex(Typesetter):
    def __init__(self, names: Iterable[str] = ()) -> None:
        # `K2` and `K_2` would look the same, so both are set as they are spelled.
        self._literal: set[str] = set()
        looks = {name: self.expression(reference(name)) for name in names}
        count = Counter(looks.values())
        self._literal = {name for name, look in looks.items() if count[look] > 1 or look == "t"}

    def name(self, text: str, indices: Sequence[str] = ()) -> str:
        if text in self._literal:
            spelled = rf"\text{{{escaped(text)}}}"
            return self.layout("sub", spelled, self._listed(indices)) if indices else spelled
        return super().name(text, indices)

    def letters(self, text: str) -> str:
        if text in LETTERS:
            return LETTERS[text]
        if text.isascii() and text.isalnum():
            return text if len(text) == 1 else rf"\mathit{{{text}}}"
        return rf"\textit{{{escaped(text)}}}"

    def digits(self, text: str) -> str:
        return text

    def sign(self, operator: str) -> str:
        return r"\," if operator == "*" else _SIGNS.get(operator, operator) + " "

    def row(self, *parts: str) -> str:
        return re.sub(r" +(?=\\,|, )|(?<=\\,) +|(?<= ) +", "", " ".join(parts))

    def fenced(self, inner: str, opener: str = "(", closer: str = ")") -> str:
        return rf"\left{_FENCES.get(opener, opener)} {inner} \right{_FENCES.get(closer, closer)}"

    def layout(self, shape: str, *parts: str) -> str:
        if shape in ("sup", "sub"):
            return f"{parts[0]}{'^' if shape == 'sup' else '_'}{{{parts[1]}}}"
        return "\\" + shape + "".join(f"{{{part}}}" for part in parts)

    def function(self, name: str) -> str:
        name = re.sub("^a(?=sin|cos|tan)", "arc", name)
        return "\\" + name if name in _BUILT_IN else rf"\operatorname{{{escaped(name)}}}"

    def cases(self, rows: Sequence[tuple[str, str | None]]) -> str:
        lines = (
            rf"{value} & \text{{if }} {test}" if test else rf"{value} & \text{{otherwise}}" for value, test in rows
        )
        return r"\begin{cases} " + r" \\ ".join(lines) + r" \end{cases}"

    def series(self, column: str, stepwise: bool) -> str:
        return self.function(column) + (r"_{\text{step}}" if stepwise else "")

    def _call(self, node: s.Call) -> tuple[str, int]:
        """What is delayed or measured is set as a function of time."""
        if node.function == "at_trigger":
            value, level = self._expression(s.Call("abs", node.arguments))
            return r"\left." + value.removeprefix(r"\left|") + r"_{\text{trigger}}", level
        time: s.Expression = s.Time()
        inner: Any = node
        if node.function == "delay":
            inner, lag = node.arguments
            assert not isinstance(lag, s.Named)
            time = s.Operation((time, lag), ("-",))
        if isinstance(inner, s.Call) and inner.function == "interpolate":
            column: Any = inner.arguments[1]
            head = self.series(column.value, stepwise=len(inner.arguments) > 2)
        elif inner is not node:
            head = self.expression(inner)
        else:
            return super()._call(node)
        text, level = super()._call(s.Call("exp", (time,)))
        return head + text.removeprefix(self.function("exp") + " "), level


def write(model: Model) -> str:
    page = _PageOfSteps if model.system.discrete else _Page
    return "\n".join(page(written_out(model)).lines()) + "\n"


def _aligned(rows: Iterable[str]) -> list[str]:
    body = " \\\\\n".join("  " + row for row in rows)
    return [r"\begin{align*}", body, r"\end{align*}"] if body else []


def _width(markup: str) -> int:
    return len(re.sub(r"\\[a-zA-Z]+|[\\{}^_ ,]", "", markup))


class _Page:
    def __init__(self, flat: WrittenOut) -> None:
        self.flat, self.model = flat, flat.model
        self.states = set(self.model.system.state_symbols)
        self.names = [name for name in self.model.system.quantities if name not in self.model.system.earlier]
        self.latex, self.notation = Latex([*self.names, *flat.lets]), flat.source.notation
        self.start = values.exact("t", self.model.time[0])

    def _set(self, expression: Any) -> str:
        return self.latex.expression(self.notation.tree(expression))

    def _name(self, name: str) -> str:
        return self._set(algebra.symbol(name))

    def _equations(self) -> list[str]:
        return [self._equation(self.latex.derivative(reference(name)), rate) for name, rate in self.flat.rates.items()]

    def _pasts(self) -> list[str]:
        return [self._past(f"{self._name(name)}(t)", self._set(value)) for name, value in self.flat.pasts.items()]

    def _initial(self, name: str) -> str:
        return f"{self._name(name)}({self._set(self.start)})"

    def lines(self) -> Iterator[str]:
        yield f"% {plain(self.model.title)}"
        yield r"% Needs \usepackage{amsmath}."
        yield from _aligned(self._equations())
        if self.flat.lets:
            yield "where"
            yield from _aligned(self._equation(self._name(n), v) + self._note(n) for n, v in self.flat.lets.items())
        for series in self.flat.series:
            how = "holds each value until the next," if series.stepwise else "is interpolated linearly"
            yield f"${self.latex.series(series.column, series.stepwise)}(t)$ {how} from {escaped(series.file)}."
        if pasts := self._pasts():
            yield "with the past"
            yield from _aligned(pasts)
        if self.flat.events:
            yield "with the events"
            yield from _aligned(map(self._event, self.flat.events))
        yield "with the values"
        yield from _aligned(map(self._value, self.names))

    def _equation(self, left: str, right: Any) -> str:
        lines = [""]
        for piece in self.latex.pieces(self.notation.tree(right)):
            if lines[-1] and _width(lines[-1] + piece) > _LINE:
                lines.append("")
            lines[-1] += " " + piece
        return f"{left} &=" + " \\\\\n    &\\quad".join(lines)

    def _note(self, name: str) -> str:
        quantity = self.model.system.quantities.get(name)
        text = quantity.description if quantity else self.model.descriptions.get(name)
        return rf" && \text{{{escaped(text)}}}" if text else ""

    def _event(self, event: Event) -> str:
        trigger = self._set(event.trigger)
        when = rf"\text{{{event.kind} }} {'t = ' if event.kind == 'at' else ''}{trigger}"
        for word, time in (("from", event.first), ("until", event.last)):
            when += "" if time is None else rf" \text{{ {word} }} t = {self._set(time)}"
        for word, part in (("after", event.after), ("while", event.unbroken), ("with priority", event.priority)):
            when += "" if part is None else rf" \text{{, {word} }} {self._set(part)}"
        actions = [rf"{self._name(name)} \leftarrow {self._set(value)}" for name, value in event.assignments]
        changes = r",\quad ".join(actions + [r"\text{stop}"] * event.stops)
        return f"&{changes} && {when}"

    def _past(self, left: str, right: str) -> str:
        return rf"{left} &= {right} && \text{{for }} t < {self._set(self.start)}"

    def _value(self, name: str) -> str:
        left, value = self._name(name), self.flat.values[name]
        right = "" if value is None else f"= {self._set(value)}"
        if name in self.flat.rates:
            left, start = self._initial(name), self._set(self.start)
            if value is not None and any(x == algebra.TIME or x in self.states for x in symbols_in(value)):
                right = rf"= \left. {self._set(value)} \right|_{{t = {start}}}"
        return f"{left} &{right}{self._note(name)}"


class _PageOfSteps(_Page):
    def __init__(self, flat: WrittenOut) -> None:
        super().__init__(flat)
        lets, moving = self.model.system.lets, {algebra.TIME, *self.states}
        self.notation = self.timed = Timed(flat.source, (name for name in lets if moving & symbols_in(lets[name])))
        self.names += [name for name in self.timed.lags if name in self.model.settings]

    def _equations(self) -> list[str]:
        own = (name for name in self.flat.rates if name not in self.timed.lags)
        return [self._equation(self.latex.expression(self.timed.at(name, 1)), self.flat.rates[name]) for name in own]

    def _pasts(self) -> list[str]:
        given, read = self.flat.pasts, (name for name, back in self.timed.lags.values() if back == 1)
        return [self._past(self._name(x), self._set(given[x]) if x in given else self._initial(x)) for x in read]

    def _initial(self, name: str) -> str:
        _, back = self.timed.lags.get(name, (name, 0))
        return self.latex.expression(self.timed.at(name, time=self.timed.tree(self.start - back)))
