"""Text to syntax tree, and back."""

from fractions import Fraction

import pytest

from dslpop import resources
from dslpop.language import printer
from dslpop.language import syntax as s
from dslpop.language.parser import parse, parse_expression


@pytest.mark.parametrize(
    "text, bracketed",
    [
        ("-x^2", "-(x^2)"),
        ("a^b^c", "a^(b^c)"),
        ("a**-b", "a^(-b)"),
        ("a + b*c", "a + (b*c)"),
        ("a/b^2", "a/(b^2)"),
        ("a < b + 1", "a < (b + 1)"),
        ("not a < b and c > d or e == f", "((not (a < b)) and (c > d)) or (e == f)"),
    ],
)
def test_precedence(text, bracketed):
    assert parse_expression(text) == parse_expression(bracketed)


@pytest.mark.parametrize(
    "text, value", [("0.1", "1/10"), (".5", "1/2"), ("5.", "5"), ("2E-3", "1/500"), ("1e+2", "100"), ("007", "7")]
)
def test_numbers_are_exact(text, value):
    assert parse_expression(text) == s.Number(Fraction(value))


def test_two_dots_make_a_range():
    assert parse("time 0..200").statements == (s.TimeSpan(s.Interval(s.Number(0), s.Number(200))),)


@pytest.mark.parametrize(
    "written, plain",
    [
        ("x’ = r·x − a×x²", "x' = r*x - a*x^2"),
        ("x′\u00a0=\u2009x⁻¹ ÷ 2", "x' = x^-1/2"),
        ("dN₁/dt = µ*𝑁₁", "N1' = μ*N1"),
        ("x → y @ if(x ≤ 1, 1, 0)", "x -> y @ if(x <= 1, 1, 0)"),
        ("species x “prey”", 'species x "prey"'),
        ("\ufeffvar x\r\nvar y\rvar z", "var x\nvar y\nvar z"),
        ("# from Word\vvar x\u2028var y", "var x\nvar y"),
        ("x' = a +  # births\n\n  b", "x' = a + b"),
        ("x' = (a\n  - b)", "x' = (a - b)"),
        ("param a = 1,\n  b = 2", "param a = 1\nparam b = 2"),
        ("eat:\n x +\n y ->\n 2 y @\n k", "eat: x + y -> 2*y @ k"),
        ("d`time`/dt = 1", "`time`' = 1"),
    ],
)
def test_other_spellings(written, plain):
    assert parse(written) == parse(plain)


def test_text_is_kept_as_typed():
    assert parse('model "Lotka–Volterra #2, ""wet"" C:\\n"').statements == (s.Title('Lotka–Volterra #2, "wet" C:\\n'),)


def test_backticks_tell_a_name_from_time():
    assert parse_expression("t*`t`").operands == (s.Time(), s.Name("t"))


def test_spans_point_at_the_text():
    span = parse("# note\nx' = a + f(b,\n c)").statements[0].rate.operands[1].span
    assert (span.line, span.column, span.text) == (2, 10, "f(b,\n c)")


@pytest.mark.parametrize("name", resources.shipped_specs())
def test_a_shipped_spec_prints_and_parses_back(name):
    tree = parse(resources.shipped_specs()[name].read_text(encoding="utf-8"))
    assert parse(printer.spec(tree)) == tree
