"""One step for a batch of units: window, encoder, tracker, rules."""

from typing import Any

import numpy as np

from stepwatch.arrays import Floats, Integers
from stepwatch.model.folder import Model
from stepwatch.monitor.rules import Rules, worst_channels
from stepwatch.monitor.unit_arrays import Memory
from stepwatch.monitor.unit_state import Track

DECIMALS = 5  # as much as float32 can promise, and it keeps messages short
UNFAMILIAR, FAMILIAR_AGAIN = 1.0, 0.25  # levels of the tracker's `suspicion`


class Stepper:
    def __init__(self, model: Model, rules: Rules[Any], memory: Memory) -> None:
        self._model, self._rules, self._memory = model, rules, memory
        self._scales = np.ones(len(model.manifest.signals))
        self._scales[1:4] = model.manifest.horizon  # the graph gives `remaining` as a share of it

    def __call__(self, tracks: list[Track], rows: Integers, values: Floats) -> None:
        """Step each of `tracks`, no two of them the same unit, with its row of `values`."""
        memory, manifest = self._memory, self._model.manifest
        windows = np.concatenate((memory.windows[rows, 1:], values[:, None]), axis=1)
        for index, track in enumerate(tracks):
            if not track.steps:
                windows[index] = values[index]
            track.steps += 1
            track.age += 1
        z, theta, radius, mode, scaled, fault = self._model.encoder(window=windows)
        estimates, suspicion, drift, states = self._model.tracker(
            sample=values,
            z=z,
            theta=theta,
            radius=radius,
            scaled=scaled,
            fault=fault,
            age=np.array([track.age for track in tracks], np.float32),
            mid_life=np.array([track.mid_life for track in tracks], np.float32),
            state=memory.states[rows],
        )
        thetas, radii = np.array((theta, radius), np.float64).round(DECIMALS).tolist()
        modes = mode.tolist() if manifest.modes > 1 else [None] * len(tracks)
        doubts = suspicion.max(axis=1).tolist()
        step = self._rules.step
        for index, estimate in enumerate((estimates * self._scales).round(DECIMALS).tolist()):
            track = tracks[index]
            track.theta, track.radius, track.mode = thetas[index], radii[index], modes[index]
            doubted = "unfamiliar" in track.alarms
            if doubts[index] > (FAMILIAR_AGAIN if doubted else UNFAMILIAR):
                self._doubt(track, suspicion[index])
                continue
            if doubted:
                self._rules.resume(track)
            if step(track, estimate, drift[index]):
                states[index] = 0
        memory.windows[rows], memory.states[rows] = windows, states

    def _doubt(self, track: Track, suspicion: Floats) -> None:
        """Give no number that the model cannot stand behind. Progress stays where it was."""
        track.remaining = track.remaining_low = track.remaining_high = None
        if "unfamiliar" not in track.alarms:
            channels = worst_channels(self._model.manifest.channels, suspicion, UNFAMILIAR / 2)
            track.raise_alarm("unfamiliar", channels=channels)
