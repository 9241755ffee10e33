"""The simulated recordings as CSV files, which the tutorials work on."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from stepwatch.errors import InputError
from stepwatch.files import replacing
from stepwatch.messages import FIRST_UNIX_SECONDS
from stepwatch.recordings.recording import Recording, Run
from stepwatch_training.demo.pumps import TRAINING_PUMPS, pump_fleet, serviced_fleet
from stepwatch_training.demo.simulation import (
    TRAINING_ENGINES,
    TRAINING_EPISODES,
    TRAINING_SEED,
    arm_episodes,
    engine_fleet,
)

ENGINES_IN_SERVICE, UNSEEN_EPISODES, PUMPS_IN_SERVICE, SERVICED_PUMPS = 12, 5, 3, 4
SHARES_OF_LIFE = (0.3, 0.95)  # how far the first engine in service has come, and the last


def write_recordings(folder: Path) -> list[Path]:
    """A file that is already there must be one of ours, unchanged: it may be the user's own recording."""
    contents = {folder / name: content for name, content in _contents().items()}
    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            raise InputError(f"{path} exists, and would be overwritten. Give --data another folder.")
    if folder.is_file():
        raise InputError(f"{folder} is a file. Give --data the name of a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in contents.items():
        with replacing(path) as file:
            file.write(content)
    return list(contents)


def _contents() -> dict[str, bytes]:
    engines = engine_fleet(TRAINING_ENGINES + ENGINES_IN_SERVICE, TRAINING_SEED)
    arm = arm_episodes(TRAINING_EPISODES + UNSEEN_EPISODES, TRAINING_SEED)
    pumps = pump_fleet(TRAINING_PUMPS + PUMPS_IN_SERVICE, TRAINING_SEED, wearing=1)
    serviced, log = serviced_fleet(SERVICED_PUMPS, TRAINING_SEED)
    in_service, truth = [], []
    shares = np.linspace(*SHARES_OF_LIFE, ENGINES_IN_SERVICE)
    for life, share in zip(engines.runs[TRAINING_ENGINES:], shares, strict=True):
        age = int(share * len(life.times))
        in_service.append(replace(life, times=life.times[:age], values=life.values[:age]))
        truth.append((life.unit, len(life.times) - age))
    return {
        "engines.csv": _table(engines, engines.runs[:TRAINING_ENGINES]),
        "engines-in-service.csv": _table(engines, in_service),
        "engines-truth.csv": _csv([("unit", "remaining"), *truth]),
        "arm.csv": _table(arm, arm.runs[:TRAINING_EPISODES]),
        "arm-unseen.csv": _table(arm, arm.runs[TRAINING_EPISODES:]),
        "pumps.csv": _table(pumps, pumps.runs[:TRAINING_PUMPS]),
        "pumps-in-service.csv": _table(pumps, pumps.runs[TRAINING_PUMPS:]),
        "pumps-serviced.csv": _table(serviced, serviced.runs),
        "pumps-log.csv": _csv([("unit", "time", "event"), *((u, _time(t)[:10], e) for u, t, e in log)]),
    }


def _table(recording: Recording, runs: Sequence[Run]) -> bytes:
    rows = (
        (run.unit, _time(time), *(f"{value:.5g}" for value in values))
        for run in runs
        for time, values in zip(run.times.tolist(), run.values.tolist(), strict=True)
    )
    return _csv([(recording.unit_column, recording.time_column, *recording.channels), *rows])


def _time(time: float) -> str:
    return (
        f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M}" if time >= FIRST_UNIX_SECONDS else f"{time:g}"
    )


def _csv(rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()
