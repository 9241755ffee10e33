"""What a trained model makes of operating conditions, repairs and broken sensors on real engines."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from sklearn.metrics import adjusted_rand_score

from benchmarks.life.engines import engines
from stepwatch import Event, Monitor
from stepwatch.arrays import Floats
from stepwatch.model.folder import Model
from stepwatch.recordings import Run
from stepwatch.recordings.recording import part
from stepwatch.scoring.playback import play

ENGINES = 40
REPAIR_SEEN_CYCLES = 30
FAULT_FROM, FAULT_UNTIL = 30, 70
FAULTY_CHANNELS = ("sensor2", "sensor3", "sensor4")  # temperatures, in degrees Rankine
FAULTS = (lambda values: values[0], lambda values: values / 1.8)  # stuck, and changed to kelvin
SLOW_ENGINES = 10


def trials(data: Path, subset: str, folder: Path) -> dict[str, float]:
    model = Model.load(folder)
    manifest = model.manifest
    test = engines(data, f"test_{subset}", manifest.channels).runs
    long_enough = [part(run, 0, FAULT_UNTIL) for run in test if len(run.times) >= FAULT_UNTIL][:ENGINES]
    whole = engines(data, f"train_{subset}", manifest.channels).runs
    modes = [reading.mode or 0 for readings in play(Monitor(model), test[:ENGINES]) for reading in readings]
    altitudes = np.concatenate([run.values[:, manifest.channels.index("setting1")] for run in test[:ENGINES]])
    return {
        "rand index": adjusted_rand_score(altitudes.round(), modes),
        "repair": _repairs_seen(
            model, [run for run in whole if run.unit in manifest.validation.units][:ENGINES]
        ),
        "long life": _critical_when_slow(model, whole),
        "faults": np.mean([_faults_named(model, long_enough, fault) for fault in FAULTS]),
    }


def _repairs_seen(model: Model, lives: Sequence[Run]) -> float:
    """The share of pairs of lives, joined with no marker, that give one `reset`, soon after the join."""
    joined = []
    for first, second in zip(lives, [*lives[1:], lives[0]], strict=True):
        values = np.concatenate([first.values, second.values])
        joined.append(Run(first.unit, np.arange(len(values)) + 1.0, values, np.arange(len(values))))
    seen = []
    for first, events in zip(lives, _events(model, joined), strict=True):
        delays = [event.time - len(first.times) for event in events if event.type == "reset"]
        seen.append(len(delays) == 1 and 0 < delays[0] <= REPAIR_SEEN_CYCLES)
    return float(np.mean(seen))


def _critical_when_slow(model: Model, lives: Sequence[Run]) -> float:
    """The share of lives that raise `critical` when drawn out to ten times the longest."""
    cycles, random, slow = 10 * max(len(run.times) for run in lives), np.random.default_rng(0), []
    for run in lives[:SLOW_ENGINES]:
        near = np.linspace(0, len(run.times) - 1, cycles) + random.uniform(-5, 5, cycles)
        values = run.values[near.round().astype(int).clip(0, len(run.times) - 1)]
        slow.append(Run(run.unit, np.arange(cycles) + 1.0, values, np.arange(cycles)))
    raised = [
        any((e.type, e.name) == ("alarm", "critical") for e in events) for events in _events(model, slow)
    ]
    return float(np.mean(raised))


def _faults_named(model: Model, runs: Sequence[Run], fault: Callable[[Floats], Floats]) -> float:
    """The share of engines for which `unfamiliar` names the broken channel, and no other."""
    channels = [FAULTY_CHANNELS[index % len(FAULTY_CHANNELS)] for index in range(len(runs))]
    broken = [replace(run, values=run.values.copy()) for run in runs]
    for run, channel in zip(broken, channels, strict=True):
        values = run.values[FAULT_FROM:, model.manifest.channels.index(channel)]
        values[:] = fault(values)
    named = [
        [event.channels for event in events if (event.type, event.name) == ("alarm", "unfamiliar")][:1]
        for events in _events(model, broken)
    ]
    return float(np.mean([said == [(channel,)] for said, channel in zip(named, channels, strict=True)]))


def _events(model: Model, runs: Sequence[Run]) -> list[list[Event]]:
    return [[event for r in readings for event in r.events] for readings in play(Monitor(model), runs)]
