"""The page in Chromium."""

import re
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest

import dslpop
from dslpop import resources
from dslpop.explorer.source import Source

api = pytest.importorskip("playwright.sync_api")
pytest.importorskip("bokeh")
BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
pytestmark = [pytest.mark.slow, pytest.mark.skipif(BROWSER is None, reason="there is no Chromium on the PATH")]
expect = api.expect
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with api.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=BROWSER)


@pytest.fixture
def opened(browser):
    """Opens an address, a file or a model. No script may fail, and nothing may be asked of another host."""
    errors = []
    with ExitStack() as stack:

        def open_page(what):
            if isinstance(what, dslpop.Model | None):
                what = stack.enter_context(dslpop.explore(what)).address
            elif not str(what).startswith("http"):
                what = stack.enter_context(dslpop.Explorer(Source.of_file(what), {}, 0)).address
            page = stack.enter_context(browser.new_context(viewport={"width": 1366, "height": 768})).new_page()
            page.on("pageerror", lambda error: errors.append(error.stack))
            page.on("request", lambda asked: "//127.0.0.1:" in asked.url or errors.append(asked.url))
            page.goto(what)
            return page

        yield open_page
    assert not errors


def says(page, words):
    expect(page.locator("#verdict:not(.stale)")).to_contain_text(words)


def set_value(page, name, value):
    page.get_by_label(f"value of {name}", exact=True).fill(str(value))
    page.keyboard.press("Enter")


def drawn(page, picture, layer, label):
    lines = f"{picture}.layers.{layer}.scene.filter((line) => line.label === label)"
    return page.evaluate(f"(label) => {lines}.map((line) => [[...line.x], [...line.y]])", label)


def until(page, condition):
    for _ in range(600):
        if found := condition():
            return found
        page.wait_for_timeout(100)
    raise AssertionError("it never happened")


def downloaded(page, button):
    with page.expect_download(timeout=60_000) as event:
        page.get_by_role("button", name=button, exact=True).click()
    return event.value.path().read_bytes()


def test_the_command_and_a_drag_across_the_hopf_point(opened):
    command = [sys.executable, "-m", "dslpop", "explore", "rosenzweig", "--no-browser", "--set", "K=3"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            page = opened(address := server.stdout.readline().strip())
            says(page, "stable cycle")
            box = page.get_by_role("slider", name="K", exact=True).bounding_box()
            page.mouse.move(box["x"] + 0.3 * box["width"], height := box["y"] + box["height"] / 2)
            page.mouse.down()
            page.mouse.move(box["x"] + 0.17 * box["width"], height, steps=10)
            page.mouse.up()
            says(page, "One stable equilibrium: coexistence")
            capacity = float(page.get_by_label("value of K").input_value())
            assert 1 < capacity < 7 / 3
            rest = pytest.approx((1 + 2 / 3) * (1 - 2 / 3 / capacity), rel=1e-3)
            assert drawn(page, "phase", "frame", "trajectory")[0][1][-1] == rest
            assert until(page, lambda: drawn(page, "phase", "landmarks", "stable equilibrium"))[0][1] == [rest]
            assert page.goto(address.partition("?")[0]).status == 403
        finally:
            server.terminate()


def test_a_click_starts_a_run_and_the_keyboard_does_the_rest(opened):
    says(page := opened("rosenzweig"), "stable cycle")
    until(page, lambda: drawn(page, "phase", "landmarks", "stable cycle"))
    box, view = page.locator("#phase > canvas").last.bounding_box(), page.evaluate("phase.view")
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    x, y = until(page, lambda: drawn(page, "phase", "frame", "trajectory")[1:])[0]
    assert [x[0], y[0]] == pytest.approx([sum(ends) / 2 for ends in view], rel=0.02)
    page.locator("#phase .plot").press("+")
    assert page.evaluate("phase.view")[0][1] < view[0][1]
    page.get_by_role("button", name="Keep these runs").press("Enter")
    page.get_by_role("slider", name="K", exact=True).press("Home")
    says(page, "prey only")
    assert drawn(page, "phase", "kept", "kept")[1] == [x, y]
    page.get_by_role("button", name="Reset").press("Enter")
    says(page, "stable cycle")
    assert len(drawn(page, "phase", "frame", "trajectory")) == 1


def test_the_diagram_the_runs_by_chance_and_the_downloads(opened):
    says(page := opened("small_population"), "N = 15")
    page.select_option("#scenario", "larger_reserve")
    says(page, "N = 40")
    page.select_option("#vary", "d")
    page.check("#chance")
    expect(page.locator("#diagram-box:not(.stale)")).to_contain_text("persistence")
    expect(page.locator("#chance-notes:not(.stale)")).to_contain_text("with the seed 1")
    assert drawn(page, "diagram", "present", "the present value")[0][0] == [0.4, 0.4]
    assert all(n == round(n) for _, run in drawn(page, "series", "chance", "runs by chance") for n in run)
    set_value(page, "N", 9)
    model = dslpop.loads(downloaded(page, "Spec").decode())
    assert model.parameters["K"] == 40 and model.initial == [9]
    assert downloaded(page, "CSV").startswith(b"t,N\n0,9\n") and downloaded(page, "Picture").startswith(b"\x89PNG")
    assert re.search(r" at N\s=\s40", downloaded(page, "Report").decode())


def test_a_typo_the_file_on_disk_and_saving(opened, tmp_path):
    (path := tmp_path / "mine.pop").write_text(text := "species N = 1\nparam K = 2\nN' = N*(1 - N/K)\n")
    says(page := opened(path), "N = 2")
    page.get_by_role("button", name="Edit the spec").click()
    page.fill("#text", text.replace("N/K", "N/Kk"))
    expect(page.locator("#marks mark")).to_have_text("Kk")
    expect(page.locator("#diagnostics")).to_contain_text("mine.pop:3:15")
    assert b"N/Kk" in downloaded(page, "Spec")
    set_value(page, "K", 5)
    says(page, "N = 5")  # of the last good model
    page.fill("#text", mended := text.replace("K = 2", "K = 3"))
    says(page, "N = 3")
    assert path.read_text() == text
    page.click("#save")
    expect(page.locator("#note")).to_contain_text("saved")
    assert path.read_text() == mended

    path.write_text(text.replace("K = 2", "K = 7"))
    says(page, "N = 7")
    page.fill("#text", mended)
    says(page, "N = 3")
    path.write_text(elsewhere := text.replace("K = 2", "K = 8"))
    expect(page.locator("#conflict")).to_be_visible()
    page.click("#save")
    expect(page.locator("#note")).to_contain_text("changed elsewhere")
    assert path.read_text() == elsewhere
    page.click("#reload")
    says(page, "N = 8")


def test_names_stay_text_and_bad_values_are_marked(opened):
    name = "<img src=x onerror=alert(1)> $$x$$"
    page = opened(dslpop.loads(f'model "{name}"\nspecies `{name}` = 1\nparam K = 2\n`{name}`\' = 1 - `{name}`/K'))
    says(page, f"{name} = 2")
    expect(page.locator("h1")).to_have_text(name)
    assert page.locator("img").count() == 0
    set_value(page, "K", 0)
    expect(page.locator("#problem")).to_contain_text("division by zero")
    expect(page.locator("#verdict")).to_have_class(re.compile("stale"))


def test_the_gallery_and_a_size(opened):
    page = opened(None)
    expect(page.locator("#gallery button")).to_have_count(len(resources.shipped_specs()))
    page.locator("#gallery button", has_text="logistic_map").click()
    expect(page.locator("#phase-title")).to_have_text("Cobweb")
    page.click("#show-editor")
    page.fill("#text", "param n = 2\nspecies N[1..n] = 1\nN[i]' = i - N[i] for i in 1..n")
    says(page, "N[2] = 2")
    set_value(page, "n", 3)
    says(page, "N[3] = 3")
    page.select_option("#up", "N[3]")
    until(page, lambda: drawn(page, "phase", "frame", "trajectory")[0][1][-1] == pytest.approx(3))


def test_a_notebook_shows_the_same_page(browser, tmp_path):
    with dslpop.explore(dslpop.load("verhulst")) as explorer, browser.new_context() as context:
        (path := tmp_path / "notebook.html").write_text(explorer._repr_html_())
        (page := context.new_page()).goto(path.as_uri())
        says(page.frame_locator("iframe"), "stable equilibrium")
