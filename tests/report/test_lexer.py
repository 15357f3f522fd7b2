"""The Pygments lexer."""

import tomllib
from importlib.metadata import EntryPoint
from pathlib import Path

import pytest
from pygments.token import Comment, Error, Keyword, Name, Number, Operator, String, Text

from dslpop.report.lexer import PopLexer

ROOT = Path(__file__).parents[2]


def tokens(source):
    return [(text, kind) for kind, text in PopLexer().get_tokens(source) if text.strip()]


def test_the_entry_point_names_the_lexer():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    lexer = EntryPoint("pop", project["entry-points"]["pygments.lexers"]["pop"], "pygments.lexers").load()
    assert lexer is PopLexer
    assert "*.pop" in lexer.filenames


def test_shipped_specs_are_covered_whole():
    source = "".join(path.read_text(encoding="utf-8") for path in sorted((ROOT / "specs").glob("*.pop")))
    found = list(PopLexer().get_tokens(source))
    assert "".join(text for _, text in found) == source
    assert not {kind for kind, _ in found} & {Error, Text}


def test_a_declaration():
    assert tokens('param K = 4e-1 in 0..10 "a # b" # c') == [
        ("param", Keyword),
        ("K", Name),
        ("=", Operator),
        ("4e-1", Number),
        ("in", Keyword),
        ("0", Number),
        ("..", Operator),
        ("10", Number),
        ('"a # b"', String),
        ("# c", Comment.Single),
    ]


@pytest.mark.parametrize("name", ["timer", "tau", "index", "order", "α", "_x", "`time`", "from"])
def test_names_that_resemble_keywords(name):
    assert tokens(f"{name} + 1")[0] == (name, Name)


def test_functions_and_time():
    found = dict(tokens("x -> @ sin(t) * max"))
    assert [found[text] for text in ("->", "sin", "t", "max")] == [Operator, Name.Function, Name.Builtin, Name]
