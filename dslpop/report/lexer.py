"""Highlighting of `.pop` files, for Pygments."""

from typing import Any, ClassVar

from pygments.lexer import RegexLexer, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

from dslpop.language.syntax import KEYWORDS

_NAME = r"[^\W\d]\w*|`[^`\n]+`"


class PopLexer(RegexLexer):
    name = "dslpop"
    aliases: ClassVar[list[str]] = ["pop", "dslpop"]
    filenames: ClassVar[list[str]] = ["*.pop"]
    tokens: ClassVar[dict[str, Any]] = {
        "root": [
            (r"\s+", Whitespace),
            (r"#.*", Comment.Single),
            (r'"(?:[^"\n]|"")*"|“[^”\n]*”', String),
            (words(sorted(KEYWORDS | {"in", "for"}), suffix=r"\b"), Keyword),
            (r"(?:from|until|after|while|priority|past|noise)\b(?=[ \t]+(?!(?:in|for|and|or)\b)[\w(.`])", Keyword),
            (r"(?<=[:,] )stop(?=[ \t]*(?:#|$|for\b))", Keyword),
            (r"(?:and|or|not)\b", Operator.Word),
            (r"t\b", Name.Builtin),
            (r"(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?", Number),
            (rf"(?:{_NAME})(?=\()", Name.Function),
            (_NAME, Name),
            (r"->|\.\.|[-+*/^=<>!@'’−×·→≤≥≠]", Operator),
            (r"[()\[\],:]", Punctuation),
            (r".", Text),
        ]
    }
