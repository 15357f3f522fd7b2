"""Syntax errors in a modeller's words."""

import re
import unicodedata
from collections.abc import Collection
from itertools import pairwise

from lark import Token

from dslpop.language import habits, limits
from dslpop.language.diagnostics import Code, SpecError, did_you_mean, fault
from dslpop.language.source import Source, Span
from dslpop.language.syntax import KEYWORDS, RESERVED
from dslpop.language.tokens import CLOSERS, OPENERS, is_step, normal_name, span_of

_STRAY_HINTS = {
    ";": "write one statement a line, with no semicolon",
    "&": "join conditions with `and`",
    "|": "join conditions with `or`; the absolute value is abs(x)",
    "!": "write `not` for a negation, and `!=` for unequal",
    "{": "group with round brackets",
    "}": "group with round brackets",
    "%": "a comment starts with `#`; write 5% as 0.05",
    "\\": "a line continues inside brackets, or after an operator or a comma",
    ".": "a range is written 0..10, and a product with `*`",
    "√": "write sqrt(x)",
    "…": "a range is written with two dots: 0..10",
    "∅": "leave that side of the flow empty",
    "⇌": "write one flow for each direction",
    "↔": "write one flow for each direction",
    "∂": "an equation reads dx/dt = ... or x' = ...",
    "½": "write 1/2",
}
_FORMS = {
    "MODEL": 'model "A title"',
    "SPECIES": 'species x = 1 "prey", y = 2',
    "VAR": "var v = -1",
    "PARAM": 'param K = 4 in 0.1..10 "capacity", r = 1',
    "LET": "let N = S + I",
    "TERM": "term holling(x, a, h) = a*x/(1 + a*h*x)",
    "TIME": "time 0..100",
    "SCENARIO": "scenario poor: K = 2, x = 3",
    "AT": "at 10: x = x/2",
    "EVERY": "every 1: x = x/2",
    "WHEN": "when x < 0.1: x = 0",
    "PAST": "past x = 0",
}
_FLOW_FORM = "label: x + 2 y -> z @ rate"
_EQUATION_FORM, _STEP_FORM = "x' = r*x", "x[t+1] = r*x[t]"
_VALUE_ENDS = ("NAME", "NUMBER", "RPAR", "RSQB", "SUPERSCRIPT")
_NEXT_STEP = re.compile(r"(\w+?)_? ?[\[({] [tnk] \+ 1 [\])}]")


def reserved_word(span: Span) -> SpecError:
    meaning = "`t` is time" if span.text == "t" else f"`{span.text}` is a reserved word"
    return fault(Code.RESERVED, f"{meaning}, and cannot be a name", span, "choose another name, or put it in backticks")


def check_tokens(words: list[Token], source: Source) -> None:
    """Faults that show without parsing: stray characters, and brackets that do not match."""
    if source.text.startswith("```", (start := span_of(words[0], source)).start):
        raise fault(Code.SYNTAX, "this is a Markdown fence", start, "remove the line")
    if "{" in words and (error := _next_step(words, source)):
        raise error
    opened: list[Token] = []
    for at, (before, word) in enumerate(zip([None, *words], words, strict=False)):
        if before == ".." and word.startswith(".") and before.end_pos == word.start_pos:
            # Read as it stands, 0...10 would end at 0.10.
            hint = "write 0..10, or 0..0.5 for an end below one"
            raise fault(Code.SYNTAX, "a range has two dots, not three", span_of(word, source), hint)
        if word.type == "NAME" and not normal_name(word).strip():
            raise fault(Code.SYNTAX, "this name is blank", span_of(word, source))
        if word.type == "STRAY" or (word.type == "NAME" and not word.isascii()):
            _check_characters(word, source, habits.character(words, at) if word.type == "STRAY" else "")
        elif word in OPENERS:
            opened.append(word)
            if len(opened) > limits.DEPTH:
                message = f"brackets are nested deeper than the limit of {limits.DEPTH} levels"
                raise fault(Code.LIMIT, message, span_of(word, source))
        elif word in CLOSERS:
            if not opened:
                raise fault(Code.UNCLOSED, f"this `{word}` closes nothing", span_of(word, source), "remove it")
            if OPENERS[opener := opened.pop()] != word:
                message = f"`{opener}` is closed by `{word}`"
                raise fault(Code.UNCLOSED, message, span_of(word, source), f"write `{OPENERS[opener]}`")
    if opened:
        last = opened[-1]
        raise fault(Code.UNCLOSED, f"this `{last}` is never closed", span_of(last, source), f"add `{OPENERS[last]}`")


def _check_characters(word: Token, source: Source, hint: str) -> None:
    span = span_of(word, source)
    if word.type == "NAME" and "`" in word:
        return
    for offset, character in enumerate(word):
        if (("a" if offset else "") + normal_name(character)).isidentifier():
            continue
        span = Span(source, span.start + offset, span.start + offset + 1)
        if character in '"“”„`':
            raise fault(Code.UNCLOSED, "this quote is never closed", span, "close it on the same line")
        shown = f"`{character}`" if character.isprintable() else f"U+{ord(character):04X}"
        if not character.isascii() and (name := unicodedata.name(character, "")):
            shown += f" ({name.lower()})"
        hint = hint or _STRAY_HINTS.get(character, "remove it")
        raise fault(Code.STRAY_CHARACTER, f"{shown} has no meaning here", span, hint)


def explain(
    words: list[Token], at: int, expected: set[str], source: Source, statement: bool, states: Collection[str]
) -> SpecError:
    """The error for words that parsed up to `words[at]`, where one of the `expected` terminals had to come.

    `states` are the names that have an equation or a flow anywhere in the spec.
    """
    left = _left(words)
    if statement and at <= len(left) and (said := habits.derivative(left)):
        return fault(Code.SYNTAX, said[0], span_of(words[0], source).to(span_of(left[-1], source)), said[1])
    if said := habits.phrase(words, at):
        return fault(Code.SYNTAX, said[0], span_of(words[min(at, len(words) - 1)], source), said[1])
    if statement and not is_step(words) and (error := _wrong_statement(words, source, states)):
        return error
    form = f"this statement reads like: {_form(words)}" if statement else ""
    if at == len(words):
        end = words[-1].end_pos or 0
        if "AT" not in expected and any(w.type == "ARROW" for w in words) and "@" not in words:
            return fault(Code.SYNTAX, "this flow has no rate", Span(source, end, end), "add `@` and the rate")
        if ("in" in words or words[0].type == "TIME") and ".." not in words and words[-1].type in _VALUE_ENDS:
            return fault(Code.SYNTAX, "a range needs two ends", Span(source, end, end), "write it as 0..10")
        missing = "a value" if "NUMBER" in expected else "a name" if "NAME" in expected else "something"
        return fault(Code.SYNTAX, f"{missing} is missing after `{words[-1]}`", Span(source, end, end), form)
    word, before = words[at], words[at - 1] if at else None
    span = span_of(word, source)
    if word.type == "ARROW" and any(earlier.type == "ARROW" for earlier in words[:at]):
        return fault(Code.SYNTAX, "a flow has one arrow", span, "write each flow on a line of its own, with its rate")
    following = words[at + 1] if at + 1 < len(words) else ""
    if word in RESERVED and word != "t" and "NAME" in expected and (before != "," or following in ("=", ",", "")):
        return reserved_word(span)
    if before and word.type == "NUMBER" and before == "," and words[at - 2].type == "NUMBER":
        return _comma_in_number(words[at - 2], word, span)
    if word == "," and before and before.type == "NUMBER" and following[:1].isdigit():
        return _comma_in_number(before, following, span)
    in_expression = not statement or "STAR" in expected or "=" in words[:at] or "@" in words[:at] or "in" in words[:at]
    if before and in_expression and before.type in _VALUE_ENDS and word.type in ("NAME", "NUMBER", "LPAR"):
        return _juxtaposed(words, at, following, source)
    return fault(Code.SYNTAX, f"`{word}` does not belong here", span, _slip(word, before, following, words) or form)


def _comma_in_number(whole: str, rest: str, span: Span) -> SpecError:
    hint = f"decimals have a point: {whole}.{rest}"
    if len(rest) == 3 and whole != "0":
        hint = f"write {whole}{rest} for thousands, or {whole}.{rest} for a decimal"
    return fault(Code.SYNTAX, "a number has no comma in it", span, hint)


def product_hint(product: str, sign: str) -> str:
    """`sign` stands before the product. On the board `a/2K` divides by both factors, but `a/2*K` does not."""
    if sign not in ("/", "^", "**"):
        return f"write `{product}`"
    place = "below the line" if sign == "/" else "in the exponent"
    return f"write `{sign}({product})` if all of it is {place}, and else `{sign}{product}`"


def _juxtaposed(words: list[Token], at: int, following: str, source: Source) -> SpecError:
    before, word = words[at - 1], words[at]
    span = span_of(word, source)
    if following == "=" and word.type == "NAME":
        return fault(Code.SYNTAX, f"a comma is missing before `{word}`", span, f"write `{before}, {word} = ...`")
    if before.type == "NUMBER" and word in ("e", "E") and following in ("+", "-"):
        hint = f"a power of ten has no spaces, as in {before}e{following}3; a product is `{before}*{word}`"
        return fault(Code.SYNTAX, f"`{word}` does not belong here", span, hint)
    if word == "to":
        return fault(Code.SYNTAX, "`to` does not belong here", span, "a range is written 0..10")
    if before.type == "NUMBER" and word.lstrip("_")[:1] in tuple(".0123456789"):
        return fault(Code.SYNTAX, "two numbers follow each other", span, "a number has no space, `_` or second point")
    fix = f"{before}*{word}{'...)' if word == '(' else ''}"
    if word == "e" and following in ("^", "**"):
        fix = f"{before}*exp(...)"
    hint = product_hint(fix, words[at - 2] if at > 1 else "")
    if words[0].type in ("SPECIES", "VAR", "PARAM") and word.type == "NAME" and before.end_pos != word.start_pos:
        hint += f'; a description or a unit goes in double quotes: "{word}"'
    return fault(Code.MISSING_TIMES, f"`*` is missing between `{before}` and `{word}`", span, hint)


def _slip(word: Token, before: Token | None, following: str, words: list[Token]) -> str:
    if word.type == "PRIME":
        if before == "'":
            return habits.FIRST_ORDER
        return "a derivative stands only on the left of its equation; text goes in double quotes"
    if "@" in words and "=" not in words and words.index(word) <= words.index("@"):  # type: ignore[arg-type]
        if before == "0":
            return "for nothing, leave that side of the flow empty"
        if word == "/":
            return "a coefficient comes first, as in `0.5 y` or `(1/n)*y`"
    if word == "=" and words.count(word) + (words[0].type == "WHEN") > 1 and before != "=":
        return "compare with `==`; separate declarations with a comma"
    if word == "/" and before == "/":
        return "a comment starts with `#`"
    if word.type == "NAME" and before and before.type == "NAME" and following in ("=", ",", ""):
        return f"separate names with a comma; a name has no spaces: `{before}_{word}`"
    return ""


def _wrong_statement(words: list[Token], source: Source, states: Collection[str]) -> SpecError | None:
    """Lines that are no statement of the language at all."""
    first, span = words[0], span_of(words[0], source)
    second = words[1] if len(words) > 1 else None
    if first == "model" and second == "'" and "=" not in words:
        return fault(Code.SYNTAX, "a title goes in double quotes", span, f"write {_FORMS['MODEL']}")
    if first in RESERVED and second in ("'", "="):
        return reserved_word(span) if first != "time" else None
    if error := _wrong_arrow(words, source) or _next_step(words, source):
        return error
    if any(word.type == "ARROW" for word in words) or first in KEYWORDS:
        return None
    if first.type in ("PLUS", "MINUS", "STAR", "SLASH") and second != "/":
        hint = f"to continue a line, put the `{first}` at the end of the line before"
        return fault(Code.SYNTAX, f"a statement cannot start with `{first}`", span, hint)
    if first == second == "/":
        return fault(Code.SYNTAX, "this is not a statement", span, "a comment starts with `#`")
    if first.type != "NAME":
        return None
    if first == "past" and second and second.type == "NAME":
        return fault(Code.SYNTAX, "this past has no value", span, f"write `past {second} = ...`")
    if first == "noise" and second and second.type == "NAME":
        return fault(Code.SYNTAX, "a `:` and the size of the noise must follow", span, f"write `noise {second}: ...`")
    left = _left(words)
    if "'" in left or "/" in left:
        return None
    if second in ("[", "(") and left:
        if "+" in left or ("t" in left and second == "["):
            return _discrete_time(first, span)
        hint = f"an initial value is `species {first} = ...`, and a function starts with `term`"
        if left[1:] == ["(", "t", ")"]:
            hint = f"a rate of change is `{first}' = ...`, and a formula in time `let {first} = ...`"
        return fault(Code.SYNTAX, "this is not a statement", span, hint)
    if second == "=":
        return fault(Code.SYNTAX, f"what kind of thing is `{first}`?", span, _kinds(first, words[2:], states))
    if second is None or second.type in ("NAME", "STRING", "NUMBER"):
        hint = did_you_mean(first, KEYWORDS) or "statements start with species, var, param, let, term, time or scenario"
        return fault(Code.SYNTAX, f"`{first}` does not start a statement", span, hint)
    return None


def _kinds(name: str, right: list[Token], states: Collection[str]) -> str:
    """The hint for `name = right`, with only the statements that it can be."""
    if name in right:
        changes = f"write the rate of change: `{name}' = ...`, or the next value: `{name}[t+1] = ...`"
        return f"{changes}; a sudden change is an event, as in `at 5: {name} = ...`"
    if name in states:
        return f"it has a rate of change, so its initial value is `species {name} = ...`"
    if name.endswith("0") and (state := name[:-1].removesuffix("_")) in states:
        return f"an initial value is `species {state} = ...`"
    if name.startswith("d") and name[1:] in right and name[1:] not in states:
        return f"a rate of change is `{name}/dt = ...`, with no `dt` on the right"
    return f"write `param {name} = ...`, `species {name} = ...`, `let {name} = ...` or `{name}' = ...`"


def changed_by(words: list[Token]) -> set[str]:
    """The names that a statement gives a rate, as far as that shows without parsing it."""
    if words[0] not in KEYWORDS - {"fast"} and "@" in words:
        sides = words[: words.index("@")]  # type: ignore[arg-type]
        return {normal_name(w) for w, after in pairwise([*sides, "@"]) if w.isidentifier() and after not in ("*", ":")}
    return {normal_name(words[0] if words[1:2] == ["'"] or is_step(words) else habits.derived_state(_left(words)))} - {
        ""
    }


def _left(words: list[Token]) -> list[Token]:
    return words[: words.index("=")] if "=" in words else []  # type: ignore[arg-type]


def _next_step(words: list[Token], source: Source) -> SpecError | None:
    found = _NEXT_STEP.fullmatch(" ".join(_left(words)))
    return _discrete_time(found[1], span_of(words[0], source)) if found and not is_step(words) else None


def _discrete_time(state: str, span: Span) -> SpecError:
    hint = f"write `{state}[t+1] = ...`, with `{state}[t]` for the present value and `{state}[t-1]` for the one before"
    return fault(Code.DISCRETE_TIME, "a step has `t+1` in square brackets", span, hint)


def _wrong_arrow(words: list[Token], source: Source) -> SpecError | None:
    for first, second in pairwise(words if "@" in words else []):
        if first.end_pos == second.start_pos and (arrow := first + second) in ("=>", "-->", "<->", "<-", "<=>"):
            hint = "write `->`" if arrow in ("=>", "-->") else "write one flow with `->` for each direction"
            span = span_of(first, source).to(span_of(second, source))
            return fault(Code.SYNTAX, f"`{arrow}` is not the arrow of a flow", span, hint)
    return None


def _form(words: list[Token]) -> str:
    is_flow = words[0].type == "FAST" or any(word.type == "ARROW" or word == "@" for word in words)
    return _FORMS.get(words[0].type) or (_FLOW_FORM if is_flow else _STEP_FORM if is_step(words) else _EQUATION_FORM)
