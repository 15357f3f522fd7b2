"""What pictures show, read back from their artists and compared with what is known by hand."""

import io
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import dslpop
from dslpop.cli import commands
from dslpop.report.figures import style
from dslpop.report.figures.panels import panels
from dslpop.report.figures.plot import compose
from dslpop.report.figures.request import Request

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

LOGISTIC = dslpop.loads(
    'species x = 1 "fish"\nparam K = 4\ngrowth: -> x @ x*(1 - x/K)\ntime 0..4\nscenario rich: K = 9'
)
# Whichever starts ahead wins.
RIVALS = dslpop.loads("species x = 1, y = 0.5\nx' = x*(3 - x - 2*y)\ny' = y*(3 - y - 2*x)\ntime 0..20")
# In polar coordinates r' = r (m - r^2): a cycle of radius sqrt(m).
CIRCLE = dslpop.loads("var x = 0.1, y = 0\nparam m = 4\nlet g = m - x^2 - y^2\nx' = g*x - y\ny' = g*y + x\ntime 0..20")


def drawn(subject, kind=None, **options):
    if isinstance(subject, str):
        subject = dslpop.loads(subject)
    return dslpop.plot(subject, kind, ax=Figure().add_subplot(), **options)


def points(ax, label):
    found = np.vstack([line.get_xydata() for line in ax.lines if line.get_label() == label])
    return found[np.isfinite(found).all(axis=1)]


def fill_at(ax, point):
    (label,) = [patch.get_label() for patch in ax.patches if patch.get_path().contains_point(point)]
    return label.replace("\n", " ")


def arrows(ax):
    ways = {id(style.DARTS[1]): ">", id(style.DARTS[-1]): "<"}
    return {line.get_xdata()[0]: way for line in ax.lines if (way := ways.get(id(line.get_marker())))}


def test_phase_line():
    ax = drawn(LOGISTIC)
    x, rate = ax.lines[0].get_data()
    assert rate == pytest.approx(x - x**2 / 4)
    assert points(ax, "stable equilibrium").tolist() == [[4, 0]]
    assert points(ax, "unstable equilibrium").tolist() == [[0, 0]]
    assert {(at < 4, head) for at, head in arrows(ax).items()} == {(True, ">"), (False, "<")}
    assert ax.get_xlabel() == "fish, x"


def test_no_curve_crosses_a_pole():
    ax = drawn("species x = 0.5\nx' = x*(3 - x)/(1 - x)")
    x, rate = ax.lines[0].get_data()
    assert np.isnan(rate[np.abs(x - 1) < 0.01]).any()
    assert points(ax, "jump or pole")[:, 0] == pytest.approx(1, abs=0.01)
    assert np.abs(ax.get_ylim()).max() < 100


def test_a_pole_is_no_nullcline():
    x, y = points(drawn("species x = 2, y = 1\nx' = 1/(x - 1) - y\ny' = x - y"), "x' = 0").T
    assert y * (x - 1) == pytest.approx(1, abs=1e-2)


def test_an_endless_row_of_equilibria_is_cut_short():
    low, high = drawn("var x = 1\nx' = sin(x)").get_xlim()
    assert -20 < low < 0 < np.pi < high < 20


@pytest.mark.parametrize("show", [["x", "y"], ["y", "x"]])
def test_portrait(show):
    ax = drawn(RIVALS, show=show)
    order = slice(None, None, 1 if show[0] == "x" else -1)
    x, y = points(ax, "x' = 0").T[order]
    on_axis = np.abs(x) < 1e-12
    assert 0 < on_axis.sum() < len(x)
    assert (x + 2 * y)[~on_axis] == pytest.approx(3, abs=1e-3)
    assert points(ax, "saddle").tolist() == [[1, 1]]
    assert sorted(points(ax, "stable equilibrium").tolist()) == [[0, 3], [3, 0]]
    assert points(ax, "trajectory")[0][order] == pytest.approx([1, 0.5])
    x, y = points(ax, "separatrix").T
    assert x == pytest.approx(y, rel=1e-2, abs=1e-3)


def test_a_winding_separatrix_follows_the_flow():
    x, v = points(drawn("var x = 1, v = 0\nx' = v\nv' = x - x^3 - v/5"), "separatrix").T
    steps, flow = np.diff([x, v]), np.array([v, x - x**3 - v / 5])[:, 1:]
    near = (np.hypot(x, v)[1:] < 2) & flow.any(axis=0)
    cosines = (steps * flow).sum(axis=0)[near] / (np.hypot(*steps) * np.hypot(*flow))[near]
    assert np.abs(cosines).min() > 0.99


def test_a_cycle_is_in_view():
    ax = drawn(CIRCLE)
    assert np.hypot(*points(ax, "stable cycle").T) == pytest.approx(2, rel=1e-4)
    for low, high in (ax.get_xlim(), ax.get_ylim()):
        assert -4 < low < -2 < 2 < high < 4


def test_a_line_of_equilibria():
    ax = drawn("species x = 0.1, y = 0.2\nx' = x*(1 - x - y)\ny' = 2*y*(1 - x - y)")
    assert points(ax, "line of equilibria").sum(axis=1) == pytest.approx(1, abs=1e-3)


def test_basins():
    ax = drawn(RIVALS, "basins", resolution=40)
    assert all("x = 3, y = 0" in fill_at(ax, point) for point in [(2, 1.7), (0.5, 0.2)])
    assert all("x = 0, y = 3" in fill_at(ax, point) for point in [(1.7, 2), (0.2, 0.5)])


def test_basins_with_blow_up():
    ax = drawn("species x = 0.5, y = 1\nx' = x*(x - 1)\ny' = -y", "basins", resolution=30, xlim=(0, 2))
    assert [fill_at(ax, (x, 0.5)) for x in (0.9, 1.1)] == ["extinction", "blow-up"]


def test_a_fill_means_the_same_in_every_panel():
    model = dslpop.loads("var x = 0, y = 0\nparam a = 1\nx' = a - x\ny' = -y\nscenario p: a = 1\nscenario q: a = 2")
    axes = dslpop.plot(model, "basins", ax=Figure().subplots(1, 2), scenarios=["p", "q"], resolution=8)
    (first,), (second,) = (ax.patches for ax in axes)
    assert first.get_facecolor() != second.get_facecolor()
    assert first.get_hatch() != second.get_hatch()


def test_series_and_field_follow_the_closed_form():
    for t, x in (
        drawn(LOGISTIC, "series").lines[0].get_data(),
        points(drawn(LOGISTIC, "field"), "from the given start").T,
    ):
        assert x == pytest.approx(4 / (1 + 3 * np.exp(-t)), rel=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_blow_up_does_not_flatten_a_series(sign):
    ax = drawn(f"var x = {sign}\nx' = {sign}*x^2\ntime 0..5", "series")
    assert points(ax, "run ends: blow-up")[:, 0] == pytest.approx(1, abs=1e-3)
    assert 5 < np.abs(ax.get_ylim()).max() < 50


def test_euler_errors():
    ax = drawn("species x = 1\nx' = -x\ntime 0..2", "error", steps=[0.5, 0.1])
    for line, step in zip(ax.figure.axes[1].lines[:2], [0.5, 0.1], strict=True):
        t, error = line.get_xydata()[1:].T
        assert t == pytest.approx([0.5, 1, 1.5, 2])
        assert error == pytest.approx(np.exp(-t) - (1 - step) ** (t / step))


def test_rates():
    x, rate = drawn(LOGISTIC, "rates", show="growth", xlim=(0, 6)).lines[0].get_data()
    assert rate == pytest.approx(x - x**2 / 4)


def test_diagram():
    ax = drawn(dslpop.bifurcate(CIRCLE, "m", (-1, 1)))
    assert points(ax, "H: Hopf")[0] == pytest.approx([0, 0], abs=1e-6)
    assert [text.get_text() for text in ax.texts] == ["H"]
    m, x = points(ax, "stable cycle, min and max").T
    assert x**2 == pytest.approx(m, abs=1e-2)
    assert points(ax, "stable equilibrium")[:, 0].max() == pytest.approx(0, abs=1e-6)
    solid = {line.get_label(): line.get_linestyle() == "-" for line in ax.lines}
    assert solid["stable equilibrium"] and not solid["unstable equilibrium"]


def test_map():
    model = dslpop.loads("species x = 1\nparam r = 1, h = 1\nx' = x*(r - h - x)")
    ax = drawn(dslpop.regime_map(model, {"r": (1, 2), "h": (0.5, 2.5)}))
    r, h = points(ax, "transcritical").T
    assert r == pytest.approx(h, abs=1e-5)
    assert fill_at(ax, (1.5, 1)) != fill_at(ax, (1.5, 2))


def test_given_axes_are_returned_and_no_style_changes():
    before, ax = dict(matplotlib.rcParams.copy()), Figure().add_subplot()
    assert dslpop.plot(LOGISTIC, ax=ax) is ax
    assert dict(matplotlib.rcParams.copy()) == before


def test_long_and_hostile_text_fits_and_stays_text():
    long = "many words " * 30
    model = dslpop.loads(
        f'model "$\\frac{{ $ {long}"\nspecies _x = 1 "_$^$ {long}", y = 2\nparam k = 1\n'
        "_x' = -k*_x\ny' = -y\nscenario a: k = 2\nscenario b: k = 3"
    )
    axes = compose(Figure, model, panels(model, "series", Request(), ["a", "b"]))
    figure = axes[0].figure
    figure.savefig(io.BytesIO(), format="png")
    (legend,) = figure.legends
    assert [text.get_text().split()[-1] for text in legend.get_texts()] == ["_x", "y"]
    assert not any(legend.get_window_extent().overlaps(ax.get_window_extent()) for ax in axes)
    assert all(figure.bbox_inches.contains(*corner) for corner in figure.get_tightbbox().corners())
    assert axes[0].get_ylim() == axes[1].get_ylim()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "pie"}, "no kind"),
        ({"kind": "basins"}, "two states"),
        ({"show": "z"}, "not a state"),
        ({"xlim": (1, 1)}, "xlim"),
        ({"starts": {"x": 1}}, "list of initial values"),
        ({"kind": "series", "log": True, "ylim": (0, 1)}, "above zero"),
        ({"scenarios": ["rich", "rich"]}, "2 panels"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(dslpop.DslpopError, match=message):
        drawn(LOGISTIC, **options)


def test_the_command_writes_each_format(tmp_path):
    def written(name):
        result = CliRunner().invoke(commands, ["plot", "verhulst", "-o", str(tmp_path / name)])
        assert result.exit_code == 0, result.output
        return (tmp_path / name).read_bytes()

    assert written("a.png").startswith(b"\x89PNG")
    assert written("a.pdf").startswith(b"%PDF")
    assert ElementTree.fromstring(svg := written("a.svg")).tag.endswith("svg")
    assert written("b.svg") == svg
    assert CliRunner().invoke(commands, ["plot", "verhulst"]).exit_code == 2


@pytest.mark.parametrize("name", ["delayed_logistic", "pulsed_harvest"])
def test_no_direction_field_ignores_a_delay_or_a_changed_parameter(name):
    with pytest.raises(dslpop.SpecError, match="do not decide the slope"):
        dslpop.plot(dslpop.load(name), "field")
