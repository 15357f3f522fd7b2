"""A long list of plain numbers bypasses the lexer, and must come out the same."""

from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dslpop import SpecError
from dslpop.language import parser, syntax

NUMBER = st.from_regex(r"-?[0-9]{1,5}(\.[0-9]{1,5})?([eE][+-]?[0-9]{1,2})?", fullmatch=True)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(NUMBER, min_size=8, max_size=12), st.sampled_from([",", ", ", ",\n  "]))
def test_values_and_places(words, comma):
    listed = f"[{comma.join(words)}]"
    text = f'param a[1..9] = {listed} "= [{",".join(words)}]"\nparam b = 1'
    first, second = parser.parse(text).statements
    assert [item.span.text for item in first.value.items] == words and second.name == "b"
    signed = [-x.operand.value if isinstance(x, syntax.Unary) else x.value for x in first.value.items]
    assert signed == list(map(Fraction, words)) and first.description == f"= [{','.join(words)}]"


def test_an_error_after_it_has_its_line():
    with pytest.raises(SpecError) as caught:
        parser.parse("param a[1..9] = [1, 2, 3, 4,\n 5, 6, 7, 8, 9]\nparam b = [1, 2, 3, 4, 5, 6, 7, 8] +* 2")
    assert [(one.span.line, one.span.text) for one in caught.value.diagnostics] == [(3, "*")]
