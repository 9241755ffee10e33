"""What is to be forecast: which channels, from where, and how far. It is settled before any training."""

from dataclasses import dataclass, replace

import numpy as np

from stepwatch.arrays import Integers
from stepwatch.errors import InputError
from stepwatch.messages import Clock
from stepwatch.monitor.clock import LONGEST_BRIDGE_STEPS
from stepwatch.recordings import Recording
from stepwatch.recordings.names import listed
from stepwatch.values.durations import read_duration
from stepwatch.values.words import on_the_clock
from stepwatch_training.data import timebase
from stepwatch_training.data.channel_selection import choose_channels
from stepwatch_training.encoder.scaling import fit_scaler
from stepwatch_training.forecast.forecaster import furthest_ahead
from stepwatch_training.forecast.series import Series, on_the_grid

FEWEST_SAMPLES = 60
AHEAD_OF_RUN = 0.05  # unless the user says how far
MOST_LEADS = 100


@dataclass(frozen=True)
class Question:
    recording: Recording  # with the channels to forecast, and its runs on the grid
    series: Series
    clock: Clock
    period: float
    leads: Integers  # how many steps ahead each row of a unit's forecast lies
    notices: list[str]

    @property
    def open_runs(self) -> list[int]:
        """The runs to carry on: each unit's last, but only the unfinished if any are marked so."""
        runs = self.series.runs
        lasts = list({run.unit: index for index, run in enumerate(runs)}.values())
        return [index for index in lasts if not runs[index].finished] or lasts

    def in_words(self, steps: int) -> str:
        return on_the_clock(steps * self.period, self.clock)


def pose(recording: Recording, ahead: str | None, named_channels: bool) -> Question:
    samples = sum(len(run.times) for run in recording.runs)
    if samples < FEWEST_SAMPLES:
        raise InputError(f"a forecast needs {FEWEST_SAMPLES} samples, and there are {samples}. Record more.")
    if not any(np.ptp(run.times) for run in recording.runs):
        raise InputError("time does not move within any run. Name the right columns with --time and --unit.")
    recording, notices = choose_channels(recording, named_channels)
    clock, period = timebase.choose_clock(recording), timebase.grid_period(recording.runs)
    period = 1.0 if clock == "counter" else period
    series = Series(tuple(piece for run in recording.runs for piece in on_the_grid(run, period)))

    furthest = furthest_ahead(series)
    if not furthest:
        raise InputError(
            "the runs are too short to test a forecast on, once cut at each silence of over "
            f"{on_the_clock(LONGEST_BRIDGE_STEPS * period, clock)}. Record longer ones, all at one rate."
        )
    usual = min(furthest, max(1, round(AHEAD_OF_RUN * np.median(series.steps.lengths[series.steps.run]))))
    steps = usual if ahead is None else round(read_duration("--ahead", ahead, clock, period) / period)
    if steps > furthest:
        raise InputError(
            f"--ahead {ahead} is further than this recording can test. "
            f"Give at most {furthest * period:.10g}{'s' * recording.dated}, or record longer runs."
        )
    leads = np.arange(steps, 0, -int(np.ceil(steps / MOST_LEADS)))[::-1].copy()
    notices += _glitches(recording, series)
    return Question(replace(recording, runs=series.runs), series, clock, period, leads, notices)


def _glitches(recording: Recording, series: Series) -> list[str]:
    """They are pointed out and not removed: only later samples can tell a glitch from a change."""
    scaler = fit_scaler(series.steps, "standard", False, np.random.default_rng(0))
    far = ((series.measured < scaler.low.numpy()) | (series.measured > scaler.high.numpy())).any(axis=0)
    if not far.any():
        return []
    names = listed(np.array(recording.channels)[far].tolist())
    return [
        f"Lone values far out of range in {names} will weigh on the result. Empty them if they are not real."
    ]
