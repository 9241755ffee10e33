"""Lives played through the Monitor, with the truth and the plain baseline beside each reading."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from stepwatch.arrays import Doubles
from stepwatch.messages import Reading
from stepwatch.model.manifest import Figure, Manifest
from stepwatch.monitor.monitor import Monitor
from stepwatch.recordings.recording import Run
from stepwatch.scoring.playback import Playback, play_back
from stepwatch_training.data.stepping import Stepping

BASELINE = "age alone"
EachLife = Iterable[Doubles]


@dataclass(frozen=True)
class Life:
    readings: Sequence[Reading]
    age: Doubles  # at each reading, on the model's clock
    left: Doubles  # the true remaining life, not capped
    truth: Doubles  # the same, capped at the horizon
    by_age: Doubles  # what age alone predicts
    remaining: Doubles  # what the model predicts, or age alone where it gives no number
    low: Doubles  # NaN where it gives no number
    high: Doubles


def played(monitor: Monitor, runs: Sequence[Run], left_at_end: Sequence[float]) -> list[Life]:
    playbacks = zip(play_back(monitor, runs), left_at_end, strict=True)
    return [life_of(playback, monitor.manifest, left) for playback, left in playbacks]


def life_of(playback: Playback, manifest: Manifest, left_at_end: float = 0.0) -> Life:
    readings, age = playback.readings, running_time(playback.run, manifest)[playback.places]
    left, by_age = age[-1] - age + left_at_end, age_alone(age, manifest)
    numbers = [(r.remaining, r.remaining_low, r.remaining_high) for r in readings]
    remaining, low, high = np.array(numbers, np.float64).T
    remaining = np.where(np.isnan(remaining), by_age, remaining)
    return Life(readings, age, left, left.clip(max=manifest.horizon), by_age, remaining, low, high)


def running_time(run: Run, manifest: Manifest) -> Doubles:
    """Time as the model counts it: a machine that is off, or long silent, does not age."""
    return Stepping.of(manifest).running_time(run)


def age_alone(age: Doubles, manifest: Manifest) -> Doubles:
    """The mean capped remaining life of those training units that reached each age."""
    quantiles = manifest.run_lengths
    lengths = np.interp(np.linspace(0, 1, 101), np.linspace(0, 1, len(quantiles)), quantiles)
    return mean_left(lengths, age, manifest.horizon)


def mean_left(lengths: Doubles, age: Doubles, horizon: float) -> Doubles:
    left = lengths - age[:, None]
    mean: Doubles = left.clip(0, horizon).sum(axis=1) / np.maximum((left >= 0).sum(axis=1), 1)
    return mean


def remaining_figures(
    truth: EachLife, said: EachLife, by_age: EachLife, low: EachLife, high: EachLife, horizon: float
) -> list[Figure]:
    """Each life counts the same, however long it is."""
    squares, held, widths = [], [], []
    for true, estimate, plain, lower, upper in zip(truth, said, by_age, low, high, strict=True):
        squares.append([np.mean((each - true) ** 2) for each in (estimate, plain)])
        if (near := true < horizon).any():
            held.append(((lower <= true) & (true <= upper))[near].mean())
            widths.append(known_mean((upper - lower)[near]))
    error, plain_error = np.sqrt(np.mean(squares, axis=0)).tolist()
    return [
        Figure("rmse", "Error of remaining life (RMSE)", error, plain_error, "clock"),
        Figure(
            "coverage", "90% interval: holds the truth, within the horizon", known_mean(held), unit="share"
        ),
        Figure(
            "interval_width", "90% interval: mean width, within the horizon", known_mean(widths), unit="clock"
        ),
    ]


def known_mean(values: Sequence[float | None] | Doubles) -> float | None:
    known = np.array(values, np.float64)
    known = known[~np.isnan(known)]
    return float(known.mean()) if len(known) else None
