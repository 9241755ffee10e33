"""The data sets, how each is split, and how alarms on it are scored.

Lives: four folds, each holding out every fourth unit. A model learns from the first 40% of the other units,
and is run over the whole of the held-out ones. An alarm in a life's first 40% is false.

SKAB: one model learns from the first 400 rows of all 34 experiments. Every later row is scored by its label.

Choose settings with `--design`, which scores folds 0 and 2 and every second experiment alone.
"""

import csv
import gzip
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stepwatch.arrays import Flags
from stepwatch.recordings import Layout, Recording, read_recording
from stepwatch.recordings.recording import Run, part
from stepwatch_training.anomaly.fitting import HEALTHY_SHARE

FOLDS, SKAB_FITTING_ROWS = 4, 400
LIVES = {
    "FEMTO bearings": "femto_bearings/features.csv",
    "LDM bearings": "machines/ldm-bearings/samples.csv.gz",
    "XJTU batteries": "machines/xjtu-batteries/samples.csv.gz",
    "HUST batteries": "machines/hust-batteries/samples.csv.gz",
    **{f"FD00{n}": f"cmapss/train_FD00{n}.txt.gz" for n in (1, 2, 3, 4)},
}


def fold_of(data: Path, name: str, fold: int) -> tuple[Recording, list[Run]]:
    """What is learned from, and the held-out lives that end in failure."""
    path = data / LIVES[name]
    recording = read_recording(path, Layout(time="snapshot" if "FEMTO" in name else None))
    survivors = set()
    if (units := path.with_name("units.csv")).exists():
        survivors = {row["unit"] for row in csv.DictReader(units.open()) if row.get("failed") == "0"}
    others = [run for at, run in enumerate(recording.runs) if at % FOLDS != fold]
    healthy = tuple(part(run, 0, int(HEALTHY_SHARE * len(run.times))) for run in others)
    held_out = [run for run in recording.runs[fold::FOLDS] if run.unit not in survivors]
    return replace(recording, runs=healthy), held_out


def skab(data: Path) -> tuple[Recording, list[Run], list[Flags]]:
    """What is learned from, the whole experiments, and their labels."""
    folder, labels = data / "machines" / "skab-pump", defaultdict(list)
    recording = read_recording(folder / "samples.csv.gz", Layout())
    with gzip.open(folder / "labels.csv.gz", "rt") as file:
        for row in csv.DictReader(file):
            labels[row["unit"]].append(row["anomaly"] == "1")
    runs = [run for run in recording.runs if run.unit != "anomaly_free"]
    fitting = tuple(part(run, 0, SKAB_FITTING_ROWS) for run in runs)
    return replace(recording, runs=fitting), runs, [np.array(labels[run.unit]) for run in runs]


def outcome(alarms: Flags) -> str | int:
    """Of a life with an alarm standing at these steps: false, missed, or the steps of warning."""
    if not alarms.any():
        return "missed"
    first = int(alarms.argmax())
    return "false" if first < int(HEALTHY_SHARE * len(alarms)) else len(alarms) - 1 - first


def confusion(alarms: Flags, labels: Flags) -> list[int]:
    """An experiment's scored rows: true negatives, false alarms, missed, and caught."""
    return np.bincount(2 * labels[SKAB_FITTING_ROWS:] + alarms[SKAB_FITTING_ROWS:], minlength=4).tolist()


def lives_in_words(outcomes: list[Any]) -> str:
    leads = [each for each in outcomes if isinstance(each, int)]
    lead = f"{np.median(leads):,.0f}" if leads else "-"
    return f"{outcomes.count('false')}; {len(leads)}; {lead}"


def rows_in_words(confusions: list[list[int]]) -> str:
    quiet, false, missed, caught = np.sum(confusions, axis=0)
    return f"{2 * caught / (2 * caught + false + missed):.2f}; {false / (quiet + false):.1%}"
