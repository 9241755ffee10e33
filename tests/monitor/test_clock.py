import numpy as np
import pytest

from stepwatch.monitor.clock import between, steps_until
from stepwatch.monitor.unit_state import UnitState


def shares(times, period=1.0):
    state = UnitState("u")
    found = []
    for time in times:
        last, state.time = state.time, time
        found.append(steps_until(state, last, period))
    return found


def test_a_fast_stream_steps_once_a_period():
    assert shares([0, 0.4, 0.8, 1.2, 1.6, 2.0]) == [[1], [], [], [pytest.approx(0.5)], [], [1]]


def test_a_slow_stream_steps_several_times_a_sample():
    assert shares([0, 4]) == [[1], [0.25, 0.5, 0.75, 1]]


def test_rounded_timestamps_neither_add_nor_drop_a_step():
    times = np.arange(30_000, dtype=np.float32) / 30
    assert [len(each) for each in shares(times.tolist(), period=0.1)] == [1, 0, 0] * 10_000


@pytest.mark.parametrize("jump", [1e9, -1e9, 25])
def test_a_clock_that_jumps_makes_one_step_and_goes_on(jump):
    assert shares([0, jump, jump + 0.5, jump + 1]) == [[1], [1], [], [1]]


def test_a_repeated_time_makes_no_step():
    assert shares([0, 0, 1, 1]) == [[1], [], [1], []]


@pytest.mark.parametrize(("share", "expected"), [(0.25, [1, 4, 1, np.nan]), (1, [4, 4, np.nan, np.nan])])
def test_a_missing_value_spreads_neither_to_the_next_sample_nor_over_a_gap(share, expected):
    last, now = np.array([[0, np.nan, 1, np.nan]], np.float32), np.array([[4, 4, np.nan, np.nan]], np.float32)
    np.testing.assert_array_equal(between(last, now, np.array([share], np.float32)), [expected])
