"""Prints the tables of docs/results-robots.md: python -m benchmarks.robots [--data FOLDER] [TABLE ...]

Each model is trained by the default recipe, and judged through the Monitor on episodes that it never saw.
Results are kept in build/robots, so a stopped run goes on. Delete that folder to measure again.
"""

import argparse
import csv
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from benchmarks.markdown import table
from benchmarks.resuming import remembered
from stepwatch.model.folder import ENCODER, MANIFEST, TRACKER, Model
from stepwatch.recordings import Recording, Run, read_recording
from stepwatch_training.data.dataset import TrainingOptions, prepare
from stepwatch_training.data.episodes import episodes_of
from stepwatch_training.data.steps import resampled
from stepwatch_training.pipeline import train
from stepwatch_training.recipe import load_recipe
from stepwatch_training.review.findings import findings
from stepwatch_training.task import trials
from stepwatch_training.task.evaluation import evaluate
from stepwatch_training.task.figures import replayed
from stepwatch_training.task.marks import read_marks
from stepwatch_training.task.moments import PHASE_COLUMNS, phase_figures, read_moments
from stepwatch_training.task.notices import standing_out
from stepwatch_training.task.outcomes import USUAL_LENGTHS, first_alarm

KEPT = Path("build/robots")
ROBOTS, ROBOT_FOLDS = ("cr5-banana", "g1-bottle", "so101-two-arms", "so101-pickplace"), 4
EXECUTIONS, EXECUTION_FOLDS = ("screws", "baxter-pick", "ur3-gripper"), 3
PHASED, MARKED_EPISODES = ("screws", "hiro-snap"), 5
REVIEWED_GOOD, REVIEWED_FAILED = 180, 20
FORMATS = {"": "{:.3f}", "share": "{:.0%}", "clock": "{:.2f} s"}

Results = dict[str, dict[str, Any]]  # by label: value, baseline, unit, and the weight of this fold


def trained(name: str, recording: Recording, runs: Sequence[Run], phases: Path | None = None) -> Model:
    def seconds() -> float:
        began, dataset = (
            time.process_time(),
            prepare(replace(recording, runs=tuple(runs)), TrainingOptions("task")),
        )
        marks = read_marks(phases, runs[:MARKED_EPISODES], dataset.spec) if phases else None
        train(dataset, load_recipe("task"), KEPT / name, report=False, marks=marks)
        return time.process_time() - began

    remembered(KEPT / f"{name} training.json", seconds)
    return Model.load(KEPT / name)


def split(runs: Sequence[Run], fold: int, folds: int) -> tuple[list[Run], list[Run]]:
    return [run for index, run in enumerate(runs) if index % folds != fold], list(runs[fold::folds])


def executions(folder: Path) -> tuple[Recording, list[Run], list[Run], dict[str, float]]:
    """The recording, its good and its failed runs, and when the robot itself flagged each failure."""
    recording = read_recording(folder / "samples.csv.gz")
    with (folder / "labels.csv").open() as file:
        failed = {row["unit"]: row for row in csv.DictReader(file) if row["outcome"] == "failed"}
    good, bad = ([run for run in recording.runs if (run.unit in failed) == side] for side in (False, True))
    flags = {unit: float(row["anomaly_time"]) for unit, row in failed.items() if row.get("anomaly_time")}
    return recording, good, bad, flags


def entry(values: Sequence[float], baseline: float | None = None, unit: str = "share") -> dict[str, Any]:
    return {"value": float(np.mean(values)), "baseline": baseline, "unit": unit, "weight": len(values)}


def alarms(model: Model, runs: Sequence[Run]) -> list[float | None]:
    return [first_alarm(readings) for readings in replayed(model, runs)]


def raised(model: Model, runs: Sequence[Run]) -> list[bool]:
    return [time is not None for time in alarms(model, runs)]


def progress(data: Path, name: str, fold: int) -> Results:
    recording = read_recording(data / "robots" / name)
    training, test = split(recording.runs, fold, ROBOT_FOLDS)
    model = trained(f"{name}-{fold}", recording, training)
    figures = evaluate(model, replace(recording, runs=tuple(test)), None)
    results = {figure.label: msgspec.to_builtins(figure) | {"weight": len(test)} for figure in figures}
    odd = standing_out(episodes_of([resampled(run, model.manifest.period) for run in recording.runs]))
    usual = [run for run in test if run.unit not in odd["unlike the rest"]]
    size = sum((KEPT / f"{name}-{fold}" / file).stat().st_size for file in (MANIFEST, ENCODER, TRACKER))
    seconds = remembered(KEPT / f"{name}-{fold} training.json", float)
    return results | {
        "Ordinary episodes, but for those unlike the rest: anomaly": entry(raised(model, usual)),
        "Fit to deploy": entry([model.manifest.validation.fit]),
        "Training, CPU seconds": entry([seconds], unit="{:.0f}"),
        "Model files, KB": entry([size / 1000], unit="{:.0f}"),
    }


def failures(data: Path, name: str, fold: int) -> Results:
    recording, good, failed, flags = executions(data / "executions" / name)
    training, test = split(good, fold, EXECUTION_FOLDS)
    model = trained(f"{name}-{fold}", recording, training)
    values = np.concatenate([run.values for run in training])
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    shortest, longest = np.quantile([trials.duration(run) for run in training], USUAL_LENGTHS)
    results, slower = {}, [trials.evenly_slower(run) for run in test]
    for label, runs in {"Failed": failed, "Good": test, "Good, evenly slower": slower}.items():
        results[f"{label}: anomaly"] = entry(raised(model, runs))
        results[f"{label}: duration alone"] = entry(
            [not shortest <= trials.duration(r) <= longest for r in runs]
        )
        results[f"{label}: fixed limits"] = entry(
            [((r.values < low) | (r.values > high)).any() for r in runs]
        )
    caught = [(run, at) for run, at in zip(failed, alarms(model, failed), strict=True) if at is not None]
    leads = {
        "Median time from the alarm to the recording's end": [run.times[-1] - at for run, at in caught],
        "Median time from the robot's own flag to the alarm": [
            at - flags[r.unit] for r, at in caught if flags
        ],
    }
    return results | {label: entry([np.median(own)], unit="clock") for label, own in leads.items() if own}


def review(data: Path, name: str, fold: int) -> Results:
    recording, good, failed, _ = executions(data / "executions" / name)
    random = np.random.default_rng(fold)
    runs = [good[at] for at in random.permutation(len(good))[:REVIEWED_GOOD]]
    runs += [failed[at] for at in random.permutation(len(failed))[:REVIEWED_FAILED]]
    found, bad = (
        findings(trained(f"{name}-mixed-{fold}", recording, runs), runs),
        {run.unit for run in failed},
    )
    lengths = np.log([trials.duration(episode) for episode in runs])
    oddest = np.argsort(-np.abs(lengths - np.median(lengths)))[:REVIEWED_FAILED]
    worst = sum(finding.unit in bad for finding in found[:REVIEWED_FAILED])
    return {
        "Failed runs among the worst 20": entry(
            [worst], sum(runs[at].unit in bad for at in oddest), "{:.1f}"
        ),
        "Failed runs called anomalous": entry([f.anomalous for f in found if f.unit in bad]),
        "Good runs called anomalous": entry([f.anomalous for f in found if f.unit not in bad]),
    }


def phases(data: Path, name: str, fold: int) -> Results:
    recording, good, _, _ = executions(data / "executions" / name)
    training, test = split(good, fold, EXECUTION_FOLDS)
    path = data / "executions" / name / "phases.csv"
    truth = read_moments(path, test, PHASE_COLUMNS)
    marked = phase_figures(trained(f"{name}-marked-{fold}", recording, training, path), test, truth)
    (found,) = phase_figures(trained(f"{name}-{fold}", recording, training), test, truth)
    figures = [*marked, msgspec.structs.replace(found, label="The same with no episode marked")]
    figures.insert(1, figures.pop())
    return {figure.label: msgspec.to_builtins(figure) | {"weight": len(test)} for figure in figures}


def cell(folds: Sequence[Results], label: str) -> str:
    """The mean over all folds' episodes, with the baseline in brackets."""
    entries = [results[label] for results in folds if label in results]
    if not entries:
        return ""
    shown, weights = (
        FORMATS.get(entries[0]["unit"], entries[0]["unit"]).format,
        [e["weight"] for e in entries],
    )
    values, baselines = ([entry[key] for entry in entries] for key in ("value", "baseline"))
    text = shown(np.average(values, weights=weights))
    return text if None in baselines else f"{text} ({shown(np.average(baselines, weights=weights))})"


# Each table's measurement, its data sets, and their folds.
TABLES: dict[str, tuple[Callable[[Path, str, int], Results], Sequence[str], Sequence[int]]] = {
    "failures": (failures, EXECUTIONS, range(EXECUTION_FOLDS)),
    "review": (review, ["screws"], range(3)),
    "phases": (phases, PHASED, [2]),
    "progress": (progress, ROBOTS, range(ROBOT_FOLDS)),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"some of: {', '.join(TABLES)}")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"there is no table {unknown.pop()!r}. Choose from: {', '.join(TABLES)}.")
    for title in options.tables or TABLES:
        measure, names, folds = TABLES[title]
        columns = [
            [
                remembered(KEPT / f"{title} {name}-{fold}.json", measure, options.data, name, fold)
                for fold in folds
            ]
            for name in names
        ]
        labels = dict.fromkeys(label for column in columns for results in column for label in results)
        rows = [[label, *(cell(column, label) for column in columns)] for label in labels]
        print(table([title.capitalize(), *names], rows), flush=True)


if __name__ == "__main__":
    main()
