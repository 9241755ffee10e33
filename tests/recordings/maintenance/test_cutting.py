import numpy as np
import pytest

from stepwatch import InputError
from tests.recordings.maintenance.plant import day, history, hours, pump, stamp

RUNS = [(0, 1210, 1), (1260, 2410, 0.5), (2430, 3500, 0.3)]
TRUE = [(0, 1210, True), (1260, 2410, False), (2430, 3500, False)]


def log(*entries):
    return "unit,time,event\n" + "".join(f"P1,{time},{event}\n" for time, event in entries)


@pytest.mark.parametrize("weekends", [False, True])
@pytest.mark.parametrize("down", ["missing", "off"])
@pytest.mark.parametrize(("written", "late"), [(stamp, 0), (stamp, -6), (stamp, 60), (day, 0), (day, 48)])
def test_runs_end_where_the_machine_stopped_though_the_log_is_a_little_off(
    cut, down, weekends, written, late
):
    entries = log((written(1210 + late), "failure"), (written(2410 + late), "planned replacement"))
    assert hours(cut(history(pump("P1", RUNS, down, weekends)), entries).runs) == TRUE


@pytest.mark.parametrize("late", [-12, 0, 40])
def test_without_any_downtime_the_cut_is_where_the_wear_is_undone(cut, late):
    runs = cut(history(pump("P1", [(0, 1000, 1), (1001, 2000, 0.2)])), log((day(1000 + late), "failed"))).runs
    assert hours(runs) == [(0, 1000, True), (1001, 2000, False)]


def test_where_the_readings_show_nothing_the_log_is_believed(cut):
    readings = history(pump("P1", [(0, 2000, 0)], weekends=True))
    assert hours(cut(readings, log((stamp(1065), "overhaul"))).runs)[0] == (0, 1065, False)
    first, second = hours(cut(readings, log((day(1065), "overhaul"))).runs)
    assert (first[1], second[0]) == (1055, 1080)


def test_a_day_is_a_whole_day_in_any_time_zone(cut):
    readings = history(pump("P1", [(0, 2000, 0)]))
    first, second = hours(cut(readings, log((day(1065), "overhaul")), timezone="Europe/Berlin").runs)
    assert (first[1], second[0]) == (1054, 1079)


def test_running_without_load_is_downtime_though_the_log_is_late(cut):
    level = np.r_[np.linspace(100, 105, 1000), np.full(40, 60), np.linspace(100, 101, 500)]
    rows = "".join(f"P1,{stamp(hour)},{value},{value},{value}\n" for hour, value in enumerate(level))
    assert hours(cut(history(rows), log((day(1035), "failure"))).runs) == [
        (0, 999, True),
        (1040, 1539, False),
    ]


def test_trials_during_a_repair_are_in_no_run(cut):
    recording = cut(history(pump("P1", RUNS[:2], "trial")), log((stamp(1210), "failure")))
    assert hours(recording.runs) == TRUE[:2]


@pytest.mark.parametrize(
    "entries",
    [
        log((stamp(1210), "failure"), (stamp(1400), "repair")),
        log((stamp(1400), "back in service"), (stamp(1210), "breakdown"), (stamp(1210), "breakdown")),
        f"unit,start,end,event\nP1,{stamp(1210)},{stamp(1400)},failure\n",
    ],
)
def test_a_failure_and_its_repair_are_one_stop(cut, entries):
    recording = cut(history(pump("P1", [(0, 1210, 1), (1400, 2400, 0.2)], "trial")), entries)
    assert hours(recording.runs) == [(0, 1210, True), (1400, 2400, False)]


@pytest.mark.parametrize("when", [stamp(1210), stamp(1205), day(1210), day(1250)])
def test_a_history_may_end_with_its_failure(cut, when):
    assert hours(cut(history(pump("P1", RUNS[:1])), log((when, "failure"))).runs) == TRUE[:1]


def test_each_sample_is_in_one_run_or_between_two(cut):
    readings = history(pump("P1", RUNS, "off"), pump("P2", RUNS[:1]))
    recording = cut(readings, log((day(1210), "failure"), (day(2410), "service")))
    rows = np.concatenate([run.rows for run in (*recording.runs, *recording.between)])
    assert sorted(rows) == list(range(readings.count("\n") - 1))
    assert hours(recording.runs) == [*TRUE, (0, 1210, False)]


@pytest.mark.parametrize("hour", [-2000, 1500])
def test_an_entry_outside_the_history_is_passed_over_and_named(cut, caplog, hour):
    assert hours(cut(history(pump("P1", RUNS[:1])), log((day(hour), "failure"))).runs) == [(0, 1210, False)]
    assert f"line 2: 'failure' at {day(hour)} is outside the history of 'P1', 2024-01-01 to" in caplog.text


def test_a_failure_long_after_the_readings_broke_off_is_not_taken_for_their_end(cut, caplog):
    runs = cut(history(pump("P1", [(0, 1000, 0.3), (3000, 4000, 0.3)])), log((day(2900), "failure"))).runs
    assert hours(runs) == [(0, 1000, False), (3000, 4000, False)]
    assert "counts as unfinished" in caplog.text


def test_a_counter_is_cut_too_unless_it_starts_again(cut):
    rows = [f"P1,{cycle},{(cycle - 1) % 100}\n" for cycle in range(1, 251)]
    runs = cut("unit,cycle,wear\n" + "".join(rows), log((100, "failure"), (203, "failure"))).runs
    assert [(run.times[-1], run.finished) for run in runs] == [(100, True), (200, True), (250, False)]
    with pytest.raises(InputError, match="starts again"):
        cut("unit,cycle,wear\n" + "".join(rows * 2), log((100, "failure")))
    with pytest.raises(InputError, match="the history has no dates"):
        cut("unit,cycle,wear\n" + "".join(rows), log((day(0), "failure")))
