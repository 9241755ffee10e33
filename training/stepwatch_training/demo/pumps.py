"""Simulated pumps: logged every hour, driven by demand, and off at weekends."""

import numpy as np

from stepwatch.arrays import Doubles, Integers
from stepwatch.recordings.recording import Recording, Run

TRAINING_PUMPS, WEEKS = 6, 12
HOUR_SECONDS, DAY_HOURS, WEEK_HOURS, WORKING_HOURS = 3600, 24, 168, 120
FIRST_MONDAY = 1_736_121_600  # 2025-01-06, in Unix seconds

# Each channel at full speed; the power of the speed with which it grows; its noise; and the share by which
# a worn bearing moves it. The bearing's temperature is its rise above the air's.
PUMP = {
    "speed": (2900.0, 1, 4.0, 0.0),
    "flow": (120.0, 1, 0.7, -0.04),
    "pressure": (6.4, 2, 0.04, 0.0),
    "motor_current": (48.0, 3, 0.3, 0.02),
    "vibration": (2.6, 1, 0.06, 0.45),
    "bearing_temperature": (38.0, 1, 0.4, 0.2),
}
CHANNELS = (*PUMP, "air_temperature")
COOLING_HOURS = 1.0
WEAR_WEEKS = 5  # from the first trace of wear to the end of the history
LIFE_WEEKS = (6, 13)
SERVICES = ("bearing failure", "bearing failure", "planned overhaul")


def pump_fleet(units: int, seed: int, wearing: int = 0) -> Recording:
    """In the last `wearing` pumps, a bearing begins to wear some weeks before the history ends."""
    hours, runs = np.arange(WEEKS * WEEK_HOURS), []
    for number in range(units):
        values = _history(np.random.default_rng([seed, number]), hours, number >= units - wearing)
        times, rows = FIRST_MONDAY + HOUR_SECONDS * hours.astype(float), hours + number * len(hours)
        runs.append(Run(f"pump-{number + 1}", times, values.astype(np.float32), rows, finished=False))
    return Recording("table", CHANNELS, tuple(runs), unit_column="unit", time_column="time", dated=True)


def serviced_fleet(units: int, seed: int) -> tuple[Recording, list[tuple[str, float, str]]]:
    """Long histories and their maintenance log. A bearing is changed at a weekend, worn out or as planned."""
    runs, log = [], []
    for number in range(units):
        random, unit = np.random.default_rng([seed, number, 1]), f"pump-{number + 1}"
        parts: list[Doubles] = []
        for event in random.permutation(SERVICES).tolist():
            worn = event == SERVICES[0]
            weeks = random.integers(*LIFE_WEEKS) if worn else LIFE_WEEKS[0] - 2
            parts.append(_history(random, np.arange(weeks * WEEK_HOURS), worn))
            friday = sum(map(len, parts)) - WEEK_HOURS + WORKING_HOURS - 1
            log.append((unit, FIRST_MONDAY + HOUR_SECONDS * float(friday), event))
        values = np.vstack([*parts, _history(random, np.arange(2 * WEEK_HOURS), False)]).astype(np.float32)
        hours = np.arange(len(values))
        runs.append(
            Run(unit, FIRST_MONDAY + HOUR_SECONDS * hours.astype(float), values, hours, finished=False)
        )
    return Recording("table", CHANNELS, tuple(runs), unit_column="unit", time_column="time", dated=True), log


def _history(random: np.random.Generator, hours: Integers, wearing: bool) -> Doubles:
    at_full_speed, power, noise, when_worn = np.array(list(PUMP.values())).T
    daylight = -np.cos(2 * np.pi * hours / DAY_HOURS)
    demand = 0.8 + 0.1 * daylight + 0.04 * _wander(random, hours, DAY_HOURS / 2)
    air = 14 + 3 * daylight + 3 * _wander(random, hours, 3 * DAY_HOURS)
    speed = np.minimum(demand, 1) * (hours % WEEK_HOURS < WORKING_HOURS)
    wear = wearing * np.maximum(0, 1 - hours[::-1] / (WEAR_WEEKS * WEEK_HOURS)) ** 1.5
    as_built = random.normal(at_full_speed, noise)
    values = as_built * speed[:, None] ** power * (1 + np.outer(wear, when_worn))
    kept = np.exp(-1 / COOLING_HOURS)
    values[:, -1] = air + np.convolve(values[:, -1], (1 - kept) * kept ** np.arange(DAY_HOURS))[: len(hours)]
    values += random.normal(0, noise, values.shape)
    return np.column_stack([np.abs(values), air + random.normal(0, 0.2, len(hours))])


def _wander(random: np.random.Generator, hours: Integers, every_hours: float) -> Doubles:
    """A curve through random points, as weather and demand are."""
    knots = np.arange(0, len(hours) + every_hours, every_hours)
    return np.interp(hours, knots, random.normal(size=len(knots)))
