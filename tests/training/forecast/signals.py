"""Simulated recordings whose future is known."""

import numpy as np

from stepwatch.recordings import Recording, Run

CYCLE_STEPS = 24
CHANNELS = ("temperature", "pressure")


def waves(counts):
    angle = 2 * np.pi * np.asarray(counts) / CYCLE_STEPS
    return np.column_stack([20 + 5 * np.sin(angle), 90_000 + 300 * np.cos(angle)])


def noisy_waves(samples, seed=0):
    return waves(np.arange(samples)) + np.random.default_rng(seed).normal(0, (0.1, 6), (samples, 2))


def run_of(values, times=None, unit="pump", finished=True):
    rows = np.arange(len(values))
    times = np.array(rows if times is None else times, float)
    return Run(unit, times, np.array(values, np.float32).reshape(len(rows), -1), rows, finished)


def recording_of(*runs, channels=CHANNELS, dated=False):
    return Recording("table", channels, runs, None, None, dated)
