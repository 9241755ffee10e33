"""The anomaly alarm on recorded runs, from the events that the Monitor gives.

An alarm is false in a run that did not end in failure, and in the first 40% of one that did. A failure is
*warned of* if its run had no false alarm and a later one. The baseline is the three-sigma rule, with its
limits from the same first stretch of each run.
"""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from stepwatch.arrays import Doubles
from stepwatch.errors import InputError
from stepwatch.messages import Reading
from stepwatch.model.folder import Model
from stepwatch.model.manifest import Figure, Manifest
from stepwatch.monitor.monitor import Monitor
from stepwatch.recordings.recording import Recording, Run
from stepwatch.scoring.playback import play_back
from stepwatch_training.anomaly.fitting import HEALTHY_SHARE
from stepwatch_training.anomaly.three_sigma import three_sigma_alarms
from stepwatch_training.data.stepping import Stepping
from stepwatch_training.data.steps import named_apart
from stepwatch_training.tracking.model_kind import ScoredRuns

log = logging.getLogger(__name__)


def judged(recording: Recording, truth: Path | None) -> ScoredRuns:
    return ScoredRuns(list(recording.runs), "")


def evaluate(model: Model, recording: Recording, truth: Path | None) -> list[Figure]:
    if truth is not None:
        raise InputError(
            f"{model.manifest.id} knows no failure, so it gives no remaining life. Leave out --truth."
        )
    if all(run.finished for run in recording.runs):
        log.info("Each run is taken to end in failure. If none did, add --healthy.")
    runs, manifest = named_apart(recording.runs), model.manifest
    ages = [Stepping.of(manifest).running_time(run) for run in runs]
    playbacks = play_back(Monitor(model), runs)
    at_readings = [age[playback.places] for age, playback in zip(ages, playbacks, strict=True)]
    ours = alarm_figures(runs, at_readings, [first_alarm(playback.readings) for playback in playbacks])
    plain = alarm_figures(runs, ages, [_first_by_three_sigma(run, manifest) for run in runs])
    return [Figure(a.name, a.label, a.value, b.value, a.unit) for a, b in zip(ours, plain, strict=True)]


def first_alarm(readings: Sequence[Reading]) -> int | None:
    """The sample at which `anomaly` was first raised."""
    raised = ("alarm", "anomaly")
    return next(
        (at for at, r in enumerate(readings) if any((e.type, e.name) == raised for e in r.events)), None
    )


def alarm_figures(runs: Sequence[Run], ages: Sequence[Doubles], alarms: Sequence[int | None]) -> list[Figure]:
    """From each run's running time at every sample, and the sample of its first alarm."""
    early, leads, running = [], [], []
    for run, age, at in zip(runs, ages, alarms, strict=True):
        if not run.finished:
            running.append(at is not None)
            continue
        early.append(at is not None and age[at] < HEALTHY_SHARE * age[-1])
        if at is not None and not early[-1]:
            leads.append(age[-1] - age[at])
    figures = []
    if early:
        lead = float(np.median(leads)) if leads else None
        figures += [
            Figure(
                "anomaly_early", "Anomaly: raised in a life's first 40%", float(np.mean(early)), unit="share"
            ),
            Figure(
                "anomaly_warned",
                "Anomaly: raised later, before failure",
                len(leads) / len(early),
                unit="share",
            ),
            Figure("anomaly_lead", "Anomaly: median time to failure then", lead, unit="clock"),
        ]
    if running:
        label = "Anomaly: raised in a run with no failure"
        figures.append(Figure("anomaly_without_failure", label, float(np.mean(running)), unit="share"))
    return figures


def _first_by_three_sigma(run: Run, manifest: Manifest) -> int | None:
    steps, learning = Stepping.of(manifest).steps(run), round((manifest.learning or 0) / manifest.period)
    values = steps.values[:, [name not in manifest.conditions for name in manifest.channels]]
    if len(values) <= learning:
        return None
    alarms = np.flatnonzero(three_sigma_alarms(values[learning:], values[:learning]))
    return int(np.argmax(run.rows == steps.rows[learning + alarms[0]])) if len(alarms) else None
