"""Prints the tables of docs/results-robots.md: python -m benchmarks.robots [--seeds N] [SET ...]

Every fourth episode is held out, from episode 0 in one split and from episode 3 in the other. Training sees
only the rest. Results are kept in build/robots, so a stopped run goes on. Delete it to measure again.
"""

import argparse
import csv
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from benchmarks.markdown import table
from benchmarks.resuming import remembered
from stepwatch.model.folder import ENCODER, MANIFEST, TRACKER, Model
from stepwatch.recordings import Layout, read_recording
from stepwatch_training.data.dataset import TrainingOptions, prepare
from stepwatch_training.pipeline import train
from stepwatch_training.recipe import load_recipe
from stepwatch_training.task.evaluation import evaluate

KEPT = Path("build/robots")
SETS = ("cr5-banana", "g1-bottle", "so101-pickplace")
SPLITS = (0, 3)  # the first episode that is held out
GRIPPER_COMMANDS = {"cr5-banana": "gripper"}  # an action that is not among the joints: 0 open, 1 closed


def write_moments(data: Path, path: Path) -> Path | None:
    """The `--truth` table: when the gripper was first told to close, and last told to open."""
    if data.name not in GRIPPER_COMMANDS:
        return None
    actions = read_recording(data, Layout(feature="action"))
    gripper = actions.channels.index(GRIPPER_COMMANDS[data.name])
    with path.open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["unit", "name", "time"])
        for run in actions.runs:
            switches = np.diff((run.values[:, gripper] > 0.5).astype(int))
            rows.writerows((run.unit, "grasp", at) for at in run.times[1:][switches > 0][:1])
            rows.writerows((run.unit, "release", at) for at in run.times[1:][switches < 0][-1:])
    return path


def training_seconds(data: Path, split: int, seed: int, folder: Path) -> float:
    recording = read_recording(data)
    choices = TrainingOptions(exclude=[run.unit for run in recording.runs[split::4]], seed=seed)
    began = time.process_time()
    train(prepare(recording, choices), load_recipe("task"), folder)
    return time.process_time() - began


def measure(data: Path, split: int, seed: int) -> dict[str, Any]:
    folder = KEPT / f"{data.name}-{split}-{seed}"
    seconds = remembered(KEPT / f"{folder.name} training.json", training_seconds, data, split, seed, folder)
    model = Model.load(folder)
    manifest = model.manifest
    recording = read_recording(data, Layout().for_model(manifest))
    test = replace(recording, runs=recording.runs[split::4])
    figures = evaluate(model, test, write_moments(data, KEPT / f"{data.name}-moments.csv"))
    return {
        "figures": {figure.label: msgspec.to_builtins(figure) for figure in figures},
        "facts": {
            "Held-out episodes": len(test.runs),
            "Phases": len(manifest.phases),
            "Default stalled threshold, s": manifest.stalled,
            "Training, CPU seconds": round(seconds),
            "Model files, KB": sum((folder / name).stat().st_size for name in (MANIFEST, ENCODER, TRACKER))
            // 1000,
        },
        "validation": msgspec.to_builtins(manifest.validation),
    }


def cell(results: list[dict[str, Any]], label: str) -> str:
    """The mean over seeds, their range, and the baseline."""
    figures = [result["figures"][label] for result in results if label in result["figures"]]
    if not figures:
        return ""
    shown = {"": "{:.3f}", "share": "{:.0%}", "clock": "{:.1f} s"}[figures[0]["unit"]].format
    values, baselines = ([figure[key] for figure in figures] for key in ("value", "baseline"))
    text = f"**{shown(np.mean(values))}**"
    if shown(min(values)) != shown(max(values)):
        text += f" ({shown(min(values))} to {shown(max(values))})"
    return text if None in baselines else f"{text} / {shown(np.mean(baselines))}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=SETS)
    parser.add_argument("--data", type=Path, default=Path("../shared/data/robots"))
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    KEPT.mkdir(parents=True, exist_ok=True)
    results = {
        f"{name}, from {split}": [
            remembered(KEPT / f"{name}-{split}-{seed}.json", measure, options.data / name, split, seed)
            for seed in range(options.seeds)
        ]
        for name in options.sets
        for split in SPLITS
    }

    firsts = [seeds[0] for seeds in results.values()]
    rows = []
    for label in dict.fromkeys(label for first in firsts for label in first["figures"]):
        rows.append([label, *(cell(seeds, label) for seeds in results.values())])
    for fact in firsts[0]["facts"]:
        rows.append([fact, *(", ".join(str(r["facts"][fact]) for r in seeds) for seeds in results.values())])
    print(table(["", *results], rows))
    for name, seeds in results.items():
        for seed, validation in enumerate(result["validation"] for result in seeds):
            print(
                f"\n{name}, seed {seed}: {'fit' if validation['fit'] else 'not fit'}.", validation["verdict"]
            )
            print(*validation["notices"], sep="\n")


if __name__ == "__main__":
    main()
