"""Known moments, such as grasp and release: how steady progress is at them, and how near a phase."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from stepwatch.errors import InputError
from stepwatch.messages import Reading
from stepwatch.model.manifest import Figure, Manifest
from stepwatch.recordings import Layout
from stepwatch.recordings.names import listed, require
from stepwatch.recordings.recording import Run
from stepwatch.recordings.samples import labels
from stepwatch.recordings.sources import open_table

COLUMNS = ("unit", "name", "time")

Moments = dict[str, list[tuple[int, float]]]  # by name: which episode, and the time on its clock


def read_moments(path: Path, episodes: Sequence[Run]) -> Moments:
    """Rows of other units are ignored, so one file serves any split."""
    table = open_table(path, Layout())
    columns = require(COLUMNS, list(table.columns), str(path), "column", "--truth")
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
        raise InputError(f"{path} has no moment of any unit that is judged. Name them as {units}.")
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
