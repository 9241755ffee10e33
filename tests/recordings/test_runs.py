import random

import numpy as np
import pytest

from stepwatch import InputError
from stepwatch.recordings.table import Table
from tests.recordings.contents import CLEAN, contents, outline


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def test_shuffled_rows_give_the_same_runs_and_remember_their_places(read):
    rows = [(unit, time, unit * time) for unit in (1, 2, 10) for time in range(1, 40)]
    clean = contents(read(table("unit,time,x", rows)))
    for seed in range(20):
        random.Random(seed).shuffle(rows)
        recording = read(table("unit,time,x", rows))
        assert contents(recording) == clean
    assert [rows[row][:2] for row in recording.runs[2].rows] == [(10, time) for time in range(1, 40)]


@pytest.mark.parametrize(
    "times",
    [
        [*range(20, 0, -1)],
        [*range(11, 21), *range(1, 11)],
        [*range(2, 11), 1, *range(11, 21)],
        [*range(1, 21, 2), *range(2, 21, 2)],
    ],
    ids=["newest first", "halves swapped", "one row late", "odd then even"],
)
def test_a_run_out_of_order_is_not_taken_for_two(read, times):
    assert outline(read(table("unit,time,x", [("a", time, 0.5) for time in times]))) == [
        ("a", [*range(1, 21)])
    ]


def test_a_run_column_splits_a_unit_and_is_no_channel(read):
    recording = read("unit,run,time,x\na,10,1,5\nb,1,1,6\na,2,1,7\na,2,2,8\n")
    assert contents(recording) == [("a", [1, 2], [[7], [8]]), ("a", [1], [[5]]), ("b", [1], [[6]])]


def test_dated_runs_stand_in_the_order_in_which_they_happened(read):
    recording = read("unit,run,time,x\na,alpha,2024-05-01,2\na,omega,2024-01-01,1\n")
    assert [run.values[0, 0] for run in recording.runs] == [1, 2]


@pytest.mark.parametrize("second", [[1, 2, 3, 4], [1.01, 2.02, 2.98, 4.01]])
def test_a_time_that_starts_again_begins_a_run(read, second):
    first = [1.02, 2.01, 3, 4.03, 5] if second[0] != 1 else [1, 2, 3, 4, 5]
    assert outline(read(table("unit,time,x", [("a", t, 0.5) for t in first + second]))) == [
        ("a", first),
        ("a", second),
    ]


def test_a_table_without_unit_or_time_is_one_unit_that_counts_its_rows(read):
    recording = read("x,y\n5,6\n7,8\n", name="pump 4.csv")
    assert outline(recording) == [("pump 4", [1, 2])]
    assert (recording.unit_column, recording.time_column) == (None, None)


def test_episodes_without_a_unit_are_units(read):
    assert outline(read("episode,time,x\n0,1,5\n1,1,6\n")) == [("0", [1]), ("1", [1])]


@pytest.mark.parametrize("interleaved", [False, True])
def test_units_under_an_unknown_name_are_not_mixed_into_one(read, interleaved):
    rows = [(serial, time, time / 7) for serial in (71, 72) for time in range(1, 9)]
    text = table("serial,time,x", sorted(rows, key=lambda row: row[1]) if interleaved else rows)
    with pytest.raises(InputError, match="--unit 'serial'"):
        read(text)
    assert [run.unit for run in read(text, unit="Serial").runs] == ["71", "72"]


@pytest.mark.parametrize("interleaved", [False, True])
@pytest.mark.parametrize("names", [("P-1", "P-2"), (71, 72, 73, 74)])
def test_units_on_clocks_of_their_own_are_not_mixed_into_one(read, names, interleaved):
    rows = [
        (name, 1_700_000_000 + 3600 * hour + 17 * number + hour % 3, hour / 7)
        for number, name in enumerate(names)
        for hour in range(30)
    ]
    text = table("pump,time,x", sorted(rows, key=lambda row: row[1]) if interleaved else rows)
    with pytest.raises(InputError, match="--unit 'pump'"):
        read(text)
    assert [len(run.times) for run in read(text, unit="pump").runs] == [30] * len(names)


def test_one_machine_logged_at_odd_times_keeps_its_columns_of_states(read):
    random = np.random.default_rng(0)
    times = np.cumsum(random.integers(1, 600, 200))
    rows = [(time, random.choice(["low", "high"]), at % 3, at / 7) for at, time in enumerate(times)]
    assert [len(run.times) for run in read(table("time,gear,turn,x", rows)).runs] == [200]


@pytest.mark.parametrize(("hours", "period"), [((7, 15), 24), ((0, 24, 48, 72, 96), 168)])
def test_shifts_and_weekdays_are_not_refused_as_machines(read, caplog, hours, period):
    rows = [
        (1_700_000_000 + 3600 * (period * turn + hour), f"at {hour}", turn / 7)
        for turn in range(12)
        for hour in hours
    ]
    assert [len(run.times) for run in read(table("time,when,x", rows)).runs] == [len(rows)]
    assert "--unit 'when'" in caplog.text


def test_a_column_is_not_split_again_for_each_run(read, monkeypatch):
    split, cells = [], Table.cells
    monkeypatch.setattr(Table, "cells", lambda table, name: split.append(name) or cells(table, name))
    rows = [(run, at * at, at / 7) for run in range(20) for at in range(20)]
    assert len(read(table("try,time,x", rows), run="try").runs) == 20
    assert split.count("x") <= 2


def test_two_likely_unit_columns_are_asked_about(read):
    with pytest.raises(InputError, match=r"'machine', 'Device ID'.*--unit"):
        read("machine,Device ID,time,x\na,b,1,2\n")


def test_shuffled_lives_of_one_unit_ask_for_a_run_column(read):
    times = [*range(1, 30)] * 2
    random.Random(0).shuffle(times)
    with pytest.raises(InputError, match="--run"):
        read(table("unit,time,x", [("a", time, 0.5) for time in times]))


def test_whole_second_stamps_keep_all_their_rows_in_order(read):
    rows = [("a", 1710511500 + at // 3, at) for at in range(9)]
    assert read(table("unit,time,x", rows)).runs[0].values[:, 0].tolist() == [*range(9)]


@pytest.mark.parametrize(
    ("title", "cells", "layout"),
    [
        ("failed", "0,1,0,0", {}),
        ("Failure", ",x,,", {}),
        ("censored", "false,false,true,true", {}),
        ("status", "running,failed,running,running", {"failed": "status"}),
    ],
)
def test_a_column_says_which_units_have_not_failed(read, title, cells, layout):
    text = "".join(
        f"{row},{cell}\n" for row, cell in zip(CLEAN.split(), [title, *cells.split(",")], strict=True)
    )
    recording = read(text, **layout)
    assert [run.finished for run in recording.runs] == [True, False]
    assert recording.channels == ("temp", "speed")


def test_only_the_last_run_of_a_unit_named_unfinished_is(read):
    recording = read("unit,run,x\na,1,5\na,2,6\nb,1,7\n", unfinished=("a",))
    assert [run.finished for run in recording.runs] == [True, False, True]


def test_named_channels_come_in_their_order_and_spelling(read):
    recording = read(CLEAN.replace("speed", "SPEED "), channels=("speed", "temp"))
    assert recording.channels == ("speed", "temp")
    assert recording.runs[0].values[0].tolist() == [1200, 20.5]


def test_remembered_columns_are_used_where_present_and_not_missed_where_absent(read):
    remembered = {"remembered_unit": "serial", "remembered_time": "flight"}
    assert outline(read("serial,flight,x\ns,7,1\n", **remembered)) == [("s", [7])]
    assert outline(read("unit,time,x\ns,7,1\n", **remembered)) == [("s", [7])]


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ({"unit": "serial"}, "no column 'serial'. It has 'unit', 'time'.*--unit"),
        ({"channels": ("temp", "flow", "oil")}, "no column 'flow', 'oil'"),
        ({"channels": ("unit",)}, "text such as 'a'"),
        ({"unfinished": ("c",)}, "no unit 'c'"),
        ({"failed": "speed"}, "line 2: '1200'"),
        ({"task": "0"}, "--task does not apply"),
        ({"table": "Sheet1"}, "single table"),
        ({"encoding": "klingon"}, "unknown"),
    ],
)
def test_a_flag_that_fits_nothing_is_refused(read, layout, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN, **layout)


@pytest.mark.parametrize(
    ("last", "finished"), [("Failed", [True, False]), ("running", [True, True]), ("idle", [True, True])]
)
def test_a_column_of_running_and_failed_is_known_by_its_words(read, last, finished):
    recording = read(f"unit,time,x,Status\na,1,5,running\na,2,6,{last}\nb,1,5,running\nb,2,7,running\n")
    assert [run.finished for run in recording.runs] == finished


def test_units_that_overlap_only_in_pairs_get_their_column_suggested(read):
    rows = [
        f"P-{unit},{1_700_000_000 + 3600 * (5 * unit + hour)},{hour}.5"
        for unit in range(12)
        for hour in range(10)
    ]
    with pytest.raises(InputError, match="add --unit 'Pump'"):
        read("\n".join(["Pump,time,x", *rows]))
