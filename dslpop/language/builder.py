"""Lark's tree of one statement to syntax nodes. Each rule of the grammar has a method here."""

import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

from lark import Token, Tree

from dslpop.language import limits, tokens
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, fault
from dslpop.language.hints import reserved_word
from dslpop.language.source import Source, Span

_SPELLINGS = {"≤": "<=", "≥": ">=", "≠": "!="}
_OPERATIONS = {"expr", "conjunction", "comparison", "sum", "product"}
_LISTS = {"shape", "formals", "assignments", "actions", "loops", "side", "clauses"}
_CLAUSES = {"from": "first", "until": "last", "after": "after", "while": "unbroken", "priority": "priority"}


class Builder:
    def __init__(self, source: Source) -> None:
        self.source = source

    def statements(self, tree: Tree[Token]) -> list[s.Statement]:
        built = self.build(tree)
        return built if isinstance(built, list) else [built]

    def build(self, tree: Any, depth: int = 0) -> Any:
        if not isinstance(tree, Tree):
            return tree
        if depth > 2 * limits.DEPTH:  # brackets count too, and the compiler has the exact limit
            first = next(leaf for sub in tree.iter_subtrees() for leaf in sub.children if isinstance(leaf, Token))
            raise fault(Code.LIMIT, f"this is nested deeper than the limit of {limits.DEPTH} levels", self._span(first))
        parts = [self.build(child, depth + 1) for child in tree.children]
        if tree.data in _LISTS:
            return tuple(parts)
        return getattr(self, "operation" if tree.data in _OPERATIONS else tree.data)(*parts)

    def _span(self, first: Any, last: Any = None) -> Span:
        span = tokens.span_of(first, self.source) if isinstance(first, Token) else first.span
        return span if last is None else span.to(self._span(last))

    def _name(self, token: Token) -> str:
        if token == "t":
            raise reserved_word(self._span(token))
        if token.startswith("d`"):
            raise fault(Code.SYNTAX, f"{token} is not a name", self._span(token), f"an equation starts {token}/dt =")
        return tokens.normal_name(token)

    def _target(self, reference: s.Name | s.Time) -> s.Name:
        if isinstance(reference, s.Time):
            raise reserved_word(reference.span)
        return reference

    @staticmethod
    def _string(token: Token | None) -> str:
        return token[1:-1].replace('""', '"') if token else ""

    # Statements

    def title(self, keyword: Token, text: Token) -> s.Title:
        return s.Title(self._string(text), span=self._span(keyword, text))

    def declaration(self, keyword: Any, *entries: s.Declaration) -> list[s.Declaration]:
        return [replace(entry, kind=keyword.value) for entry in entries]

    def entry(self, name: Token, shape: Any, value: Any, interval: Any, text: Token | None) -> s.Declaration:
        span = self._span(name)
        return s.Declaration("param", self._name(name), value, interval, self._string(text), shape or (), span=span)

    def lets(self, _: Token, *parts: Any) -> list[s.Let]:
        return [replace(definition, loops=parts[-1]) for definition in parts[:-1]]

    def definition(self, target: s.Name, value: s.Expression, text: Token | None) -> s.Let:
        return s.Let(self._target(target), value, self._string(text), span=target.span)

    def term(self, _: Token, name: Token, formals: Any, body: s.Expression, text: Token | None) -> s.Term:
        return s.Term(self._name(name), formals, body, self._string(text), span=self._span(name))

    def formal(self, name: Token, default: s.Expression | None) -> s.Formal:
        return s.Formal(self._name(name), default, span=self._span(name))

    def prime_equation(self, state: s.Name, _: Token, rate: s.Expression, loops: Any) -> s.Equation:
        return s.Equation(self._target(state), rate, loops, span=state.span)

    def leibniz_equation(self, top: s.Name, _: Token, bottom: Token, rate: s.Expression, loops: Any) -> s.Equation:
        top = self._target(top)
        if tokens.normal_name(bottom) != "dt" or not top.name.startswith("d") or top.name == "d":
            raise fault(Code.SYNTAX, "this is not a derivative in time", self._span(top, bottom), "write dx/dt = ...")
        return s.Equation(replace(top, name=top.name[1:]), rate, loops, span=top.span)

    def step(self, _: Token, state: s.Name, value: s.Expression, loops: Any) -> s.Equation:
        *indices, time = state.indices
        one = s.Number(Fraction(1))
        if time not in (s.Operation((s.Time(), one), ("+",)), s.Operation((one, s.Time()), ("+",))):
            own = f"{state.name}[{'i, ' * bool(indices)}t"
            hint = f"write `{own}+1] = ...`, with `{own}]` for the present value and `{own}-1]` for the one before"
            raise fault(Code.SYNTAX, "a step gives the value at t+1, and the time is the last index", state.span, hint)
        return s.Equation(self._target(replace(state, indices=tuple(indices))), value, loops, True, span=state.span)

    def fast_flow(self, _: Token, flow: s.Flow) -> s.Flow:
        return replace(flow, fast=True)

    def flow(self, label: Token | None, sources: Any, arrow: Token, targets: Any, rate: Any, loops: Any) -> s.Flow:
        span = self._span(label or arrow)
        if not sources and not targets:
            raise fault(Code.SYNTAX, "this flow has no species on either side", span, "write `-> x` or `x ->`")
        return s.Flow(sources[::2], targets[::2], rate, self._name(label) if label else None, False, loops, span=span)

    def single(self, state: s.Name) -> s.Participant:
        return s.Participant(self._target(state), span=state.span)

    def counted(self, count: Token, state: s.Name) -> s.Participant:
        span = self._span(count, state)
        if count.end_pos == state.span.start:
            hint = f"write `{count} {state.span.text}` or `{count}*{state.span.text}`"
            raise fault(Code.MISSING_TIMES, "a coefficient needs a space or `*` after it", span, hint)
        return s.Participant(self._target(state), self.number(count), span=span)

    def weighted(self, *parts: Any) -> s.Participant:
        weight = self.operation(*parts[:-2]) if len(parts) > 3 else parts[0]
        return s.Participant(self._target(parts[-1]), weight, span=self._span(parts[0], parts[-1]))

    def time(self, keyword: Token, interval: s.Interval) -> s.TimeSpan:
        return s.TimeSpan(interval, span=self._span(keyword, interval))

    def scenario(self, _: Token, name: Token, assignments: Any) -> s.Scenario:
        text = self._string(name) if name.type == "STRING" else tokens.normal_name(name)
        return s.Scenario(text, assignments, span=self._span(name))

    def assignment(self, target: s.Name, value: s.Expression) -> s.Assignment:
        return s.Assignment(self._target(target), value, span=self._span(target, value))

    def event(self, keyword: Any, trigger: s.Expression, clauses: Any, actions: Any, loops: Any) -> s.Event:
        given: dict[str, Any] = {}
        for word, value in zip(clauses[::2], clauses[1::2], strict=True):
            part = _CLAUSES.get(word)
            if not part or part in given or (keyword != "every" and part in ("first", "last")):
                hint = "events read `at 10:`, `every 1 from 0.5 until 20:`, `when x < 1:` or `when x < 1 after 2:`"
                raise fault(Code.SYNTAX, f"`{word}` does not belong here", self._span(word), hint)
            given[part] = value
        assignments = tuple(action for action in actions if isinstance(action, s.Assignment))
        for action in actions:
            if not isinstance(action, s.Assignment) and action != s.Name("stop"):
                hint = f"write `{action.span.text} = ...`, or `stop` to end the run"
                raise fault(Code.SYNTAX, f"a value is missing after `{action.span.text}`", action.span, hint)
        given |= {"loops": loops, "stops": len(assignments) < len(actions)}
        return s.Event(keyword.value, trigger, assignments, **given, span=self._span(keyword, trigger))

    def pasts(self, _: Token, assignments: Any, loops: Any) -> list[s.Past]:
        return [s.Past(one.target, one.value, loops, span=one.span) for one in assignments]

    def noise(self, keyword: Token, *parts: Any) -> s.Noise:
        return s.Noise(parts[:-1], parts[-1], span=self._span(keyword, parts[-2]))

    def loop(self, variable: Token, interval: s.Interval) -> s.Loop:
        return s.Loop(self._name(variable), interval, span=self._span(variable))

    def interval(self, low: s.Expression, high: s.Expression) -> s.Interval:
        return s.Interval(low, high, span=self._span(low, high))

    # Expressions

    def operation(self, *parts: Any) -> s.Operation:
        operators = tuple(_SPELLINGS.get(sign, str(sign)) for sign in parts[1::2])
        return s.Operation(parts[::2], operators, span=self._span(parts[0], parts[-1]))

    def unary(self, sign: Token, operand: s.Expression) -> s.Unary:
        return s.Unary(str(sign), operand, span=self._span(sign, operand))

    def power(self, base: s.Expression, _: Token, exponent: s.Expression) -> s.Power:
        return s.Power(base, exponent, span=self._span(base, exponent))

    def raised(self, base: s.Expression, digits: Token) -> s.Power:
        span = self._span(digits)
        exponent: s.Expression = self._number(unicodedata.normalize("NFKC", digits.lstrip("⁺⁻")), span)
        if digits.startswith("⁻"):
            exponent = s.Unary("-", exponent, span=span)
        return s.Power(base, exponent, span=self._span(base, digits))

    def number(self, token: Token) -> Any:
        if isinstance(token, tokens.Numbers):
            return list(self._numbers(token))
        return self._number(token, self._span(token))

    def _numbers(self, token: Token) -> Iterator[s.Expression]:
        source, offset = self.source, token.start_pos or 0
        for match in tokens.PLAIN_NUMBER.finditer(token):
            (sign, whole, part, exponent), (start, end) = match.groups(""), match.span()
            digits, shift = int(whole + part), len(part) - int(exponent or 0)
            value = Fraction(digits, 10**shift) if shift > 0 else Fraction(digits * 10**-shift)
            number = s.Number(value, span=Span(source, offset + start + len(sign), offset + end))
            yield s.Unary("-", number, span=Span(source, offset + start, offset + end)) if sign else number

    def _number(self, text: str, span: Span) -> s.Number:
        exponent = text.lower().partition("e")[2].lstrip("+-0")
        if len(text) <= limits.NUMBER_CHARACTERS and len(exponent) <= 4:
            value = Decimal(text)
            if not value or (value.adjusted() >= -limits.DECIMAL_EXPONENT and float(value) != float("inf")):
                return s.Number(Fraction(value), span=span)
        size, length = limits.DECIMAL_EXPONENT, limits.NUMBER_CHARACTERS
        hint = f"numbers lie between 1e-{size} and 1e{size}, and have at most {length} characters"
        raise fault(Code.LIMIT, "this number is past the limit", span, hint)

    def text(self, token: Token) -> s.Text:
        return s.Text(self._string(token), span=self._span(token))

    def group(self, opener: Token, inner: s.Expression, closer: Token) -> s.Expression:
        return replace(inner, span=self._span(opener, closer))

    def reference(self, name: Token, *rest: Any) -> s.Name | s.Time:
        if name == "t" and not rest:
            return s.Time(span=self._span(name))
        return s.Name(tokens.normal_name(name), rest[:-1], span=self._span(name, rest[-1] if rest else None))

    def call(self, name: Token, *rest: Any) -> s.Call:
        return s.Call(tokens.normal_name(name), rest[:-1], span=self._span(name, rest[-1]))

    def named(self, name: Token, value: s.Expression) -> s.Named:
        return s.Named(tokens.normal_name(name), value, span=self._span(name))

    def listing(self, *parts: Any) -> s.Listing:
        items = tuple(parts[1]) if isinstance(parts[1], list) else parts[1:-1]
        return s.Listing(items, span=self._span(parts[0], parts[-1]))

    def generator(self, body: s.Expression, *loops: s.Loop) -> s.Generator:
        return s.Generator(body, loops, span=self._span(body, loops[-1].interval))
