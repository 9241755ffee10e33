"""Feeds recorded runs through a Monitor, many units at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from msgspec import structs

from stepwatch.arrays import Integers
from stepwatch.messages import Reading
from stepwatch.model.manifest import Manifest
from stepwatch.monitor.clock import published
from stepwatch.monitor.monitor import Monitor
from stepwatch.recordings.recording import Recording, Run

FEWEST_SKIMMED = 8  # samples to a step: with fewer, it is as quick to take them one by one


@dataclass(frozen=True)
class Playback:
    """What a Monitor said about a run. A sample without a reading of its own repeats the one before."""

    run: Run
    places: Integers  # the samples that have one, among them the first and the last
    readings: list[Reading]

    @property
    def in_force(self) -> Integers:
        """For each sample, the position of its reading."""
        return np.arange(len(self.places)).repeat(np.diff(self.places, append=len(self.run.times)))

    @property
    def thinned(self) -> Run:
        """The run with a sample for each of `readings`."""
        run, places = self.run, self.places
        return replace(run, times=run.times[places], values=run.values[places], rows=run.rows[places])


def play(monitor: Monitor, runs: Sequence[Run]) -> list[list[Reading]]:
    """A reading for each sample of each run. A unit's later run follows a reset, as it would live."""
    return [_for_each_sample(playback, monitor.manifest) for playback in play_back(monitor, runs)]


def play_back(monitor: Monitor, runs: Sequence[Run]) -> list[Playback]:
    """As `play`, but a model that averages many samples into a step is spared the readings that repeat."""
    manifest = monitor.manifest
    skims = manifest.averaged and manifest.period >= FEWEST_SKIMMED * manifest.sample_period
    playbacks = [Playback(run, np.arange(0), []) for run in runs]
    waiting = [index for index, run in enumerate(runs) if len(run.times)]
    played: set[str] = set()
    while waiting:
        first_of_unit = {runs[index].unit: index for index in reversed(waiting)}
        turn = sorted(first_of_unit.values())
        waiting = [index for index in waiting if first_of_unit[runs[index].unit] != index]
        resets = {unit: monitor.reset(unit) for unit in played & first_of_unit.keys()}
        played |= first_of_unit.keys()
        results = (_skimmed if skims else _together)(monitor, [runs[index] for index in turn])
        for index, playback in zip(turn, results, strict=True):
            first, playbacks[index] = playback.readings[0], playback
            playback.readings[0] = structs.replace(first, events=resets.get(first.unit, ()) + first.events)
    return playbacks


def play_recording(monitor: Monitor, recording: Recording) -> list[Playback]:
    """Every sample as it would have come live. Those between two runs are `idle`, with the last estimate."""
    playbacks = play_back(monitor, recording.as_written())
    return playbacks + [
        _at_rest(rest, recording, playbacks, monitor.manifest.id) for rest in recording.between
    ]


def _at_rest(rest: Run, recording: Recording, playbacks: Sequence[Playback], model: str) -> Playback:
    unknown: Any = None
    last = Reading(rest.unit, 0.0, unknown, unknown, None, None, None, None, None, None, "idle", model, False)
    for run, playback in zip(recording.runs, playbacks, strict=True):
        if run.unit == rest.unit and run.times[0] <= rest.times[0]:
            last = structs.replace(playback.readings[-1], status="idle", events=(), repeated=True)
    written = rest if recording.stamps is None else replace(rest, times=recording.stamps[rest.rows])
    return Playback(written, np.arange(1), [last])


def _together(monitor: Monitor, runs: Sequence[Run]) -> list[Playback]:
    units = [run.unit for run in runs for _ in run.times]
    times = np.concatenate([run.times for run in runs]).tolist()
    readings = monitor.update_many(units, np.concatenate([run.values for run in runs]), times)
    ends = np.cumsum([len(run.times) for run in runs]).tolist()
    return [
        Playback(run, np.arange(len(run.times)), readings[end - len(run.times) : end])
        for run, end in zip(runs, ends, strict=True)
    ]


def _skimmed(monitor: Monitor, runs: Sequence[Run]) -> list[Playback]:
    ahead = round(monitor.manifest.period / monitor.manifest.sample_period) + 1
    places: list[list[int]] = [[0] for _ in runs]
    readings: list[list[Reading]] = [[] for _ in runs]
    going = list(zip(runs, places, readings, strict=True))
    while going:
        values = np.array([run.values[own[-1]] for run, own, _ in going])
        times = [float(run.times[own[-1]]) for run, own, _ in going]
        batch = monitor.update_many([run.unit for run, _, _ in going], values, times)
        for (_, _, results), reading in zip(going, batch, strict=True):
            results.append(reading)
        going = [each for each in going if each[1][-1] < len(each[0].times) - 1]
        for run, own, _ in going:
            at, last, taken = own[-1] + 1, len(run.times) - 1, ahead
            while taken == ahead:
                coming = slice(at, min(at + ahead, last))
                at += (taken := monitor.skim(run.unit, run.values[coming], run.times[coming]))
            own.append(at)
    return [Playback(run, np.array(own), said) for run, own, said in zip(runs, places, readings, strict=True)]


def _for_each_sample(playback: Playback, manifest: Manifest) -> list[Reading]:
    if len(playback.readings) == len(playback.run.times):
        return playback.readings
    readings = [
        structs.replace(playback.readings[at], time=published(time, manifest.clock), events=(), repeated=True)
        for at, time in zip(playback.in_force.tolist(), playback.run.times.tolist(), strict=True)
    ]
    for place, reading in zip(playback.places.tolist(), playback.readings, strict=True):
        readings[place] = reading
    return readings
