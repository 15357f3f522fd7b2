"""From a slider's move to the redrawn page in Chromium, against a whole `dslpop analyze`; and memory over many moves.

Run as `python benchmarks/explore.py`, on Linux with Chromium on the PATH. The exit status is 1 if a target is missed.
"""

import shutil
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Any

from analyze import measure
from common import duration
from fitting import row
from playwright.sync_api import sync_playwright

# A move counts as drawn when the browser has rendered the frame in which both pictures paint the server's answer.
MOVES = """async ([values, awaitsVerdict]) => {
  const slider = document.querySelector("input[type=range][aria-label=K]"), times = [];
  const painted = ({ layers }) =>
    new Promise((done) => layers.frame.canvas.addEventListener("painted", done, { once: true }));
  const heard = (kind, isIt = () => true) => new Promise((done, fail) => {
    setTimeout(() => fail(new Error(`no ${kind}`)), 3000);
    const answer = answers[kind];
    answers[kind] = (message) => {
      answer(message);
      if (isIt(message)) done((answers[kind] = answer));
    };
  });
  for (const value of values) {
    const drawn = heard("frame", (frame) => frame.values.K === value)
      .then(() => Promise.all([phase, series].map(painted)));
    const [judged, marked] = awaitsVerdict ? [heard("verdict"), heard("landmarks")] : [];
    const start = performance.now();
    slider.value = value;
    slider.dispatchEvent(new Event("input"));
    await drawn;
    await new Promise((done) => setTimeout(done));
    const first = performance.now() - start;
    await judged;
    times.push([first, performance.now() - start]);
    await marked;
    if (awaitsVerdict) await new Promise((done) => setTimeout(done, 50 + 17 * Math.random()));
  }
  return times;
}"""


def values(count: int, first: int = 0) -> list[float]:
    """To and fro across the Hopf point, between 1 and 6."""
    return [round(1 + abs((7 * k) % 1000 - 500) / 100, 2) for k in range(first, first + count)]


def megabytes(server: int, page: Any) -> tuple[float, float]:
    """Of the server with its workers, and of the page's heap."""
    children = [pid for path in Path(f"/proc/{server}/task").glob("*/children") for pid in path.read_text().split()]
    resident = sum(int(Path(f"/proc/{pid}/statm").read_text().split()[1]) for pid in [server, *children])
    tools = page.context.new_cdp_session(page)
    tools.send("HeapProfiler.collectGarbage")
    return resident * 4096 / 2**20, tools.send("Runtime.getHeapUsage")["usedSize"] / 2**20


def main() -> int:
    whole = measure(["-m", "dslpop", "analyze", "rosenzweig"], 7)[0]
    command = [sys.executable, "-m", "dslpop", "explore", "rosenzweig", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as driver:
        try:
            page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page(
                viewport={"width": 1366, "height": 768}
            )
            page.goto(server.stdout.readline())
            page.wait_for_selector("#verdict:not(.stale):has-text('cycle')")
            page.evaluate(MOVES, [values(3), True])
            paused = page.evaluate(MOVES, [values(71, 5), True])
            page.evaluate(MOVES, [values(200), False])
            before, dragged = megabytes(server.pid, page), []
            for part in range(40):
                dragged += page.evaluate(MOVES, [values(49, 50 * part), False])
                page.evaluate(MOVES, [values(1, 50 * part + 49), True])
            after = megabytes(server.pid, page)
        finally:
            server.terminate()
    print("| Work | Measured | Figure | Target |\n| --- | --- | --- | --- |")
    met = []
    for work, times, k, target in (
        ("the trajectory, in a drag", dragged, 0, 30),
        ("the trajectory, after a pause", paused, 0, 30),
        ("the verdict", paused, 1, 3),
    ):
        own = statistics.median(pair[k] for pair in times) / 1000
        met.append(row(f"`analyze` / {work}", f"{duration(whole)} / {duration(own)}", whole / own, target, True))
    for work, first, last in zip(("the server and its workers", "the page's heap"), before, after, strict=True):
        met.append(row(f"Memory of {work}, over 2,000 moves", f"{first:.1f} to {last:.1f} MB", last / first, 1.1))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
