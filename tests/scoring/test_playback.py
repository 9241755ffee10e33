import csv
import io
import json
import shutil

import numpy as np
import pytest

from stepwatch import Monitor
from stepwatch.monitor.idle import idle_of
from stepwatch.recordings import Run
from stepwatch.scoring.output import write_events, write_readings
from stepwatch.scoring.playback import Playback, play, play_back

SAMPLES_A_STEP = 20


@pytest.fixture(params=["seconds", "counter"])
def averaging_model(request, wear_model, tmp_path):
    """The wear model as one that averages, knows a stop, and waits for a warm-up."""
    folder = shutil.copytree(wear_model, tmp_path / "model")
    fields = json.loads((folder / "manifest.json").read_text())
    idle = idle_of(Monitor.load(wear_model).manifest)
    fields |= {"clock": request.param, "period": SAMPLES_A_STEP, "sample_period": 1, "averaged": True}
    fields |= {"idle": {"below": idle.below, "at_least": idle.at_least, "warm_up": 30}, "horizon": 2000}
    (folder / "manifest.json").write_text(json.dumps(fields))
    return folder


@pytest.fixture
def histories(wear_runs):
    """With jitter, stops, silences, missing values, and times that stand still or start again."""
    random, runs = np.random.default_rng(0), []
    for number, run in enumerate(wear_runs.runs[:3]):
        values = run.values[-80:].repeat(SAMPLES_A_STEP, axis=0)
        values *= random.normal(1, 1e-3, values.shape).astype(np.float32)
        for start, length in zip(
            [0, *random.integers(len(values), size=5)], [45, 1, 3, 20, 70, 9], strict=True
        ):
            values[start : start + length] = 0
        values[random.random(values.shape) < 0.01] = np.nan
        times = random.choice(
            [0, 0.9, 1, 1.1, 35, 900], len(values), p=[0.01, 0.2, 0.583, 0.2, 0.005, 0.002]
        ).cumsum()
        times[1300:] -= times[1300] * (number == 1)
        runs.append(Run(f"pump, {number % 2}", times, values, 3 * np.arange(len(times)) + number))
    return runs


def one_by_one(monitor, runs):
    for run in runs:
        reset = monitor.reset(run.unit)
        readings = [
            monitor.update(run.unit, *sample) for sample in zip(run.values, run.times.tolist(), strict=True)
        ]
        readings[0].events = reset + readings[0].events
        yield readings


def test_skimming_changes_no_reading_and_no_state(averaging_model, histories):
    quick, slow = Monitor.load(averaging_model), Monitor.load(averaging_model)
    expected = list(one_by_one(slow, histories))
    assert {reading.status for reading in expected[0]} >= {"idle", "warming", "ok"}
    assert play(quick, histories) == expected
    assert [quick.save(unit) for unit in slow.units] == [slow.save(unit) for unit in slow.units]


def test_the_files_have_every_sample_though_few_were_read_singly(averaging_model, histories):
    monitor = Monitor.load(averaging_model)
    skimmed = play_back(monitor, histories)
    assert len(skimmed[0].readings) < len(histories[0].times) / 8
    readings = one_by_one(Monitor.load(averaging_model), histories)
    whole = [Playback(run, np.arange(len(own)), own) for run, own in zip(histories, readings, strict=True)]

    def files(playbacks):
        rows, events = io.BytesIO(), io.BytesIO()
        write_readings(rows, playbacks, monitor.manifest.clock)
        write_events(events, playbacks)
        return list(csv.reader(rows.getvalue().decode().splitlines())), events.getvalue()

    rows, events = files(skimmed)
    assert (rows, events) == files(whole)
    assert [row[:2] for row in rows[1::3]] == [
        ["pump, 0", str(reading.time)] for reading in whole[0].readings
    ]
