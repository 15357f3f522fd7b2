"""Published SBML models: our trajectories against libRoadRunner's, and whether `dslpop analyze` ends.

Run as `python benchmarks/biomodels.py MODELS.zip [--analyze] [NAME...]`, on Linux or macOS. A NAME is part of a file's
name. The exit status is 1 if a target is missed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import threading
import time
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np

import dslpop

TIMES = np.linspace(0, 100, 101)
# Of a quantity's largest value. What stays below the floor is noise at libRoadRunner's absolute tolerance.
AGREEMENT, FLOOR = 1e-4, 1e-12
LEAST_MATCHING, WORST_RATIO, MOST_MEGABYTES = 0.9, 30, 1000
USUAL_SPEC = "rosenzweig"


def reference(path: Path, rtol: float = 1e-11) -> dict[str, np.ndarray]:
    """The course of each species, parameter and compartment, with the meaning that its id has in SBML."""
    import libsbml
    import roadrunner

    roadrunner.Logger.disableLogging()
    document = libsbml.readSBMLFromFile(str(path))
    model = document.getModel()
    selections = {one.getId(): one.getId() for one in (*model.getListOfParameters(), *model.getListOfCompartments())}
    for species in model.getListOfSpecies():
        name, home = species.getId(), model.getCompartment(species.getCompartment())
        is_amount = species.getHasOnlySubstanceUnits() or home.getSpatialDimensionsAsDouble() == 0
        selections[name] = name if is_amount else f"[{name}]"
    runner = roadrunner.RoadRunner(str(path))
    integrator = runner.integrator
    integrator.relative_tolerance, integrator.absolute_tolerance = rtol, 1e-5 * rtol
    integrator.maximum_num_steps = 1_000_000
    runner.timeCourseSelections = list(selections.values())
    return dict(zip(selections, np.array(runner.simulate(TIMES[0], TIMES[-1], len(TIMES))).T, strict=True))


def distance(got: np.ndarray, want: np.ndarray) -> float:
    return np.nan_to_num(np.abs(got - want).max() / (np.abs(want).max() + FLOOR / AGREEMENT), nan=np.inf)


def compare(path: Path) -> tuple[str, str]:
    try:
        run = dslpop.simulate(dslpop.load(path), TIMES)
    except dslpop.SpecError as error:
        return "refused", error.diagnostics[0].message
    except dslpop.SimulationError as error:
        return "failed", str(error)
    try:
        wanted = reference(path)
    except RuntimeError as error:
        return "unchecked", f"libRoadRunner fails: {error}"[:200]
    errors = {
        name: distance(run[name], want)
        for name, want in wanted.items()
        if np.isfinite(want).all() and run.model.parameters.get(name, 0) is not None
    }
    worst = max(errors, key=errors.__getitem__)
    why = f"{worst} by {errors[worst]:.1e}"
    if errors[worst] <= AGREEMENT:
        return "matches", why
    own = distance(reference(path, 1e-10)[worst], wanted[worst])
    return "unchecked" if own > errors[worst] / 10 else "differs", f"{why}; libRoadRunner from itself by {own:.1e}"


def analyze(spec: str, patience: float) -> tuple[bool, float, float]:
    """Whether it gave a report, its seconds of processor time and its megabytes."""
    command = [sys.executable, "-m", "dslpop", "analyze", spec]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    timer = threading.Timer(patience, process.kill)
    timer.start()
    _, status, usage = os.wait4(process.pid, 0)
    timer.cancel()
    process.returncode = os.waitstatus_to_exitcode(status)
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return process.returncode == 0, usage.ru_utime + usage.ru_stime, megabytes


def check_trajectories(paths: list[Path]) -> bool:
    count: Counter[str] = Counter()
    for path in paths:
        start = time.process_time()
        verdict, why = compare(path)
        count[verdict] += 1
        print(f"{path.stem} {verdict:9} {time.process_time() - start:5.1f} s  {why}", flush=True)
    print(", ".join(f"{number} {verdict}" for verdict, number in count.most_common()), f"of {len(paths)}")
    return count["matches"] >= LEAST_MATCHING * len(paths) and not count["differs"]


def check_analyses(paths: list[Path]) -> bool:
    usual, missed = analyze(USUAL_SPEC, 600)[1], 0
    for path in paths:
        try:
            dslpop.load(path)
        except dslpop.SpecError:
            continue
        ended, seconds, megabytes = analyze(str(path), 4 * WORST_RATIO * usual)
        met = ended and seconds <= WORST_RATIO * usual and megabytes <= MOST_MEGABYTES
        missed += not met
        print(f"{path.stem} {seconds / usual:5.1f}x {megabytes:5.0f} MB {'' if met else 'MISSED'}", flush=True)
    print(f"{missed} missed; 1x is {usual:.1f} s, for {USUAL_SPEC}")
    return not missed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("archive", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--analyze", action="store_true")
    options = parser.parse_intermixed_args()
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(options.archive) as archive:
        archive.extractall(scratch)
        paths = [p for p in sorted(Path(scratch).rglob("*.xml")) if any(n in p.name for n in options.names or [""])]
        return int(not (check_analyses if options.analyze else check_trajectories)(paths))


if __name__ == "__main__":
    sys.exit(main())
