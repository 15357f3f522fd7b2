"""Steps, overlays, several specs, scales and flow diagrams, read back from their artists."""

import numpy as np
import pytest
import sympy
from click.testing import CliRunner
from matplotlib.figure import Figure

import dslpop
from dslpop.cli import commands
from dslpop.report.figures.arrows import arrows, influences

from analysed import loaded

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
HARVEST = "species x = 3;param h = 0;x' = x*(4 - x) - h;scenario none: h = 0;scenario some: h = 3"


def drawn(spec, kind=None, **options):
    subject = loaded(spec) if isinstance(spec, str) else list(map(loaded, spec))
    return dslpop.plot(subject, kind, ax=Figure().add_subplot(), **options)


def points(ax, label):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_label() == label])


@pytest.mark.parametrize("kind", ["series", "field"])
def test_eulers_steps_over_time(kind):
    ax = drawn("species x = 1;x' = x;time 0..2", kind, steps=[0.5])
    assert points(ax, "Euler, step 0.5").tolist() == [[k / 2, 1.5**k] for k in range(5)]


def test_eulers_steps_spiral_out_of_a_circle():
    ax = drawn("var x = 1, y = 0;x' = -y;y' = x;time 0..3", steps=[0.5])
    x, y = points(ax, "Euler, step 0.5").T
    assert x + 1j * y == pytest.approx((1 + 0.5j) ** np.arange(7))
    assert ax.get_xlim()[0] < x.min() and y.max() < ax.get_ylim()[1]


def test_a_logarithmic_axis_says_so_and_can_be_switched_off():
    spec = "species x = 1000, y = 1;x' = -x/100;y' = -y/100"
    for log, scale in ((None, "log"), (False, "linear")):
        ax = drawn(spec, "series", log=log)
        assert (ax.get_yscale(), "logarithmic" in ax.get_ylabel()) == (scale, scale == "log")
    allee = "species x = 1;x' = x*(x - 2)*(1000 - x)"
    assert "logarithmic" in drawn(allee).get_xlabel() and drawn(allee, log=False).get_xscale() == "linear"


def test_a_blow_up_fills_its_panel():
    ax = drawn("species x = 0.5;x' = x^2", "series")  # which ends at t = 2, of 100
    assert 2 < ax.get_xlim()[1] < 2.3 and 5 < ax.get_ylim()[1] < 20


def test_equilibria_beyond_the_report_are_marked():
    ax = drawn("var x = 1;x' = sin(x)", xlim=(5000, 5020))
    turns = np.sort(np.r_[points(ax, "stable equilibrium"), points(ax, "unstable equilibrium")][:, 0]) / np.pi
    assert turns == pytest.approx(np.arange(1592, 1598), abs=1e-6)
    ax = drawn("species x = 1;x' = (x + 2)*(1 - x)", xlim=(-3, 3))
    assert points(ax, "unstable equilibrium,\nwith a negative population").tolist() == [[-2, 0]]


def test_a_delayed_model_has_its_equilibria_marked():
    ax = drawn("species x = 1, y = 1;x' = 2 - x;y' = delay(x, 1) - y", "phase")
    assert points(ax, "stable equilibrium").tolist() == [[2, 2]]


def test_no_marker_is_cut():
    ax = drawn("species x = 1;x' = -x;time 0..1", "series", steps=[0.25])
    (line,) = (line for line in ax.lines if line.get_label() == "Euler, step 0.25")
    (rim,) = (line for line in ax.lines if not line.get_clip_on())
    assert line.get_markevery() == [1, 2, 3] and list(rim.get_xdata()) == [0, 1]


def test_phase_lines_lie_in_rows():
    ax = drawn(HARVEST, "phase", scenarios=["none", "some"], overlay=True)
    stable = points(ax, "stable equilibrium")
    assert stable[stable[:, 1] == 0, 0].tolist() == [4, 3]
    assert [x for x, y in sorted(stable.tolist(), key=lambda point: point[1]) if y < 0] == [3, 4]


def test_a_model_and_its_aggregate():
    patches = "model \"full\";species a = 1, b = 0;let N = a + b;a' = b - 2*a;b' = a - 2*b;time 0..2"
    ax = drawn([patches, 'model "sum";species N = 1;N\' = -N;time 0..2'], overlay=True, show="N")
    for title in ("full", "sum"):
        t, total = points(ax, title).T
        assert total == pytest.approx(np.exp(-t))


@pytest.mark.parametrize(
    ("line", "status", "says"),
    [
        ("verhulst --kind series --start p=0..10:26", 0, ""),
        ("verhulst --kind series --start p=0..10", 2, "how many values"),
        ("lotka_volterra --start x=1..2:30,y=1..2:30", 2, "at most 400 starts"),
        ("verhulst lotka_volterra --set x=3", 0, ""),
        ("verhulst lotka_volterra --set nothing=3", 2, "no parameter or state"),
        ("verhulst lotka_volterra --show x", 2, "none of the names"),
        ("verhulst lotka_volterra --kind phase --overlay", 2, "cannot be overlaid"),
        ("seir --kind flows --time 0..3", 0, "--time is ignored"),
        ("patch_ring --kind flows", 2, "at most 24 boxes"),
    ],
)
def test_the_command(line, status, says, tmp_path):
    result = CliRunner().invoke(commands, ["plot", *line.split(), "-o", str(tmp_path / "p.svg")])
    assert result.exit_code == status and says in result.stderr and bool(says) == bool(result.stderr)


BRANCHING = (
    "species S = 1, E = 0, A = 0, I = 1;param m = 1, b = 3, s = 2, p = 0.3;S' = m - b*S*I - m*S;"
    "E' = b*S*I - (s + m)*E;A' = p*s*E - m*A;I' = (1 - p)*s*E - m*I"
)


def test_equations_give_the_arrows_of_the_textbook():
    model = loaded(BRANCHING)
    between = {(a.source, a.target): influences(model, a) for a in arrows(model) if a.source and a.target}
    assert between == {("S", "E"): ["I"], ("E", "A"): [], ("E", "I"): []}
    assert {"S", "E", "A", "I", "b*S*I", "p*s*E"} <= {text.get_text() for text in drawn(BRANCHING, "flows").texts}


@pytest.mark.parametrize(
    "name", ["seir", "rosenzweig", "competition", "may", "chemostat", "delayed_logistic", BRANCHING]
)
def test_the_arrows_add_up_to_the_equations(name):
    model = loaded(name) if ";" in name else dslpop.load(name)
    found = arrows(model)
    for state, rate in model.equations.items():
        net = sum(a.rate * (a.given * int(a.target == state) - a.taken * int(a.source == state)) for a in found)
        assert sympy.simplify(net - rate) == 0
