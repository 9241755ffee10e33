"""A simulated pump that is logged every hour, and whose true stops are known."""

from datetime import UTC, datetime

import numpy as np

START = datetime(2024, 1, 1, tzinfo=UTC).timestamp()
HOUR = 3600


def stamp(hour, form="%Y-%m-%d %H:%M"):
    return datetime.fromtimestamp(START + hour * HOUR, UTC).strftime(form)


def day(hour):
    return stamp(hour, "%Y-%m-%d")


def pump(unit, runs, down="missing", weekends=False, seed=0):
    """Rows for `runs` of (first hour, last hour, wear). In between it is `missing`, `off` or on `trial`."""
    random, rows = np.random.default_rng(seed), []
    for hour in range(runs[-1][1] + 1):
        run = next((run for run in runs if run[0] <= hour <= run[1]), None)
        state = down if run is None else "off" if weekends and hour // 24 % 7 > 4 else "on"
        wear = run[2] * ((hour - run[0]) / (run[1] - run[0])) ** 3 if run else 0
        load = 1 + 0.15 * np.sin(hour * np.pi / 12) + 0.03 * random.normal()
        values = {
            "on": [40 * load, 2 * load + 3 * wear, 50 + 10 * load + 15 * wear],
            "off": [0.1, 0.05, 20],
            "trial": [15, 9, 35],
        }.get(state)
        if values:
            noisy = np.array(values) * (1 + 0.01 * random.normal(size=3))
            rows.append(f"{unit},{stamp(hour)},{','.join(f'{value:.4f}' for value in noisy)}\n")
    return "".join(rows)


def history(*pumps):
    return "unit,time,current,vibration,temperature\n" + "".join(pumps)


def hours(runs):
    return [(*((run.times[[0, -1]] - START) / HOUR).astype(int).tolist(), run.finished) for run in runs]
