"""Every case in the .toml files of this folder. known_answers.py explains their keys."""

import signal
import tomllib
from pathlib import Path

import pytest

from known_answers import CHECKS, all_among, check_case, fits

# Far more than any case needs. It is there so that one which never ends fails, and the others still run.
SECONDS = 120
SLOW = {"chance", "extensions", "long_run", "maps", "seasons", "switches", "theory", "working"}


def cases():
    for path in sorted(Path(__file__).parent.glob("*.toml")):
        for case in tomllib.loads(path.read_text("utf-8"))["case"]:
            slow = case.get("slow", case["run"].startswith("bifurcate") or path.stem in SLOW)
            yield pytest.param(case, id=f"{path.stem}: {case['name']}", marks=[pytest.mark.slow] if slow else [])


@pytest.fixture
def deadline():
    if not hasattr(signal, "SIGALRM"):  # Windows
        yield
        return
    before = signal.signal(signal.SIGALRM, lambda *_: pytest.fail(f"no answer in {SECONDS} s"))
    signal.alarm(SECONDS)
    yield
    signal.alarm(0)
    signal.signal(signal.SIGALRM, before)


@pytest.mark.parametrize("case", list(cases()))
def test_known_answer(case, tmp_path, deadline):
    check_case(case, tmp_path)


LOGISTIC = "species N = 1\nparam r = 1, K = 2\nN' = r*N*(1 - N/K)"
DIAGRAM = "bifurcate --json --no-cycles --vary r=-1..1"
WRONG = [
    {"exit": 1},
    {"equilibria": [{"state": {"N": 2}}]},
    {"says": ["Verdict"], "run": "analyze"},
    {"prints": ["chaos"]},
    {"never_prints": ["stable"]},
    {"rows": [{"t": 100, "N": 2.001}], "run": "simulate"},
    {"has": {"complete": False}},
    {"includes": {"equilibria": [{"stability": "stable"}, {"stability": "stable"}]}},
    {"excludes": {"equilibria": [{"state": {"N": 0}}]}},
    {"near": [{"path": "equilibria.0.state.N", "value": 1, "within": 0.5}]},
    {"continua": 1},
    {"conserved": 1},
    {"stable_cycles": [{}]},
    {"ends_at": {"N": 0}},
    {"probes": [{"at": {"K": 3}, "stable": [{"N": 2}]}]},
    {"working": [{"state": {"N": 2}, "jacobian": [[1]]}]},
    {"attracts": [{"count": 2}]},
    {"attracts": [{"at": 0.5, "names": ["cycle"]}], "run": DIAGRAM},
    {"points": [{"type": "hopf"}], "run": DIAGRAM},
    {"cycle_points": [{"type": "cycle_fold"}], "run": DIAGRAM},
    {
        "spec": "species N = 1\nparam K = 2, h = 0.3\nN' = N*(1 - N/K) - h",
        "curves": [{"type": "fold", "through": [2, 0.51]}],
        "run": "bifurcate --json --no-cycles --vary K=1..3 --vary h=0.1..1",
    },
]


@pytest.mark.parametrize("answer", WRONG, ids=lambda answer: ",".join(answer))
def test_a_wrong_answer_fails(answer, tmp_path):
    with pytest.raises(AssertionError) as failure:
        check_case({"spec": LOGISTIC, "run": "analyze --json"} | answer, tmp_path)
    assert ("exit status" in str(failure.value)) == ("exit" in answer)


def test_each_check_is_tried_on_a_wrong_answer():
    assert {key for answer in WRONG for key in answer} >= CHECKS


def test_an_unknown_key_fails(tmp_path):
    case = {"spec": LOGISTIC, "run": "analyze --json"}
    with pytest.raises(AssertionError, match=r"unknown keys.*equilibrium"):
        check_case(case | {"equilibrium": []}, tmp_path)
    with pytest.raises(TypeError, match="number"):
        check_case(case | {"attracts": [{"number": 1}]}, tmp_path)


def test_a_vague_item_leaves_the_match_to_a_precise_one():
    assert all_among([{"a": 1}, {"a": 1, "b": 2}], [{"a": 1, "b": 2}, {"a": 1, "b": 3}], 1e-6)


@pytest.mark.parametrize("known, found", [(1e-30, 0), (1, True), (True, 1), (0, None), (1, float("nan")), ([], [1])])
def test_what_does_not_fit(known, found):
    assert not fits(known, found, 1e-6)
