"""The HTML report and the Jupyter output: as text, and in a browser."""

import json
import os
import re
import shutil
import subprocess
from html import unescape
from xml.etree import ElementTree

import pytest

import dslpop
from dslpop.language.parser import parse_expression
from dslpop.report import html
from dslpop.report.mathml import MathML

TITLE = r"<script>document.title = 'ran'</script> costs $5 & $\alpha " + "long" * 30
DESCRIPTION = "<img src=missing.png onerror=alert(1)> </pre>"
SPEC = f"""model "{TITLE}"
species x = 1 "{DESCRIPTION}", y = 0.5
param carrying_capacity_of_the_prey = 2, d = 0.5
x' = x*(1 - x/carrying_capacity_of_the_prey) - x*y
y' = x*y - d*y
"""
BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
PHONE = 360
# A headless window cannot be as narrow as a phone, so a frame holds the report, and this page measures it.
PROBE = """<!DOCTYPE html><pre id="found"></pre><script>
function measure(frame) {
  const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  const top = element => element.getBoundingClientRect().top;
  document.getElementById("found").textContent = JSON.stringify({
    title: page.title,
    heading: page.querySelector("h1").textContent,
    cells: all("td").map(cell => cell.textContent),
    scripts: page.scripts.length,
    loaded: frame.contentWindow.performance.getEntriesByType("resource").map(entry => entry.name),
    images: all("img").map(image => image.naturalWidth > 0),
    window: frame.contentWindow.innerWidth,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    stacked: all("mfrac").map(fraction => top(fraction.children[0]) < top(fraction.children[1])),
  });
}
</script><iframe src="report.html" width="WIDTH" height="700" onload="measure(this)"></iframe>"""


def report_of(spec):
    model = dslpop.loads(spec)
    return html.document(model, dslpop.analyze(model))


def words(markup):
    return unescape(re.sub(r"<[^>]*>", "", markup))


@pytest.fixture(scope="module")
def report():
    return report_of(SPEC)


def test_the_report_has_its_parts(report):
    assert {"Model", "Equilibria", "In symbols", "Source"} <= set(map(words, re.findall("<h2>(.*?)</h2>", report)))
    # x = d, y = 1 - d/K
    assert "x = 0.5y = 0.75" in words(report)
    assert "y' = x*y - d*y" in words(report)


def test_the_report_refers_to_nothing_outside(report):
    tags = re.findall(r"<[a-z][^>]*>", report)
    addresses = [address for tag in tags for address in re.findall(r'(?:src|href)="([^"]*)', tag)]
    inside = {f"#{name}" for name in re.findall(r' id="([^"]*)', report)}
    assert [address.split(",")[0] for address in addresses if address not in inside] == [
        "data:image/svg+xml;base64"
    ] * 2
    assert not re.search(r"<script|<link|url\(|@import", report)


def test_terms_link_to_their_entries_in_the_glossary(report):
    links = dict(re.findall(r'<a href="#(term-[^"]*)"[^>]*>([^<]*)</a>', report))
    assert {"stable", "saddle", "coexistence"} <= {word.lower() for word in links.values()}
    assert links.keys() <= set(re.findall(r' id="([^"]*)', report))


def test_a_model_without_values_gets_a_report_without_figures():
    page = report_of("species x\nparam k\nx' = x*(k - x)")
    assert "k has no value" in words(page)
    assert "<img" not in page


def test_a_formula_too_wide_to_print_is_given_as_text():
    below = " + ".join(f"{k}*x^{k}" for k in range(2, 20))
    shown = dslpop.loads(f"var x = 1\nx' = 1/({below})")._repr_html_()
    assert "19*x^19" in re.search("<code>(.*?)</code>", shown)[1]


def test_jupyter():
    model = dslpop.loads(SPEC)
    shown, analysis = model._repr_html_(), dslpop.analyze(model)._repr_html_()
    assert "<mfrac>" in shown
    assert "stable spiral" in map(words, re.findall("<td>(.*?)</td>", analysis))
    for markup in (shown, analysis):
        assert TITLE in words(markup)
        assert "<script" not in markup
        assert not re.search(r"\$[^<]*\$", markup)  # which MathJax would set


@pytest.mark.parametrize(
    ("source", "read"),
    [("a - (b - c)", "a−(b−c)"), ("(a*b)^2", "(ab)2"), ("2*3", "2×3"), ("-(a + b)", "−(a+b)"), ("alpha < 1", "α<1")],
)
def test_mathml_keeps_the_meaning(source, read):
    assert "".join(ElementTree.fromstring(MathML().expression(parse_expression(source))).itertext()) == read


@pytest.mark.skipif(BROWSER is None, reason="the report is tested in Chromium, and there is none on the PATH")
def test_in_a_browser_at_phone_width(report, tmp_path):
    (tmp_path / "report.html").write_text(report, encoding="utf-8")
    (probe := tmp_path / "probe.html").write_text(PROBE.replace("WIDTH", str(PHONE)), encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--allow-file-access-from-files", "--dump-dom"]  # the probe reads the file beside it
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # it does not start as root otherwise
    done = subprocess.run([BROWSER, *flags, probe.as_uri()], capture_output=True, encoding="utf-8", timeout=120)
    answer = re.search('<pre id="found">(.+?)</pre>', done.stdout)
    assert answer, done.stderr
    found = json.loads(unescape(answer[1]))
    assert found["title"] == found["heading"] == TITLE
    assert DESCRIPTION in found["cells"]
    assert (found["scripts"], found["loaded"], found["images"]) == (0, [], [True, True])
    assert (found["window"], found["overflow"]) == (PHONE, 0)
    assert set(found["stacked"]) == {True}
