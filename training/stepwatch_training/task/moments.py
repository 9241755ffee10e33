"""Known moments, such as a grasp or the start of a phase, and how well a model finds them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stepwatch.arrays import Doubles
from stepwatch.errors import InputError
from stepwatch.messages import Reading
from stepwatch.model.folder import Model
from stepwatch.model.manifest import Figure, Manifest
from stepwatch.recordings import Layout
from stepwatch.recordings.names import listed, require
from stepwatch.recordings.recording import Run
from stepwatch.recordings.samples import labels
from stepwatch.recordings.sources import open_table
from stepwatch_training.task import trials
from stepwatch_training.task.figures import events_of, figure, replayed

COLUMNS = ("unit", "name", "time")
PHASE_COLUMNS = ("unit", "phase", "start")
RUNS_OPENED = {"started": 1, "completed": -1, "abandoned": -1}

Moments = dict[str, list[tuple[int, float]]]  # by name: which episode, and the time on its clock


def read_moments(
    path: Path, episodes: Sequence[Run], names: Sequence[str] = COLUMNS, flag: str = "--truth"
) -> Moments:
    """Rows of other units are ignored, so one file serves any split."""
    table = open_table(path, Layout())
    columns = require(names, list(table.columns), str(path), "column", flag)
    moments: Moments = {}
    for unit, name, text in zip(*(labels(table, column) for column in columns), strict=True):
        try:
            time = float(text)
        except ValueError:
            time = np.nan
        if not np.isfinite(time):
            raise InputError(f"{path} gives {text!r} as the time of {name!r}. Give the recording's own time.")
        if own := [index for index, episode in enumerate(episodes) if episode.unit == unit]:
            nearest = min(own, key=lambda index: np.abs(episodes[index].times - time).min())
            moments.setdefault(name, []).append((nearest, time))
    if not moments:
        units = listed(episode.unit for episode in episodes)
        raise InputError(f"{path} has no moment of any unit that is used. Name them as {units}.")
    return moments


def moment_figures(
    manifest: Manifest, episodes: Sequence[Run], readings: Sequence[Sequence[Reading]], moments: Moments
) -> list[Figure]:
    """A phase boundary counts from when it was announced. Its baseline cuts the episode into equal times."""
    slices = np.linspace(0, 1, len(manifest.phases) + 1)
    figures = []
    for name, occurrences in moments.items():
        progress, distances = [], []
        for index, time in occurrences:
            times, run = episodes[index].times, readings[index]
            elapsed, length = time - times[0], times[-1] - times[0]
            reading = run[max(int(np.searchsorted(times, time, side="right")) - 1, 0)]
            progress.append((reading.progress or 0, min(elapsed / manifest.typical_run, 1)))
            announced = [event.time for reading in run for event in reading.events if event.type == "phase"]
            boundaries = (np.array([times[0], *announced[1:], times[-1]]) - times[0]) / length
            distances.append([np.abs(cuts - elapsed / length).min() for cuts in (boundaries, slices)])
        spreads, gaps = np.std(progress, axis=0).round(4), np.mean(distances, axis=0).round(4)
        label = f"From {name} to the nearest phase boundary (beside equal slices)"
        figures += [
            Figure(f"{name}_spread", f"Standard deviation of progress at {name}", *spreads.tolist()),
            Figure(f"{name}_to_boundary", label, *gaps.tolist()),
        ]
    return figures


def phase_figures(model: Model, runs: Sequence[Run], marks: Moments) -> list[Figure]:
    """Against known phase starts, on whole recordings. The clock starts each phase at its median time."""
    if not marks:
        return []
    starts: dict[int, dict[str, float]] = {}
    for name, occurrences in marks.items():
        for index, time in occurrences:
            starts.setdefault(index, {})[name] = time - runs[index].times[0]
    marked, truths = [runs[index] for index in starts], list(starts.values())
    readings = replayed(model, marked)
    figures = [_boundary_distance(model.manifest, marked, readings, truths)]
    if not set(marks) <= {phase.name for phase in model.manifest.phases}:
        return figures
    usual = {name: float(np.median([own[name] for own in truths if name in own])) for name in marks}
    slower = replayed(model, [trials.evenly_slower(run) for run in marked])
    for key, label, played, stretch in (
        ("", "", readings, 1),
        ("_slower", ", slower", slower, trials.SLOWER),
    ):
        shares = []
        for own, truth in zip(played, truths, strict=True):
            elapsed = np.array([reading.time for reading in own]) - own[0].time
            true = _phases_at(truth, elapsed / stretch)
            ours, timed = true == [r.phase for r in own], true == _phases_at(usual, elapsed)
            running = np.cumsum([sum(RUNS_OPENED.get(e.type, 0) for e in r.events) for r in own]) > 0
            within = [right[running].mean() if running.any() else 0 for right in (ours, timed)]
            shares.append([*within, ours.mean(), timed.mean()])
        means = np.mean(shares, axis=0)
        figures += [
            figure(f"phase{key}", f"Phase named rightly, from start to end{label}", *means[:2], unit="share"),
            figure(f"phase_all{key}", f"The same over all samples{label}", *means[2:], unit="share"),
        ]
    return figures


def _phases_at(starts: dict[str, float], elapsed: Doubles) -> NDArray[np.object_]:
    names = sorted(starts, key=starts.__getitem__)
    reached = np.searchsorted([starts[name] for name in names], elapsed, side="right")
    return np.array(names, object)[np.maximum(reached - 1, 0)]


def _boundary_distance(
    manifest: Manifest,
    runs: Sequence[Run],
    readings: Sequence[Sequence[Reading]],
    truths: Sequence[dict[str, float]],
) -> Figure:
    slices, distances = np.linspace(0, 1, len(manifest.phases), endpoint=False), []
    for run, own, truth in zip(runs, readings, truths, strict=True):
        announced = np.array([run.times[0], *(e.time for e in events_of(own) if e.type == "phase")])
        cuts = (announced - run.times[0]) / trials.duration(run)
        for start in sorted(truth.values())[1:]:
            distances.append([np.abs(c - start / trials.duration(run)).min() for c in (cuts, slices)])
    label = "From a phase's true start to the nearest boundary (beside equal slices)"
    return figure("phase_boundary", label, *np.mean(distances or [[0, 0]], axis=0))
