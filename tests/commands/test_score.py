import csv
import errno
import io
import json
import os
import random
import shutil
import subprocess
import sys

import numpy as np
import pyarrow.parquet as pq
import pytest

from stepwatch import InputError, Monitor
from stepwatch.commands.score import score
from stepwatch.messages import progress_message
from stepwatch.recordings import read_recording
from tests.recordings.data_sets import write_data_set


def save(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return str(path)


def rows_in(path):
    return list(csv.DictReader(io.StringIO(path.read_text())))


@pytest.fixture
def rows(wear_runs):
    return [
        [run.unit, int(time), *values]
        for run in wear_runs.runs[:2]
        for time, values in zip(run.times, run.values.tolist(), strict=True)
    ]


@pytest.fixture
def header(wear_runs):
    return ["unit", wear_runs.time_column, *wear_runs.channels]


@pytest.fixture
def table(tmp_path, header, rows):
    return save(tmp_path / "fleet.csv", header, rows)


def test_shuffled_rows_get_the_live_readings_in_their_own_order(tmp_path, wear_model, header, rows):
    monitor = Monitor.load(wear_model)
    pairs = [(row, monitor.update(row[0], row[2:], row[1])) for row in rows]
    random.Random(0).shuffle(pairs)
    score(wear_model, save(tmp_path / "fleet.csv", header, [row for row, _ in pairs]), tmp_path / "out.csv")
    for scored, (_, reading) in zip(rows_in(tmp_path / "out.csv"), pairs, strict=True):
        live = json.loads(progress_message(reading))
        assert list(scored) == list(live)
        parsed = {
            key: cell if isinstance(live[key], str) else json.loads(cell or "null")
            for key, cell in scored.items()
        }
        assert parsed == pytest.approx(live, abs=1e-4)


def test_events_are_json_lines_and_follow_the_thresholds(tmp_path, wear_model, table):
    def first_warning(**thresholds):
        score(wear_model, table, tmp_path / "out.csv", tmp_path / "events.jsonl", **thresholds)
        events = [json.loads(line) for line in (tmp_path / "events.jsonl").read_text().splitlines()]
        return next(event["time"] for event in events if event.get("name") == "warning")

    assert first_warning(warning=60, critical=5) < first_warning(warning=20, critical=5)


@pytest.mark.parametrize("name", ["=HYPERLINK(1)", "+1", "-a", "@sum", "'=1"])
def test_a_units_name_cannot_become_a_formula(tmp_path, wear_model, header, rows, name):
    table = save(tmp_path / "fleet.csv", header, [["'" * name.startswith("'") + name, *rows[0][1:]]])
    score(wear_model, table, tmp_path / "out.csv")
    assert rows_in(tmp_path / "out.csv")[0]["unit"] == f"'{name}"
    assert read_recording(tmp_path / "out.csv").runs[0].unit == name


def test_a_failure_leaves_the_old_output_and_no_litter(tmp_path, wear_model, header, rows):
    table = save(tmp_path / "fleet.csv", [*header[:-1], "other"], rows)
    (tmp_path / "out.csv").write_text("precious")
    with pytest.raises(InputError, match=f"no column '{header[-1]}'"):
        score(wear_model, table, tmp_path / "out.csv", tmp_path / "events.jsonl")
    assert (tmp_path / "out.csv").read_text() == "precious"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fleet.csv", "out.csv"]


@pytest.mark.parametrize("output", ["fleet.csv", "link.csv", "model/manifest.json", "events.jsonl"])
def test_no_output_replaces_an_input_or_the_other_output(tmp_path, wear_model, table, output):
    (tmp_path / "link.csv").symlink_to(table)
    model = shutil.copytree(wear_model, tmp_path / "model")
    with pytest.raises(InputError, match="Name another file"):
        score(model, table, tmp_path / output, tmp_path / "events.jsonl")


def test_scores_are_not_put_where_they_would_be_read_as_a_run(tmp_path, wear_model, table):
    with pytest.raises(InputError, match="Name another file"):
        score(wear_model, str(tmp_path), tmp_path / "scores.csv")


def test_a_full_disk_leaves_no_half_written_file(wear_model, table, monkeypatch, tmp_path):
    def no_room(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", no_room)
    with pytest.raises(OSError, match="No space left"):
        score(wear_model, table, tmp_path / "out.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["fleet.csv"]


def test_a_device_scores_csv_without_the_extras(wear_model, table, rows):
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['pyarrow', 'pandas', 'openpyxl', 'torch', 'scipy']));"
        "from stepwatch.cli import main; main()"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, "score", wear_model, table])
    assert len(printed.splitlines()) == 1 + len(rows)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path, wear_model, header, rows):
    os.mkfifo(tmp_path / "pipe")
    with os.fdopen(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)) as pipe:
        score(wear_model, save(tmp_path / "fleet.csv", header, rows[:2]), tmp_path / "pipe")
        assert len(pipe.readlines()) == 3


def test_the_command_prints_only_csv_and_takes_other_column_names(tmp_path, wear_model, header, rows):
    kept = Monitor.load(wear_model).manifest.channels
    table = save(tmp_path / "fleet.csv", [f"old {name}" for name in header], rows[:3])
    flags = [
        "--unit",
        "old unit",
        "--time",
        f"old {header[1]}",
        "--channels",
        ",".join(f"old {name}" for name in kept),
    ]
    printed = subprocess.check_output(
        [sys.executable, "-m", "stepwatch", "score", wear_model, table, *flags], text=True
    )
    assert [row["time"] for row in csv.DictReader(io.StringIO(printed))] == ["1", "2", "3"]


def test_a_robots_rows_without_times_come_at_the_rate_it_was_trained_on(tmp_path, task_model, task_runs):
    run = task_runs.runs[0]
    score(
        task_model, save(tmp_path / "arm.csv", task_runs.channels, run.values.tolist()), tmp_path / "out.csv"
    )
    times = [float(row["time"]) for row in rows_in(tmp_path / "out.csv")]
    assert times == pytest.approx(run.times - run.times[0], rel=0.02)


def test_the_progress_file_has_every_frame_and_no_opinion_on_other_tasks(tmp_path, task_model, task_runs):
    episodes = [run.values.tolist() for run in task_runs.runs[:2]]
    folder = write_data_set(tmp_path, "v3.0", episodes, task_runs.channels, tasks=["wipe", "pick"], fps=30)
    score(task_model, str(folder), folder / "sarm_progress.parquet", task="pick")
    table = pq.read_table(folder / "sarm_progress.parquet")
    assert {field.name: str(field.type) for field in table.schema} == {
        **dict.fromkeys(["index", "episode_index", "frame_index"], "int64"),
        "progress_sparse": "float",
    }
    assert table["index"].to_pylist() == list(range(len(episodes[0]) + len(episodes[1])))
    other, own = np.split(table["progress_sparse"].to_numpy(), [len(episodes[0])])
    assert np.isnan(other).all()
    assert own[0] < 0.1 < own[len(own) // 2] < 0.9 < own[-1]


def test_a_progress_file_needs_a_lerobot_data_set(tmp_path, wear_model, table):
    with pytest.raises(InputError, match=r"Name a \.csv file"):
        score(wear_model, table, tmp_path / "out.parquet")


def test_a_log_begins_new_runs_and_its_downtime_is_idle(wear_model, wear_runs, tmp_path):
    first, second = (run.values.tolist() for run in wear_runs.runs[:2])
    values = [*first, *[[0] * len(first[0])] * 5, *second]
    data = save(
        tmp_path / "history.csv",
        ["unit", "time", *wear_runs.channels],
        [["e1", cycle, *row] for cycle, row in enumerate(values, 1)],
    )
    log = save(tmp_path / "log.csv", ["unit", "time", "event"], [["e1", len(first) + 2, "failure"]])
    score(wear_model, data, tmp_path / "out.csv", tmp_path / "events.jsonl", log=log)
    rows = rows_in(tmp_path / "out.csv")
    assert [row["time"] for row in rows] == [str(cycle) for cycle in range(1, len(values) + 1)]
    last, *down, fresh = rows[len(first) - 1 : len(first) + 6]
    assert {(row["status"], row["remaining"]) for row in down} == {("idle", last["remaining"])}
    assert fresh["status"] == "warming"
    assert (tmp_path / "events.jsonl").read_text().count('"reset"') == 1
    with pytest.raises(InputError, match="in use"):
        score(wear_model, data, tmp_path / "log.csv", log=log)
