"""`python -m benchmarks.speed [ROW ...]`: print a Markdown table of figures beside their targets."""

import argparse
import compileall
import os
import sys
from pathlib import Path

from benchmarks.speed.figures import Setup
from benchmarks.speed.footprint import arm, churn, idle, memory, size, start
from benchmarks.speed.inference import int8, update
from benchmarks.speed.rig import ROOT, node_red
from benchmarks.speed.steady import paced, robots, written
from benchmarks.speed.traffic import batches, durable, scale, throughput

MEASUREMENTS = (
    paced,
    written,
    robots,
    throughput,
    durable,
    batches,
    scale,
    update,
    memory,
    churn,
    idle,
    start,
    size,
    int8,
    arm,
)
ROWS = {measure.__name__: measure for measure in MEASUREMENTS}
DATA, MODELS = ROOT.parent / "shared" / "data", ROOT / "build" / "models"
ENGINES, ROBOT = "cmapss/train_FD002.txt.gz", "robots/cr5-banana"
BUSY_LOAD = 0.5


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed")
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}; all by default")
    parser.add_argument("--engine-model", type=Path, default=MODELS / "FD002")
    parser.add_argument("--robot-model", type=Path, default=MODELS / "cr5-banana")
    parser.add_argument("--data", type=Path, default=DATA, help="the folder with cmapss/ and robots/")
    parser.add_argument("--effort", type=float, default=1.0, help="below 1 for a quick, rough run")
    flags = parser.parse_args()
    if unknown := set(flags.rows) - ROWS.keys():
        parser.error(f"there is no row {unknown.pop()!r}. Choose from {', '.join(ROWS)}.")
    paths = (flags.engine_model, flags.data / ENGINES, flags.robot_model, flags.data / ROBOT)
    if missing := [path for path in paths if not path.exists()]:
        parser.error(f"{missing[0]} is missing. `make bench` trains the models; flags name other paths.")
    setup = Setup(*(path.resolve() for path in paths), flags.effort)
    if node_red(setup.engine_model) is None:
        print("Node-RED is left out: it needs node, and `make bench` installs it with npm.", file=sys.stderr)
    if (load := os.getloadavg()[0]) > BUSY_LOAD:
        print(f"The load average is {load:.1f}. Timings are rough unless nothing else runs.", file=sys.stderr)
    compileall.compile_dir(ROOT / "agent", quiet=1)  # as pip does when it installs
    print("| figure | measured | target |\n|---|---|---|")
    for name in flags.rows or ROWS:
        for figure in ROWS[name](setup):
            print(figure, flush=True)


main()
