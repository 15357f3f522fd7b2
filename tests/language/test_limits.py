"""What is too large is refused at once, and what is just inside works."""

import time
from pathlib import Path

import pytest

import dslpop
from dslpop.language import limits


def spec(rate, *lines):
    return "\n".join(["species x = 1", f"x' = {rate}", *lines])


def ladder(first, step, count):
    return [first, *(step.format(new=i + 1, old=i) for i in range(count))]


TWICE = "term f{new}(a) = f{old}(f{old}(a))"
TOO_LARGE = {
    "text": "#" * (limits.FILE_BYTES + 1),
    "tower": spec("9^9^9^9"),
    "literal": spec("1e999999999"),
    "tiny literal": spec("1e-400"),
    "digits": spec("0." + "3" * 500),
    "function": spec("exp(exp(exp(10)))"),
    "factor": spec("(2*x)^1e300"),
    "distributed factor": spec("1e300*(1e300*x + 1)"),
    "brackets": spec("(" * 3000 + "x" + ")" * 3000),
    "signs": spec("-" * 3000 + "x"),
    "powers": spec("x^" * 3000 + "x"),
    "stages": spec(f"delayed_chain(x, 1, {limits.CHAIN_STAGES + 1})"),
    "doubling lets": spec("a60", *ladder("let a0 = x", "let a{new} = a{old}*(1 + a{old})", 60)),
    "doubling values": spec("a60", *ladder("param a0", "param a{new} = a{old}*(1 + a{old})", 60)),
    "nested values": spec("a300", *ladder("param a0", "param a{new} = sin(a{old})", 300)),
    "squared values": spec("a60", *ladder("param a0 = 2", "param a{new} = a{old}^2", 60)),
    "doubling terms": spec("f40(x)", *ladder("term f0(a) = a + 1", TWICE, 40)),
    "nested terms": spec("f300(x)", *ladder("term f0(a) = a", "term f{new}(a) = f{old}(a)", 300)),
    "many large terms": spec("+".join(["f9(x)"] * 1000), *ladder("term f0(a) = a + 1", TWICE, 9)),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_refused_at_once(name):
    start = time.process_time()
    with pytest.raises(dslpop.SpecError) as caught:
        dslpop.loads(TOO_LARGE[name])
    assert [d.code for d in caught.value.diagnostics] == ["E002"]
    assert time.process_time() - start < 5


@pytest.mark.parametrize(
    "text, value",
    [
        (spec("(" * limits.DEPTH + "x" + ")" * limits.DEPTH), 1),
        (spec("(1 + x*" * 39 + "x" + ")" * 39), 40),
        (spec("+".join(f"x^{i}" for i in range(500))), 500),
        (spec(f"delayed_chain(x, 1, {limits.CHAIN_STAGES})"), 1),
        (spec("a1100", *ladder("let a0 = x", "let a{new} = a{old} + 1", 1100)), 1101),
        (spec("1e308*x"), 1e308),
    ],
    ids=["brackets", "nesting", "long sum", "stages", "long line of lets", "number"],
)
def test_inside_the_limits(text, value):
    model = dslpop.loads(text)
    assert model.rhs(0, model.initial)[0] == value


def test_a_large_file_is_refused(tmp_path):
    (tmp_path / "big.pop").write_bytes(b" " * (limits.FILE_BYTES + 1))
    with pytest.raises(dslpop.SpecError, match="E002"):
        dslpop.load(tmp_path / "big.pop")


def test_a_set_value_is_limited_too():
    with pytest.raises(dslpop.SpecError, match="E002"):
        dslpop.loads(spec("delayed_chain(x, 1, n)", "param n = 2")).with_values(n=10**9)


def test_errors_stop_at_the_limit():
    with pytest.raises(dslpop.SpecError) as caught:
        dslpop.loads("?\n" * 1000)
    assert len(caught.value.diagnostics) == limits.REPORTED_ERRORS


def test_the_manual_gives_each_limit():
    page = (Path(__file__).parents[2] / "docs" / "language.md").read_text(encoding="utf-8")
    table = page.partition("## Limits")[2].partition("\n## ")[0]
    assert [name for name, value in vars(limits).items() if name.isupper() and f"{value:,}" not in table] == []
