from dataclasses import replace

import pytest

from dslpop.report import analysis_text
from dslpop.report.terminal import Page

from analysed import at_rest, competitors, shipped


def text(report):
    page = Page()
    analysis_text.write(report, page)
    return page.text()


@pytest.mark.parametrize("name", ["rosenzweig", "refuge_aggregated", "may_peaked_delay", "lotka_volterra"])
def test_plain_ascii_in_80_columns(name):
    page = text(shipped(name))
    assert page.isascii() and "\x1b" not in page
    assert max(map(len, page.splitlines())) <= 80
    assert "Verdict:" in page


def test_long_names_are_folded():
    name = "population" * 9
    page = text(at_rest(f"species {name} = 1;{name}' = 1 - {name}"))
    assert max(map(len, page.splitlines())) <= 80


def test_hundreds_are_summarised():
    page = text(at_rest(competitors(8, 0.01, 0.09)[0]))
    assert "There are 256: 1 stable and 255 unstable." in page
    assert len(page.splitlines()) < 60


def test_the_stable_ones_are_never_crowded_out():
    report = at_rest("species x = 1;x' = 1 - x")
    (stable,) = report.equilibria
    others = [replace(stable, state={"x": 2.0 + i}, stability="neutral", meaning="other") for i in range(40)]
    page = text(replace(report, equilibria=(*others, stable), verdict=""))
    assert "persistence" in page and "All but 24" in page


def test_the_users_text_stays_text():
    report = at_rest("species x = 1 \"[red]a[/red]\", y = 1;x' = 1 - x;y' = -y")
    page = text(replace(report, title="[bold]:smile:[/] \x1b[2J\x07"))
    assert "[red]a[/red] only" in page and "[bold]:smile:[/]" in page
    assert "\x1b" not in page and "\x07" not in page


def test_mays_hurwitz_condition_is_a_polynomial_in_a():
    page = " ".join(text(shipped("may_delay")).split())
    assert "a^2 - 0.4254*a + 0.004427 > 0" in page and "a < 0.01067 or a > 0.4147" in page
