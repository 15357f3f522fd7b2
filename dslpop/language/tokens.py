"""Text to statements, each a list of tokens: pasted typography, names and continued lines."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate

from lark import Token

from dslpop.language.source import Source, Span

OPENERS = {"(": ")", "[": "]"}
CLOSERS = set(OPENERS.values())

# One character for one, so that columns stay true.
_LOOKALIKES = str.maketrans(
    dict.fromkeys("−–—‐‑‒﹣", "-")
    | dict.fromkeys("×·⋅∙•∗✕", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("’‘′´ʹʼ", "'")
    | dict.fromkeys("\x1a\xa0\u1680\u200e\u200f\u202f\u205f\u2060\u3000\ufeff", " ")
    | {chr(code): " " for code in range(0x2000, 0x200C)}
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F) if chr(code - 0xFEE0) not in '"#`'}
    | {"ˆ": "^"}
)
_REGIONS = re.compile(
    r'(?P<kept>#[^\n]*|`[^`\n]+`|"(?:[^"\n]|"")*")|(?P<curly>[“”„"][^“”„"\n]*[“”"])|(?P<code>[^#`"“”„]+)'
)
# Of numbers that are surely within the limits.
PLAIN_NUMBER = re.compile(r"(-?)([0-9]{1,40})(?:\.([0-9]{1,40}))?(?:[eE]([+-]?[0-9]{1,2}))?")
_ITEM = re.sub(r"\((?!\?)", "(?:", PLAIN_NUMBER.pattern)
_LONG_LIST = re.compile(rf"([=\[,][ \t\n]{{0,200}}\[[ \t\n]*+)({_ITEM}(?:,[ \t\n]*+{_ITEM}){{7,}}+)(?=[ \t\n]*\])")
_CONTINUING = {"+", "-", "*", "/", "^", "**", ",", "=", "@", ":", "..", "and", "or", "not", "in", "for"}
_STARTING = {"MODEL", "SPECIES", "VAR", "PARAM", "LET", "TERM", "TIME", "SCENARIO", "FAST", "AT", "EVERY", "WHEN"}
_STARTING |= {"PAST", "NOISE"}


def straighten(text: str) -> str:
    """Map typographic signs to the language's own, outside strings, comments and backticks."""

    def region(match: re.Match[str]) -> str:
        if match["curly"]:
            return f'"{match[0][1:-1]}"'
        return match[0].translate(_LOOKALIKES) if match["code"] else match[0]

    return _REGIONS.sub(region, text)


def normal_name(text: str) -> str:
    """The name that a word stands for: without its backticks, and `N₁` as `N1`."""
    return unicodedata.normalize("NFKC", text).replace("`", "")


def span_of(token: Token, source: Source) -> Span:
    return Span(source, token.start_pos or 0, token.end_pos or 0)


def statements(tokens: Iterable[Token]) -> Iterator[list[Token]]:
    """Join lines that continue. A line that can only be a new statement ends one that was left open."""
    current: list[Token] = []
    depth = 0
    for line in _lines(tokens):
        if current and (_stands_alone(line, current, depth) or not (depth > 0 or _continues(current[-1]))):
            yield current
            current, depth = [], 0
        current += line
        depth += sum((token in OPENERS) - (token in CLOSERS) for token in line)
    if current:
        yield current


def _lines(tokens: Iterable[Token]) -> Iterator[list[Token]]:
    line: list[Token] = []
    for token in tokens:
        if token.type != "_NEWLINE":
            line.append(token)
        elif line:
            yield _with_keyword(line)
            line = []
    if line:
        yield _with_keyword(line)


def _with_keyword(line: list[Token]) -> list[Token]:
    """`past` and `noise` are no reserved words, but no name is ever followed by another and then such a sign."""
    sign = {"past": "=", "noise": ":"}.get(line[0])
    if sign and len(line) > 2 and line[1].type == "NAME" and line[2] in (sign, "["):
        return [line[0].update(type=line[0].upper()), *line[1:]]
    return line


class Numbers(Token):
    """Stands for all the items of a long list of plain numbers, which the lexer would take its time over."""


def lexed(lex: Callable[[str], Iterable[Token]], text: str) -> Iterator[Token]:
    """The words of straightened text, with `Numbers` for long lists."""
    lists: dict[int, str] = {}

    def region(match: re.Match[str]) -> str:
        def blank(found: re.Match[str]) -> str:
            lists[match.start() + found.start(2)] = found[2]
            return found[1] + "0".ljust(len(found[2]))

        return _LONG_LIST.sub(blank, match[0]) if match["code"] else match[0]

    for word in lex(_REGIONS.sub(region, text)):
        if items := lists.get(word.start_pos or 0):
            word = Numbers("NUMBER", items, word.start_pos, end_pos=(word.start_pos or 0) + len(items))
        yield word


def is_step(words: list[Token]) -> bool:
    """Whether they open with a name, indices that hold `t`, and `=`."""
    if words[0].type != "NAME" or words[1:2] != ["["]:
        return False
    depths = accumulate((word in OPENERS) - (word in CLOSERS) for word in words[1:])
    end = next((at for at, depth in enumerate(depths, 1) if not depth), 0)
    return words[end : end + 2] == ["]", "="] and "t" in words[2:end]


def _continues(last: Token) -> bool:
    return str(last) in _CONTINUING or last.type in ("ARROW", "COMPARE")


def _stands_alone(line: list[Token], before: list[Token], depth: int) -> bool:
    if line[0].type in _STARTING or any(token.type == "PRIME" for token in line):
        return True
    if line[1:4] == ["/", "dt", "="] or is_step(line):
        return True
    awaits_arrow = depth == 0 and before[-1] in (":", "+") and not any(t.type == "ARROW" or t == "=" for t in before)
    return not awaits_arrow and any(token.type == "ARROW" for token in line)
