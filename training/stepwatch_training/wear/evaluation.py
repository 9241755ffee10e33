"""The figures of a wear model, each from the readings and events that the Monitor gives.

Truth and prediction are both capped at the horizon. There are two protocols for units that are recorded
up to some point before they fail. The *standard* one scores the last sample of every unit. The *paper*
one, for C-MAPSS alone, keeps the engines with at least 84 cycles and at most 125 to go.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from msgspec import structs

from stepwatch.arrays import Doubles
from stepwatch.errors import InputError
from stepwatch.model.folder import Model
from stepwatch.model.manifest import Figure, Manifest, Validation
from stepwatch.monitor.monitor import Monitor
from stepwatch.recordings.recording import Recording, Run, part
from stepwatch.scoring.playback import Playback
from stepwatch.values.words import count
from stepwatch_training.anomaly import evaluation as anomaly
from stepwatch_training.data.steps import named_apart
from stepwatch_training.encoder.calibration import rank_correlation
from stepwatch_training.encoder.diagnostics import diagnostic_figures, trails_of
from stepwatch_training.tracking.model_kind import ScoredRuns
from stepwatch_training.wear.alarm_figures import alarm_figures
from stepwatch_training.wear.lives import Life, known_mean, life_of, played, remaining_figures, running_time
from stepwatch_training.wear.truth import read_truth

log = logging.getLogger(__name__)

PAPER_FEWEST_CYCLES, PAPER_MOST_LEFT = 84, 125
LATE_HISTORY = 0.24  # of the horizon: 30 cycles of C-MAPSS
LATE_CUTS = (0.1, 0.3, 0.5, 0.7, 0.9, 1.1)  # horizons before failure


def with_alarms(validation: Validation, playbacks: Sequence[Playback], manifest: Manifest) -> Validation:
    """Adds what only the Monitor can tell, from whole lives that their tracker never saw."""
    lives = [life_of(playback, manifest) for playback in playbacks]
    figures = alarm_figures(lives, manifest)
    return structs.replace(validation, figures=(*validation.figures, *figures, _unfamiliar(lives)))


def judged(recording: Recording, truth: Path | None) -> ScoredRuns:
    """The runs whose remaining life is known: the finished ones, or with a truth file each unit's last."""
    if truth is None:
        return ScoredRuns([run for run in recording.runs if run.finished], "not finished")
    return ScoredRuns(list({run.unit: run for run in recording.runs}.values()), "not the last of the unit")


def evaluate(model: Model, recording: Recording, truth: Path | None) -> list[Figure]:
    runs = judged(recording, truth).runs
    if truth is not None:
        left = read_truth(truth, [run.unit for run in runs], model.manifest, recording.encoding)
        return _last_sample_figures(model, runs, left, recording.source == "cmapss")
    runs = named_apart(runs)
    if not runs:
        raise InputError("no run is finished, so none has a known remaining life. Give it with --truth.")
    if len(runs) == len(recording.runs):
        log.info("Each run is taken to end in failure. For runs that stop earlier, give --truth.")
    lives = played(Monitor(model), runs, [0.0] * len(runs))
    return [
        *_whole_life_figures(lives, model.manifest),
        *_anomaly_figures(runs, lives, model.manifest),
        *_late_figures(model, *_cut_short(runs, model.manifest)),
        *diagnostic_figures(trails_of(model, runs), model.manifest.horizon, model.manifest.period),
    ]


def _anomaly_figures(runs: Sequence[Run], lives: Sequence[Life], manifest: Manifest) -> list[Figure]:
    if "anomaly" not in manifest.signals:
        return []
    alarms = [anomaly.first_alarm(life.readings) for life in lives]
    return anomaly.alarm_figures(runs, [life.age for life in lives], alarms)


def _whole_life_figures(lives: Sequence[Life], manifest: Manifest) -> list[Figure]:
    columns = ((life.truth, life.remaining, life.by_age, life.low, life.high) for life in lives)
    truth, said, by_age, low, high = zip(*columns, strict=True)
    return [
        *remaining_figures(truth, said, by_age, low, high, manifest.horizon),
        *_progress_figures(lives, manifest),
        _spearman(lives),
        *alarm_figures(lives, manifest),
        _unfamiliar(lives),
    ]


def _progress_figures(lives: Sequence[Life], manifest: Manifest) -> list[Figure]:
    errors, setbacks = [], []
    for life in lives:
        share = life.age / max(life.age[-1], manifest.period)
        progress = np.array([reading.progress for reading in life.readings])
        by_age = (life.age / manifest.typical_run).clip(max=1)
        errors.append((np.abs(progress - share).mean(), np.abs(by_age - share).mean()))
        setbacks.append((np.diff(progress, prepend=0) < 0).mean())
    model, plain = np.array(errors).T
    return [
        Figure("progress_error", "Progress: mean error", known_mean(model), known_mean(plain), "share"),
        Figure("setbacks", "Progress: samples at which it goes back", known_mean(setbacks), unit="share"),
    ]


def _last_sample_figures(
    model: Model, runs: list[Run], left: Mapping[str, float], cmapss: bool
) -> list[Figure]:
    left_at_end = [left[run.unit] for run in runs]
    lives = played(Monitor(model), runs, left_at_end)
    errors, plain = _last_errors(lives)
    figures = [
        Figure("rmse", "RMSE at the last sample (standard protocol)", _rms(errors), _rms(plain), "clock")
    ]
    if cmapss:
        kept = np.array(
            [len(life.age) >= PAPER_FEWEST_CYCLES and life.left[-1] <= PAPER_MOST_LEFT for life in lives]
        )
        if kept.any():
            label = f"RMSE on {count(int(kept.sum()), 'engine')} (paper protocol)"
            figures.append(Figure("rmse_paper", label, _rms(errors[kept]), _rms(plain[kept]), "clock"))
        figures.append(Figure("nasa_score", "NASA score", _nasa_score(errors), _nasa_score(plain)))
    return [
        *figures,
        *_last_intervals(lives, "", "90% interval"),
        *_late_figures(model, runs, left_at_end),
        _unfamiliar(lives),
    ]


def _cut_short(runs: Sequence[Run], manifest: Manifest) -> tuple[list[Run], list[float]]:
    """Each whole life stopped at several points before its end, with the life that was then left."""
    cut, left = [], []
    for run in runs:
        age = running_time(run, manifest)
        for stop in {int(np.searchsorted(age, age[-1] - share * manifest.horizon)) for share in LATE_CUTS}:
            cut.append(replace(part(run, 0, stop + 1), unit=f"{run.unit} until {stop}"))
            left.append(float(age[-1] - age[stop]))
    return cut, left


def _late_figures(model: Model, runs: Sequence[Run], left_at_end: Sequence[float]) -> list[Figure]:
    """As if the gateway had been installed late, and were told so. The units' ages are kept from it."""
    manifest = model.manifest
    samples = max(1, round(LATE_HISTORY * manifest.horizon / manifest.sample_period))
    late = [part(run, -samples) for run in runs]
    late = [replace(run, times=run.times - run.times[0] + (manifest.first_count or 0)) for run in late]
    lives = played(Monitor(model, mid_life=True), late, left_at_end)
    errors, plain = _last_errors(lives)
    label = f"Last {count(samples, 'sample')} alone"
    rmse = Figure("mid_life_rmse", f"{label}: RMSE", _rms(errors), _rms(plain), "clock")
    return [rmse, *_last_intervals(lives, "mid_life_", f"{label}, 90% interval")]


def _last_errors(lives: Sequence[Life]) -> tuple[Doubles, Doubles]:
    """Of the model, and of age alone."""
    errors = np.array([(life.remaining[-1], life.by_age[-1]) - life.truth[-1] for life in lives])
    return errors[:, 0], errors[:, 1]


def _last_intervals(lives: Sequence[Life], prefix: str, label: str) -> list[Figure]:
    covered = known_mean([_covered(life)[-1] for life in lives])
    width = known_mean([life.high[-1] - life.low[-1] for life in lives])
    return [
        Figure(f"{prefix}coverage", f"{label}: holds the truth", covered, unit="share"),
        Figure(f"{prefix}interval_width", f"{label}: mean width", width, unit="clock"),
    ]


def _spearman(lives: Sequence[Life]) -> Figure:
    each = [rank_correlation(np.array([r.theta for r in life.readings]), life.age) for life in lives]
    return Figure("spearman", "Compass angle: rank correlation with time", known_mean(each))


def _unfamiliar(lives: Sequence[Life]) -> Figure:
    steps = [reading.status == "unfamiliar" for life in lives for reading in life.readings]
    return Figure("unfamiliar", "Samples called unfamiliar", known_mean(np.array(steps)), unit="share")


def _covered(life: Life) -> Doubles:
    covered: Doubles = ((life.low <= life.truth) & (life.truth <= life.high)).astype(np.float64)
    return covered


def _nasa_score(errors: Doubles) -> float:
    """The 2008 challenge's score, which punishes a late estimate more than an early one."""
    return float(np.expm1(np.where(errors < 0, -errors / 13, errors / 10)).sum())


def _rms(errors: Doubles) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))
