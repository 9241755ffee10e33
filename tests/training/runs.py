"""Made-up runs for the training tests."""

import numpy as np

from stepwatch.recordings import Recording, Run


def run_of(values, unit="u", finished=True, times=None):
    rows = np.arange(len(values))
    return Run(unit, rows + 1.0 if times is None else times, np.asarray(values, np.float32), rows, finished)


def recording_of(runs, dated=False):
    channels = tuple(f"c{index}" for index in range(runs[0].values.shape[1]))
    return Recording("table", channels, tuple(runs), "unit", "time", dated)


def wearing(units, life, seed=0, wear=4.0):
    """Four noisy channels, three of which drift ever faster towards failure."""
    random, runs = np.random.default_rng(seed), []
    for unit in range(units):
        share = np.linspace(0, 1, round(life * random.uniform(0.6, 1.4)))[:, None]
        values = 50 + wear * share**2 * [1, -1, 0.7, 0] + random.normal(0, 0.3, (len(share), 4))
        runs.append(run_of(values, f"unit-{unit}"))
    return runs
