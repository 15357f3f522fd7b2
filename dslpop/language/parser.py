"""Text to syntax tree, a statement at a time, so that one run finds every error."""

import io
import re
from collections.abc import Collection
from functools import cache
from typing import Any

import lark
from lark import Lark, Token, Tree, UnexpectedToken

from dslpop import resources
from dslpop.cache import kept
from dslpop.language import hints, limits, tokens
from dslpop.language.builder import Builder
from dslpop.language.diagnostics import Code, Collector, fault
from dslpop.language.source import Source, Span
from dslpop.language.syntax import Expression, Spec, Statement

# Word ends a line with a vertical tab, and other editors with a line or paragraph separator.
_LINE_END = re.compile("\r\n|[\r\v\f\x85\u2028\u2029]")


class _KeepStrays:
    """Lets the lexer pass on characters that no rule uses, for a better message than its own."""

    always_accept = ("STRAY", "_NEWLINE")

    def process(self, stream: Any) -> Any:
        return stream


@cache
def _lark() -> Lark:
    def build() -> bytes:
        keep: Any = _KeepStrays()
        parser = Lark(resources.grammar(), parser="lalr", lexer="basic", start=["statement", "expr"], postlex=keep)
        parser.save(stream := io.BytesIO())
        return stream.getvalue()

    return Lark.load(io.BytesIO(kept("parser", f"{lark.__version__} {_KeepStrays!r}\n{resources.grammar()}", build)))


def parse(text: str, name: str = "<text>", errors: Collector | None = None) -> Spec:
    """The tree of a whole spec. With `errors`, faults go there and the statements that parsed are returned."""
    source = _source(text, name)
    straight = tokens.straighten(source.text)
    words = list(tokens.lexed(_lark().lex, straight))
    if any(isinstance(word, tokens.Numbers) for word in words):
        spec = _spec(words, source, trial := Collector())
        if not trial.found:
            return spec
        words = list(_lark().lex(straight))  # a message needs the words as they are written
    spec = _spec(words, source, collector := errors or Collector())
    if errors is None:
        collector.raise_if_any()
    return spec


def _spec(all_words: list[Token], source: Source, collector: Collector) -> Spec:
    statements: list[Statement] = []
    doubtful: set[str] = set()
    lines = list(tokens.statements(all_words))
    states = {name for words in lines for name in hints.changed_by(words)}
    for words in lines:
        with collector:
            statements += Builder(source).statements(_parse(words, source, "statement", states))
            continue
        names = {tokens.normal_name(word) for word in words if word.isidentifier() or word.type == "NAME"}
        doubtful |= names | {name.removeprefix("d") for name in names} | hints.changed_by(words)
    return Spec(tuple(statements), source, frozenset(doubtful))


def parse_expression(text: str, name: str = "<text>") -> Expression:
    source = _source(text, name)
    words = [word for word in _lark().lex(tokens.straighten(source.text)) if word.type != "_NEWLINE"]
    if not words:
        raise fault(Code.SYNTAX, "a value is missing", Span(source, 0, 0))
    return Builder(source).build(_parse(words, source, "expr"))


def _source(text: str, name: str) -> Source:
    if len(text) > limits.FILE_BYTES:
        message = f"the text is longer than the limit of {limits.FILE_BYTES:,} characters"
        raise fault(Code.LIMIT, message, Span(Source(name, ""), 0, 0))
    return Source(name, _LINE_END.sub("\n", text.removeprefix("\ufeff")))


def _parse(words: list[Token], source: Source, start: str, states: Collection[str] = ()) -> Tree[Token]:
    hints.check_tokens(words, source)
    parser = _lark().parse_interactive(start=start)
    fed = 0
    try:
        if start == "statement" and tokens.is_step(words):
            parser.feed_token(Token.new_borrow_pos("STEP", "", words[0]))
        for word in words:
            parser.feed_token(word)
            fed += 1
        return parser.feed_eof(words[-1])
    except UnexpectedToken as error:
        raise hints.explain(words, fed, set(error.expected), source, start == "statement", states) from None
