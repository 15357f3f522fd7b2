"""The syntax of pasts and of the clauses and actions of events."""

import pytest

import dslpop
from dslpop.language import printer
from dslpop.language import syntax as s
from dslpop.language.parser import parse, parse_expression


@pytest.mark.parametrize(
    "line",
    [
        "past x = exp(t)",
        "past N[i] = i for i in 1..3",
        "past `roe deer` = 0",
        "when x < 1: stop",
        "when x < 1 after 2: x = at_trigger(x), stop",
        "at 1 after (a + b)*c while x > 0 and y > 0 priority -1: x = 0",
        "every 1 from 0 until 9 after 0.5 priority i: N[i] = 0, stop for i in 1..3",
        "when after > stop after after while while > past priority priority: stop = past, stop",
    ],
)
def test_it_prints_as_it_was_written(line):
    assert printer.spec(parse(line)).strip() == line


def test_clauses_come_in_any_order():
    (event,) = parse("when x > 1 priority 3 while x > 0 after 2: stop").statements
    assert (event.after, event.unbroken, event.priority) == tuple(map(parse_expression, ["2", "x > 0", "3"]))
    assert event.stops and not event.assignments


def test_one_statement_gives_several_pasts():
    assert parse("past x = 0, y = t") == parse("past x = 0\npast y = t")


@pytest.mark.parametrize("word", ["past", "after", "stop", "while", "priority", "at_trigger"])
def test_no_word_is_reserved(word):
    text = f"species {word} = 1, y = 1\n"
    text += f"{word} + y -> 2 {word} @ {word}*y\nwhen {word} > 2: {word} = 1"
    (event,) = dslpop.loads(text).system.events
    assert not event.stops and event.assignments[0][0] == word
    assert isinstance(parse(f"{word}' = -{word}").statements[0], s.Equation)
    assert parse(f"{word}: x -> @ 1").statements[0].label == word


@pytest.mark.parametrize(
    "line, code, said",
    [
        ("past x", "E101", "has no value"),
        ("when x > 1: x", "E101", "a value is missing"),
        ("when x > 1 after 1 after 2: stop", "E101", "does not belong"),
        ("when x > 1 until 2: stop", "E101", "does not belong"),
        ("past q = 0", "E201", "not declared"),
        ("past k = 0", "E205", "is a parameter"),
        ("past x = 0, x = 1", "E202", "already has a past"),
        ("past x = x", "E205", "cannot depend on `x`"),
        ("past x = k\nat 1: k = 2", "E205", "cannot depend on `k`"),
        ("past x = -1", "E401", "cannot be negative"),
        ("at 1 after -1: stop", "E404", "cannot be negative"),
        ("at 1 after -k: stop", "E404", "must be not negative"),
        ("at 1 while x: stop", "E205", "a condition is needed"),
        ("at 1 while x == 1: stop", "E205", "exact value"),
        ("let y = at_trigger(x)", "E204", "has no event here"),
        ("when at_trigger(x) > 1: stop", "E204", "has no event here"),
        ("at 1: x = delay(at_trigger(x), 1)", "E204", "cannot stand inside"),
    ],
)
def test_errors(line, code, said):
    with pytest.raises(dslpop.SpecError, match=said) as caught:
        dslpop.loads(f"species x = 1\nparam k = 1\nx' = -k*delay(x, 1)\n{line}")
    assert [found.code for found in caught.value.diagnostics] == [code]
