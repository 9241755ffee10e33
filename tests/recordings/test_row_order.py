"""Where the time goes back, the rows or the clock are at fault, and the reader says which."""

import numpy as np
import pytest

from tests.clocks import STEP, SUMMER_ENDS, TROUBLES, WINTER

ROWS = 60


def table(times, values=None):
    rows = zip(times, values or range(len(times)), strict=True)
    return "unit,time,x\n" + "".join(f"a,{time},{value}.5\n" for time, value in rows)


def order(recording):
    return [run.values[:, 0].astype(int).tolist() for run in recording.runs]


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("trouble", TROUBLES)
def test_rows_keep_their_order_and_their_pace_when_the_clock_is_at_fault(read, caplog, trouble, newest_first):
    way = -1 if newest_first else 1
    recording = read(table(TROUBLES[trouble](ROWS, 40)[::way], range(ROWS)[::way]))
    assert order(recording) == [[*range(ROWS)]]
    assert len(set(np.diff(recording.runs[0].times).round(3))) == 1
    assert "keep their order" in caplog.text


@pytest.mark.parametrize("by_tag", [False, True])
@pytest.mark.parametrize("trouble", TROUBLES)
def test_so_do_those_of_a_long_form(read, trouble, by_tag):
    rows = [(tag, time, x) for x, time in enumerate(TROUBLES[trouble](ROWS, 40)) for tag in "ab"]
    rows = sorted(rows, key=lambda row: row[0]) if by_tag else rows
    recording = read("tag,time,value\n" + "".join(f"{tag},{time},{x}\n" for tag, time, x in rows))
    assert recording.runs[0].values.tolist() == [[x, x] for x in range(ROWS)]


def test_rows_from_before_the_clock_was_set_come_just_before_the_others(read):
    (run,) = read(table([8, 608, *range(WINTER, WINTER + 5 * STEP, STEP)])).runs
    assert run.times.tolist() == [*range(WINTER - 2 * STEP, WINTER + 5 * STEP, STEP)]


def test_a_clock_that_is_put_back_a_little_is_carried_on(read):
    assert order(read(table([WINTER + STEP * (at - 3.4 * (at >= 30)) for at in range(ROWS)]))) == [
        [*range(ROWS)]
    ]


@pytest.mark.parametrize(
    "places",
    [
        [*range(30, 60), *range(30)],
        [*range(20, 38), *range(18), *range(40, 58)],
        [*range(10), *range(11, 40), 10, *range(40, 60)],
        [*range(10), 40, *range(11, 40), 10, *range(41, 60)],
        [*range(40), *range(35, 60)],
    ],
    ids=["exports swapped", "with gaps between", "one row late", "two swapped", "exports overlap"],
)
def test_rows_that_are_merely_out_of_order_are_sorted_with_a_notice(read, caplog, places):
    assert order(read(table([WINTER + STEP * place for place in places], places))) == [sorted(places)]
    assert "sorted by time" in caplog.text


def test_a_coarse_sensor_that_repeats_itself_as_summer_time_ends_is_no_overlap_of_exports(read, caplog):
    values = [*range(40), 34, *range(41, ROWS)]
    assert order(read(table(TROUBLES["summer time"](ROWS, 40), values))) == [values]
    assert "summer time ended" in caplog.text


@pytest.mark.parametrize("wrong", [[0], [0, 0, 0], [*range(1, 21)], [9999]])
def test_a_count_that_is_wrong_for_a_while_and_then_goes_on_is_one_run(read, wrong):
    assert order(read(table([*range(1, 31), *wrong, *range(31 + len(wrong), 61)]))) == [[*range(ROWS)]]


def test_a_count_that_starts_from_nothing_begins_a_run_wherever_it_stood(read):
    recording = read(table([*range(5000, 5030), *range(1, 31)]))
    assert order(recording) == [[*range(30)], [*range(30, 60)]]
    assert [run.restarted for run in recording.runs] == [False, True]


@pytest.mark.parametrize("step", [600, 3600])
def test_a_time_zone_gives_the_true_times_of_the_hour_that_comes_twice(read, step):
    true = np.arange(SUMMER_ENDS - 4 * 3600, SUMMER_ENDS, step)
    shown = (true + np.where(true < SUMMER_ENDS - 2 * 3600, 7200, 3600)).astype("datetime64[s]")
    recording = read(table(shown), timezone="Europe/Berlin")
    assert recording.as_written()[0].times.tolist() == recording.runs[0].times.tolist() == true.tolist()


def test_a_date_that_names_its_zone_keeps_it(read):
    assert read(table(["2025-01-20T06:00Z"]), timezone="Asia/Tokyo").runs[0].times.tolist() == [WINTER]
