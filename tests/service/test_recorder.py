import csv
import json
from contextlib import closing

import numpy as np
import pytest

from stepwatch import InputError
from stepwatch.payloads import Input, Intake, Rejects
from stepwatch.recordings import read_recording
from stepwatch.service.recorder import Recorder
from tests.clocks import TROUBLES
from tests.payloads.feeding import NOW, UNIX


@pytest.fixture
def record(tmp_path):
    def write(messages, marker=None, gap=None):
        path, intake = tmp_path / "out.csv", Intake(Input(topic="#"), None, Rejects(), marker=marker)
        with closing(Recorder(path, marker, gap)) as recorder:
            for place, message in enumerate(messages):
                intake.feed("plant", json.dumps({"unit": "u"} | message).encode(), False, NOW + place)
                recorder.write(intake.take(), intake.channels, NOW + place)
        return path

    return write


def run_lengths(path):
    return [len(run.times) for run in read_recording(path).runs]


@pytest.mark.parametrize(
    "labels", [("A17", "A18", "A17"), (20241220001, 20241220002, 20241220003), (True, False, True)]
)
def test_a_marker_splits_runs_and_is_no_channel(record, labels):
    path = record([{"x": 1, "job": label} for label in labels for _ in range(2)], marker="job")
    assert (run_lengths(path), read_recording(path).channels) == ([2, 2, 2], ("x",))


def test_the_file_keeps_its_shape_and_its_meaning(record):
    """A recording carries no version, so these bytes are the format."""
    samples = [(1, 1.5, 2), (2, 2.5, None), (1, 3.5, 4)]
    path = record([{"unit": "-7", "time": time, "x": x, "y": y} for time, x, y in samples])
    assert path.read_bytes() == b"unit,run,time,x,y\r\n'-7,1,1,1.5,2.0\r\n'-7,1,2,2.5,\r\n'-7,2,1,3.5,4.0\r\n"
    first, second = read_recording(path).runs
    assert (first.unit, second.unit, first.times.tolist(), second.times.tolist()) == ("-7", "-7", [1, 2], [1])
    np.testing.assert_array_equal([*first.values, *second.values], [[1.5, 2], [2.5, np.nan], [3.5, 4]])


def test_a_gap_splits_runs(record):
    assert run_lengths(record([{"time": UNIX + time, "x": 1} for time in (0, 1, 6, 12, 13)], gap=5)) == [3, 2]


def test_a_count_that_starts_again_splits_runs(record):
    assert run_lengths(record([{"time": time, "x": x} for x, time in enumerate((1, 2, 3, 1, 2))])) == [3, 2]


@pytest.mark.parametrize("trouble", ["16 bits", "signed 32 bits", "1970 twice", "summer time", "a day fast"])
def test_a_clock_at_fault_splits_no_run(record, trouble):
    path = record([{"time": time, "x": x} for x, time in enumerate(TROUBLES[trouble](40, 20))], gap=1e6)
    (run,) = read_recording(path).runs
    assert run.values[:, 0].tolist() == [*range(40)]


def test_a_channel_that_turns_up_late_widens_the_rows_before_it(record):
    path = record([{"x": 1}, {"x": 2}, {"x": 3, "y": 9}, {"x": 4, "y": None}])
    [run] = read_recording(path).runs
    np.testing.assert_array_equal(run.values, [[1, np.nan], [2, np.nan], [3, 9], [4, np.nan]])
    assert list(path.parent.iterdir()) == [path]


def test_a_devices_names_cannot_become_formulas_and_are_read_back(record):
    path = record([{"unit": '=cmd|"a",b', "@sum": x} for x in (1, 2)])
    header, row, _ = csv.reader(path.read_text().splitlines(keepends=True))
    assert (header[3][0], row[0][0]) == ("'", "'")
    read = read_recording(path)
    assert (read.runs[0].unit, read.channels) == ('=cmd|"a",b', ("@sum",))


def test_a_name_that_promises_another_format_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"out\.csv"):
        Recorder(tmp_path / "out.parquet", None, None)
