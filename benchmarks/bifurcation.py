"""`dslpop bifurcate` beside AUTO-07p, on the fishery of AUTO's demo pp2: equilibria and cycles. Then three maps.

Run as `python benchmarks/bifurcation.py [repeats]`, with `auto-07p` and `gfortran` on the path. Debian's package has no
demos, so the model and its two runs are written here. The exit status is 1 if a target is missed.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import heading, row

MOST_RATIO, MOST_MEGABYTES, MOST_MAP_RATIO = 5, 400, 15
AGREEMENT = 1e-6

SPEC = """
species x = 0.5, y = 0.5
param q = 0.7
x' = 3*x*(1 - x) - x*y - q*(1 - exp(-5*x))
y' = -y + 3*x*y
"""

FORTRAN = """
subroutine func(n, u, free, p, mode, f, by_state, by_parameter)
  integer :: n, free(*), mode
  double precision :: u(n), p(*), f(n), by_state(n, n), by_parameter(n, *)
  f(1) = 3*u(1)*(1 - u(1)) - u(1)*u(2) - p(1)*(1 - exp(-5*u(1)))
  f(2) = -u(2) + 3*u(1)*u(2)
end subroutine
subroutine stpnt(n, u, p, t)
  integer :: n
  double precision :: u(n), p(*), t
  u = 0
  p(1) = 0
end subroutine
""" + "".join(f"subroutine {unused}\nend subroutine\n" for unused in ("bcnd", "icnd", "fopt", "pvls"))

SCRIPT = """
import json
steady = run(e="fishery", NDIM=2, IPS=1, IRS=0, ILP=1, ICP=[1], NTST=25, NCOL=4, IAD=3, ISP=2, ISW=1, NMX=100, NPR=100,
             MXBF=10, EPSL=1e-8, EPSU=1e-8, EPSS=1e-6, DS=0.02, DSMIN=0.01, DSMAX=0.06, THL={11: 0.0},
             UZSTOP={1: [0.0, 1.0]}, RL0=-0.01, RL1=1.01)
cycles = run(steady("HB1"), IPS=2, ICP=[1, 11], UZSTOP={1: [0.0, 1.0], 11: 36.0})
points = [[kind, s["PAR(1)"]] for kind in ("LP", "BP", "HB") for s in steady(kind)
          if min(s["U(1)"][0], s["U(2)"][0]) > -1e-6]
with open("auto.json", "w") as file:
    json.dump({"points": points, "last": cycles()[-1]["PAR(1)"]}, file)
"""
MAPS = {
    "Rosenzweig and MacArthur": (
        "species x = 1, y = 1\nparam K = 4, d = 0.2\nx' = x*(1 - x/K) - x*y/(1 + x)\ny' = 0.5*x*y/(1 + x) - d*y",
        "K=0.5..6",
        "d=0.05..0.45",
    ),
    "Bazykin": (
        "species x = 5, y = 2\nparam a = 0.3, d = 0.2\nlet eaten = x*y/(1 + a*x)\n"
        "x' = x - eaten - 0.01*x^2\ny' = eaten - y - d*y^2",
        "a=0.01..1",
        "d=0.001..0.6",
    ),
    "Oxidation of carbon monoxide": (
        "species x = 0.01, y = 0.6, s = 0.2\nparam q = 1.05, k = 0.4\nlet z = 1 - x - y - s\n"
        "x' = 5*z^2 - 2*x^2 - 10*x*y\ny' = q*z - 0.1*y - 10*x*y\ns' = 0.0675*(z - k*s)",
        "q=0.6..1.6",
        "k=0.1..1.1",
    ),
}
KINDS = {"LP": "fold", "BP": "transcritical", "HB": "hopf"}


def measure(command: list[str], files: dict[str, str], result: str) -> tuple[float, float, dict]:
    """The seconds, the megabytes and the result of one run. It has a new folder, and so compiles anew."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        start = time.perf_counter()
        process = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode or not Path(folder, result).exists():
            log.seek(0)
            sys.exit(f"{log.read()}\nThe run that should write {result} failed.")
        megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        return seconds, megabytes, json.loads(Path(folder, result).read_text())


def same_points(ours: dict, theirs: dict) -> bool:
    """AUTO lists a branch point once for each branch through it."""
    mine = [(point["type"], point["value"]) for point in ours["points"] if point["type"] in KINDS.values()]
    peers = [(KINDS[kind], value) for kind, value in theirs["points"]]

    def matches(kind: str, value: float, others: list[tuple[str, float]]) -> list[float]:
        return [other for its_kind, other in others if its_kind == kind and abs(other - value) < AGREEMENT]

    print("\n| Point | dslpop | AUTO |\n| --- | --- | --- |")
    for kind, value in mine:
        print(f"| {kind} | {value:.9f} | {next((f'{v:.9f}' for v in matches(kind, value, peers)), 'none')} |")
    for point in ours["points"]:
        if point["type"] == "infinite_period":
            print(f"| infinite period | {point['value']:.9f} | {theirs['last']:.9f} (stopped at period 36) |")
    return all(matches(*point, peers) for point in mine) and all(matches(*point, mine) for point in peers)


def maps(repeats: int) -> bool:
    """Tells whether each is within its target."""
    command, are_met = [sys.executable, "-m", "dslpop"], True
    print("\n| Map | Seconds | Times `analyze rosenzweig` |\n| --- | --- | --- |")
    for name, (spec, *ranges) in MAPS.items():
        vary = [word for text in ranges for word in ("--vary", text)]
        works = ["analyze", "rosenzweig"], ["bifurcate", "map.pop", *vary]
        runs = [
            [measure([*command, *work, "-o", "out.json"], {"map.pop": spec}, "out.json")[0] for work in works]
            for _ in range(repeats)
        ]
        unit, seconds = map(min, zip(*runs, strict=True))
        print(f"| {name} | {seconds:.1f} | {seconds / unit:.1f} (target {MOST_MAP_RATIO}) |", flush=True)
        are_met &= seconds <= MOST_MAP_RATIO * unit
    return are_met


def main(repeats: int = 5) -> int:
    if not ((auto := shutil.which("auto-07p")) and shutil.which("gfortran")):
        sys.exit("This needs auto-07p and gfortran: on Debian, apt install auto-07p gfortran")
    # AUTO starts the first python3 on the path, which should be the one installed with it, not this environment's.
    peer_command = ["env", f"PATH={Path(auto).parent}{os.pathsep}{os.environ['PATH']}", auto, "fishery.auto"]
    peer_files = {"fishery.f90": FORTRAN, "fishery.auto": SCRIPT}
    command = [sys.executable, "-m", "dslpop", "bifurcate", "fishery.pop", "--vary", "q=0..1", "-o", "diagram.json"]
    peer_runs, runs = [], []
    for _ in range(repeats):  # in turns, so that other load slows both alike
        peer_runs.append(measure(peer_command, peer_files, "auto.json"))
        runs.append(measure(command, {"fishery.pop": SPEC}, "diagram.json"))
    peer_seconds, seconds = (min(run[0] for run in each) for each in (peer_runs, runs))
    megabytes, ours, theirs = max(run[1] for run in runs), runs[0][2], peer_runs[0][2]
    heading()
    row("pp2, the whole run", seconds, "AUTO-07p", peer_seconds, 1 / MOST_RATIO)
    agrees = same_points(ours, theirs)
    print(f"\n{seconds / peer_seconds:.2f} times AUTO's time (target {MOST_RATIO})")
    print(f"peak memory {megabytes:.0f} MB ({MOST_MEGABYTES} MB); the points {'agree' if agrees else 'DIFFER'}")
    return int(
        not maps(min(repeats, 2)) or not agrees or seconds > MOST_RATIO * peer_seconds or megabytes >= MOST_MEGABYTES
    )


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
