"""Large and delayed models, beside libRoadRunner and jitcdde. Needs the `benchmarks` extra, on Linux or macOS.

Run as `python benchmarks/large.py [community] [ring] [delay]`. Times are CPU times.
"""

import contextlib
import multiprocessing
import os
import resource
import sys
import tempfile
import time
import warnings

import numpy as np
import scipy.sparse
from common import ERROR, at_equal_error, best_time, duration, heading, roadrunner_model, roadrunner_work, row
from scipy.integrate import solve_ivp

import dslpop
from dslpop import resources

CLOCK = time.process_time
TIMES = np.linspace(0, 100, 101)
SPECIES, PATCHES = 100, (100, 10_000, 100_000)
MOVEMENT = {"not stiff": 0.02, "stiff": 1000}


def apart(function, *arguments):
    """In a new process, whose caches are empty and whose peak memory is its own."""
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(function, arguments)


def timed(work):
    start = CLOCK()
    result = work()
    return CLOCK() - start, result


def megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def warm_up():
    """Imports are lazy, and are not what is measured."""
    dslpop.simulate(dslpop.loads("species x = 1\nx' = -x"), TIMES)


def check(name, run, reference):
    error = (np.abs(run - reference) / np.abs(reference).max()).max()
    if not error <= ERROR:
        raise RuntimeError(f"{name} differs from SciPy by {error:.2g}")


def our_first(text):
    warm_up()
    return timed(lambda: dslpop.simulate(dslpop.loads(text), TIMES))[0]


def their_load(text):
    roadrunner_model("x' = -x; x = 1")
    return timed(lambda: roadrunner_model(text))[0]


def community():
    random, n = np.random.default_rng(0), SPECIES
    r, A = random.uniform(0.5, 1.5, n).round(6), random.uniform(0, 0.2, (n, n)).round(6)
    np.fill_diagonal(A, 1)
    spec = (
        f"species N[1..{n}] = 0.1\nparam r[1..{n}] = {r.tolist()}\nparam A[1..{n}, 1..{n}] = {A.tolist()}\n"
        f"N[i]' = r[i]*N[i]*(1 - sum(A[i, j]*N[j] for j in 1..{n})) for i in 1..{n}\n"
    )
    lines = []  # with the coefficients as numbers: as named parameters, they load several times more slowly
    for i in range(n):
        crowding = " + ".join(f"{A[i, j]}*N{j}" for j in range(n))
        lines += [f"N{i}' = r{i}*N{i}*(1 - ({crowding}))", f"N{i} = 0.1", f"r{i} = {r[i]}"]
    antimony = "\n".join(lines)
    ours, theirs = np.min([(apart(our_first, spec), apart(their_load, antimony)) for _ in range(3)], axis=0)
    row(f"{n} species: text to first trajectory", ours, "Antimony and libRoadRunner, loading", theirs, 10)

    reference = solve_ivp(
        lambda t, y: r * y * (1 - A @ y), (0, 100), np.full(n, 0.1), "DOP853", TIMES, rtol=1e-13, atol=1e-20
    ).y
    model, runner = dslpop.loads(spec), roadrunner_model(antimony)
    ours = at_equal_error(lambda tol: lambda: dslpop.simulate(model, TIMES, rtol=tol).y, reference, clock=CLOCK)
    for stiff, target in ((True, 5), (False, None)):
        runner.integrator.stiff = stiff
        make = roadrunner_work(runner, [f"N{i}" for i in range(n)], 100, len(TIMES))
        peer = "libRoadRunner" if stiff else "libRoadRunner, Adams"
        row(f"{n} species: one trajectory", ours, peer, at_equal_error(make, reference, clock=CLOCK), target)


def ring_reference(start, movement):
    n = len(start) // 2

    def rates(t, u):
        x, y = both = u.reshape(2, n)
        eaten, moved = x * y / (1 + x), movement * (np.roll(both, 1, 1) + np.roll(both, -1, 1) - 2 * both)
        return (np.array([x * (1 - x / 2) - eaten, 0.5 * eaten - 0.2 * y]) + moved).ravel()

    near = scipy.sparse.diags([1.0] * 5, [1 - n, -1, 0, 1, n - 1], (n, n))
    pattern = scipy.sparse.kron(np.ones((2, 2)), near)
    method = {"method": "Radau", "jac_sparsity": pattern} if movement > 1 else {"method": "DOP853"}
    return solve_ivp(rates, (0, 100), start, t_eval=TIMES, rtol=1e-9, atol=1e-16, **method).y


def one_ring(patches, movement):
    """The seconds from text to a trajectory and for another trajectory, and the memory that they add."""
    text = resources.shipped_specs()["patch_ring"].read_text().replace("n = 20", f"n = {patches}")
    # Predators in every patch: a wave into empty ones would leave most of a large ring at rest.
    text = text.replace("if(i == 1, 0.5, 0)", "0.1 + mod(i, 50)/100").replace("0.02 in 0.001..1", str(movement))
    warm_up()
    before = megabytes()
    first, run = timed(lambda: dslpop.simulate(dslpop.loads(text), TIMES))
    again = float(best_time(lambda: dslpop.simulate(run.model, TIMES), 4, CLOCK))
    memory = megabytes() - before
    if patches == PATCHES[0]:
        check("the ring", run.y, ring_reference(run.y[:, 0], movement))
    return first, again, memory


def ring():
    print(f"\n| Ring | Measure | {' | '.join(f'{n:,} patches' for n in PATCHES)} | Ratio | Target |\n{'| --- ' * 7}|")
    # How to show each, which size is compared with the one before, and the most that their ratio may be.
    measures = {
        "text to first trajectory": (duration, 1, 3),
        "one trajectory": (duration, 2, 15),
        "added memory": ("{:.0f} MB".format, 2, 15),
    }
    for name, movement in MOVEMENT.items():
        sizes = [apart(one_ring, patches, movement) for patches in PATCHES]
        for (measure, (show, k, most)), *found in zip(measures.items(), *sizes, strict=True):
            verdict = f"{most}, {'met' if (ratio := found[k] / found[k - 1]) <= most else 'MISSED'}"
            print(f"| {name} | {measure} | {' | '.join(map(show, found))} | {ratio:.3g} | {verdict} |", flush=True)


def method_of_steps(times, r, K, lag, start):
    """The delayed logistic, one delay at a time, each on the dense output of the last."""
    pieces = [lambda t: np.array([start])]
    for k in range(int(times[-1] // lag) + 1):
        rate, span = lambda t, y: r * y * (1 - pieces[-1](t - lag) / K), (k * lag, (k + 1) * lag)
        piece = solve_ivp(rate, span, pieces[-1](span[0]), "DOP853", dense_output=True, rtol=1e-13, atol=1e-20)
        pieces.append(piece.sol)
    return np.array([pieces[int(t // lag) + 1](t) for t in times]).T


def delay():
    from jitcdde import jitcdde, t, y

    warnings.filterwarnings("ignore", module="jitcdde")  # about times of output inside the last step
    times, r, K, lag, start = np.linspace(0, 60, 101), 1.0, 10.0, 2.0, 5.0
    text = f"species N = {start}\nparam r = {r}, K = {K}, T = {lag}\nN' = r*N*(1 - delay(N, T)/K)\n"
    peer = jitcdde([r * y(0) * (1 - y(0, t - lag) / K)], delays=[lag], verbose=False)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # its build would read our pyproject.toml
        peer.compile_C(simplify=False)

    def make(tolerance):
        def work():
            peer.purge_past()
            peer.constant_past([start])
            peer.set_integration_parameters(rtol=tolerance, atol=tolerance / 1000)
            peer.adjust_diff(1e-8)  # its way over the kink at the start that still gives output from there on
            return np.array([peer.integrate(moment) for moment in times]).T

        return work

    model, reference = dslpop.loads(text), method_of_steps(times, r, K, lag, start)
    ours = at_equal_error(lambda tol: lambda: dslpop.simulate(model, times, rtol=tol).y, reference, clock=CLOCK)
    row("Delayed logistic: one trajectory", ours, "jitcdde", at_equal_error(make, reference, clock=CLOCK), 1)


if __name__ == "__main__":
    os.environ["DSLPOP_CACHE"] = ""  # so that each first trajectory is one
    parts = {"community": community, "delay": delay, "ring": ring}
    heading()
    for title in sys.argv[1:] or parts:
        parts[title]()
