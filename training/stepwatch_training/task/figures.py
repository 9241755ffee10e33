"""What the measurements of a task model share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from stepwatch.messages import Event, Reading
from stepwatch.model.folder import Model
from stepwatch.model.manifest import Figure
from stepwatch.monitor.monitor import Monitor
from stepwatch.monitor.thresholds import read_thresholds
from stepwatch.recordings.recording import Run
from stepwatch.scoring.playback import play

Number = float | np.floating
Unit = Literal["", "share", "clock"]


def replayed(model: Model, runs: Sequence[Run], sensitivity: float = 1.0) -> list[list[Reading]]:
    """Each run as the first of a unit of its own."""
    monitor = Monitor(model, read_thresholds(model.manifest, None, None, None, sensitivity))
    return play(monitor, [replace(run, unit=str(index)) for index, run in enumerate(runs)])


def events_of(readings: Sequence[Reading]) -> list[Event]:
    return [event for reading in readings for event in reading.events]


def figure(
    name: str, label: str, value: Number, baseline: Number | None = None, *, unit: Unit = ""
) -> Figure:
    return Figure(
        name, label, round(float(value), 4), None if baseline is None else round(float(baseline), 4), unit
    )
