"""The time and memory of `train` and `score` on long histories of simulated pumps, beside `train` on FD001.

python -m benchmarks.histories --data ../shared/data
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.life.cost import measured
from benchmarks.markdown import table
from stepwatch_training.demo.pumps import FIRST_MONDAY, PUMP

PUMPS = 8
DAY_MINUTES, WEEK_MINUTES, WORKING_MINUTES = 1440, 7 * 1440, 5 * 1440
LIFE_MINUTES, REPAIR_MINUTES = (80 * DAY_MINUTES, 160 * DAY_MINUTES), 2 * DAY_MINUTES
WEEKS_AT_ONCE = 4


def write_histories(folder: Path, rows: int) -> tuple[Path, Path]:
    """A historian's export, with the pumps taking turns each minute, and the log of their failures."""
    random, minutes = np.random.default_rng(0), rows // PUMPS
    lives = random.integers(*LIFE_MINUTES, (PUMPS, 1 + minutes // LIFE_MINUTES[0]))
    failures = lives.cumsum(axis=1)
    history, log = folder / "history.csv", folder / "log.csv"
    days = (FIRST_MONDAY + 60 * failures).astype("datetime64[s]").astype("datetime64[D]")
    entries = (f"pump-{pump + 1},{days[pump, at]},failure\n" for pump, at in np.argwhere(failures < minutes))
    log.write_text("unit,time,event\n" + "".join(entries))
    with history.open("wb") as file:
        for first in range(0, minutes, WEEKS_AT_ONCE * WEEK_MINUTES):
            now = np.arange(first, min(minutes, first + WEEKS_AT_ONCE * WEEK_MINUTES))
            values = np.stack(
                [_readings(random, now, *own) for own in zip(lives, failures, strict=True)], axis=1
            )
            columns = {
                "unit": np.tile([f"pump-{pump + 1}" for pump in range(PUMPS)], len(now)),
                "time": (FIRST_MONDAY + 60 * now.repeat(PUMPS)).astype("datetime64[s]"),
                **dict(zip(PUMP, values.reshape(-1, len(PUMP)).round(3).T, strict=True)),
            }
            csv.write_csv(
                pa.table(columns), file, csv.WriteOptions(include_header=not first, quoting_style="none")
            )
    return history, log


def _readings(
    random: np.random.Generator, now: np.ndarray, lives: np.ndarray, failures: np.ndarray
) -> np.ndarray:
    """A pump follows the day's demand, and is off at weekends and for two days after each failure."""
    at_full_speed, power, noise, when_worn = np.array(list(PUMP.values())).T
    life = np.searchsorted(failures, now)
    age = now - (failures - lives)[life]
    at_work = (now % WEEK_MINUTES < WORKING_MINUTES) & (age > REPAIR_MINUTES)
    speed = at_work * (0.8 - 0.1 * np.cos(2 * np.pi * now / DAY_MINUTES))
    values = at_full_speed * speed[:, None] ** power * (1 + np.outer((age / lives[life]) ** 3, when_worn))
    return np.abs(values + random.normal(0, noise, values.shape))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, help="the folder that has cmapss/; without it, FD001 is left out"
    )
    parser.add_argument("--rows", type=int, nargs="+", default=[2_250_000, 22_500_000])
    arguments, costs = parser.parse_args(), {}
    with tempfile.TemporaryDirectory() as scratch:
        model, scores = Path(scratch, "model"), Path(scratch, "scores.csv")
        if arguments.data:
            engines = arguments.data / "cmapss" / "train_FD001.txt.gz"
            costs["`train`, FD001"] = measured("train", engines, "-o", model)
        for rows in arguments.rows:
            history, log = write_histories(Path(scratch), rows)
            costs[f"`train`, {rows:,} rows"] = measured("train", history, "--log", log, "-o", model)
            costs[f"`score`, {rows:,} rows"] = measured("score", model, history, "--log", log, "-o", scores)
    lines = ([name, *(f"{figure:,.0f}" for figure in cost.values())] for name, cost in costs.items())
    print(table(["", *next(iter(costs.values()))], lines))


if __name__ == "__main__":
    main()
