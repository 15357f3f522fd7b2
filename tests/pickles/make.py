"""Write the pickles of a release: run this with that release installed, and commit the new folder."""

import pickle
from pathlib import Path

import dslpop

HARVEST = """
model "Harvest"
species N = 2 "fish"
param r = 1, K = 10 in 1..20, share = 0.2
growth: -> N @ r*N*(1 - N/K)
at 1: r = 2*r
every 2: N = (1 - share)*N
when N > 9: N = 5
time 0..5
"""
SWITCHED = """
species N = 1
param r = 1, K = 10
N' = r*N*(1 - N/K)
scenario dry: K = if(r > 2, 3, 4)
"""
FISHERY = """
species N = 3
param r = 1, K = 4, h = 0.75
N' = r*N*(1 - N/K) - h
"""


def subjects():
    fishery = dslpop.loads(FISHERY)
    growth = dslpop.loads("species N = 1\nparam r = 0.5\nN' = r*N")
    return {
        "events": dslpop.loads(HARVEST).with_values(K=12, N=3),
        "scenario": dslpop.loads(SWITCHED).with_scenario("dry"),
        "run": dslpop.simulate(growth, [0, 1, 2]),
        "diagram": dslpop.bifurcate(fishery, "h", (0.5, 1.5)),
        "analysis": dslpop.analyze(fishery),
        "fit": dslpop.fit(growth, {"t": [0, 1, 2, 3], "N": [1, 2.01, 3.99, 8]}, free=["r"]),
    }


if __name__ == "__main__":
    folder = Path(__file__).parent / dslpop.__version__
    folder.mkdir()
    for name, subject in subjects().items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(subject))
