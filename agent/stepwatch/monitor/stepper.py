"""One step for a batch of units: window, encoder, tracker, rules."""

from typing import Any

import numpy as np

from stepwatch.arrays import Floats, Integers
from stepwatch.model.folder import Model
from stepwatch.monitor.rules import Rules, worst_channels
from stepwatch.monitor.unit_arrays import UnitArrays
from stepwatch.monitor.unit_state import UnitState

DECIMALS = 5  # as much as float32 can promise, and it keeps messages short
UNFAMILIAR, FAMILIAR_AGAIN = 1.0, 0.25  # levels of the tracker's `suspicion`
WARY = 0.5  # from here on, a machine's steps are kept out of its estimate


class Stepper:
    def __init__(self, model: Model, rules: Rules[Any], arrays: UnitArrays) -> None:
        self._model, self._rules, self._arrays = model, rules, arrays
        remaining = [name.startswith("remaining") for name in model.manifest.signals]
        # The graph gives shares of the horizon. The last two places are for `theta` and `radius`.
        self._scales = np.where([*remaining, False, False], model.manifest.horizon, 1.0)
        self._holds = model.manifest.learning is not None  # such a tracker stands still from WARY on
        self._wary = WARY if self._holds else UNFAMILIAR

    def __call__(self, states: list[UnitState], rows: Integers, values: Floats) -> None:
        """Step each of `states`, no two of them the same unit, with its row of `values`."""
        arrays, manifest = self._arrays, self._model.manifest
        windows = np.concatenate((arrays.windows[rows, 1:], values[:, None]), axis=1)
        for index, state in enumerate(states):
            if not state.steps:
                windows[index] = values[index]
            state.steps += 1
            state.age += 1
        ages, mid_lives = [state.age for state in states], [state.mid_life for state in states]
        theta, radius, mode, estimates, suspicion, drift, tracker_states = self._model.step(
            windows, values, ages, mid_lives, arrays.tracker_states[rows]
        )
        numbers = np.concatenate((estimates, theta[:, None], radius[:, None]), axis=1) * self._scales
        modes = mode.tolist() if manifest.modes > 1 else [None] * len(states)
        doubts = np.maximum.reduce(suspicion, axis=1).tolist()
        step = self._rules.step
        for index, estimate in enumerate(numbers.round(DECIMALS).tolist()):
            state = states[index]
            state.radius, state.theta, state.mode = estimate.pop(), estimate.pop(), modes[index]
            doubted = "unfamiliar" in state.alarms
            if doubts[index] > (FAMILIAR_AGAIN if doubted else self._wary):
                if doubted or doubts[index] > UNFAMILIAR:
                    self._doubt(state, suspicion[index])
                if self._rules.doubt(state, estimate, drift[index]):
                    tracker_states[index] = 0
                if self._holds and state.steps > 1:
                    windows[index] = arrays.windows[rows[index]]
                continue
            if doubted:
                self._rules.resume(state)
            if step(state, estimate, drift[index]):
                tracker_states[index] = 0
        arrays.windows[rows], arrays.tracker_states[rows] = windows, tracker_states

    def _doubt(self, state: UnitState, suspicion: Floats) -> None:
        """Give no number that the model cannot stand behind. Progress stays where it was."""
        state.remaining = state.remaining_low = state.remaining_high = None
        if "unfamiliar" not in state.alarms:
            channels = worst_channels(self._model.manifest.channels, suspicion, UNFAMILIAR / 2)
            state.raise_alarm("unfamiliar", channels=channels)
