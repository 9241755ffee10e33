import csv
import io
import re
from datetime import UTC, datetime

import numpy as np
import pytest

from stepwatch import InputError
from stepwatch.cli import application
from stepwatch.recordings import read_recording
from tests.training.forecast.signals import CHANNELS, noisy_waves, waves

MIDNIGHT = datetime(2024, 3, 15, tzinfo=UTC).timestamp()


def forecast(*words):
    arguments = ["forecast", *map(str, words)]
    application(arguments)(arguments, standalone_mode=False)


def table_at(path, header, rows):
    path.write_text("\n".join(",".join(map(str, row)) for row in [header, *rows]))
    return path


@pytest.fixture
def barely(tmp_path):
    (tmp_path / "barely.yaml").write_text("effort: 0.01")
    return tmp_path / "barely.yaml"


def test_one_dated_recording_is_carried_on_and_reads_back(tmp_path, capsys):
    dates = [datetime.fromtimestamp(MIDNIGHT + 3600 * hour, UTC) for hour in range(480)]
    table = table_at(tmp_path / "pump.csv", ["date", *CHANNELS], zip(dates, *noisy_waves(480).T, strict=True))
    forecast(table, "--ahead", "12h", "--recipe", "quick", "-o", tmp_path / "out.csv")
    assert "less error than repeating the last value" in capsys.readouterr().out
    assert "pump,2024-04-04T00:00:00+00:00," in (tmp_path / "out.csv").read_text()
    (run,), hours = read_recording(tmp_path / "out.csv").runs, np.arange(480, 492)
    assert run.times.tolist() == (MIDNIGHT + 3600 * hours).tolist()
    assert (np.abs(run.values - waves(hours)).mean(axis=0) < (1, 60)).all()


def test_a_fleet_gets_only_csv_on_standard_output_with_names_as_text(tmp_path, barely, capsys):
    rows = [
        [unit, cycle, temperature, "" if unit == "b" else pressure]
        for seed, unit in enumerate(["=a", "b", "c", "d"])
        for cycle, (temperature, pressure) in enumerate(noisy_waves(40 + seed, seed), start=1)
    ]
    table = table_at(tmp_path / "fleet.csv", ["engine", "cycle", "temperature", "@pressure"], rows)
    forecast(table, "--ahead", 1, "--recipe", barely, "--unfinished", "=a,b")
    printed = capsys.readouterr()
    header, first, second = csv.reader(io.StringIO(printed.out))
    assert header == ["engine", "cycle", "temperature", "'@pressure"]
    assert (first[:2], second[:2], second[3]) == (["'=a", "41"], ["b", "42"], "")
    assert "last value" in printed.err


def test_no_skill_is_claimed_on_a_random_walk(tmp_path, capsys):
    walks = np.random.default_rng(0).normal(size=(600, 3)).cumsum(axis=0)
    forecast(table_at(tmp_path / "walk.csv", "abc", walks), "--ahead", 5, "--recipe", "quick")
    assert re.search("(no better|worse) than repeating the last value", capsys.readouterr().err)


def test_no_skill_is_claimed_on_noise(tmp_path, capsys):
    noise = np.random.default_rng(0).normal(size=(600, 3))
    forecast(table_at(tmp_path / "noise.csv", "abc", noise), "--ahead", 5, "--recipe", "quick")
    assert "no better than each channel's average" in capsys.readouterr().err


def test_the_output_does_not_replace_the_recording(tmp_path):
    table = table_at(tmp_path / "pump.csv", CHANNELS, noisy_waves(100))
    with pytest.raises(InputError, match="Name another file"):
        forecast(table, "-o", table)


def test_a_refusal_leaves_the_old_output(tmp_path):
    output = table_at(tmp_path / "out.csv", ["precious"], [])
    with pytest.raises(InputError, match="Give at most"):
        forecast(table_at(tmp_path / "pump.csv", CHANNELS, noisy_waves(100)), "--ahead", 90, "-o", output)
    assert output.read_text() == "precious"


def test_a_channel_named_time_keeps_its_name_to_itself(tmp_path, barely, capsys):
    dates = [datetime.fromtimestamp(MIDNIGHT + 3600 * hour, UTC) for hour in range(100)]
    rows = zip(dates, *noisy_waves(100).T, strict=True)
    table = table_at(tmp_path / "press.csv", ["stamp", "time", "force"], rows)
    forecast(table, "--time", "stamp", "--recipe", barely)
    assert capsys.readouterr().out.splitlines()[0] == "unit,stamp,time,force"
