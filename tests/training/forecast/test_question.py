import re

import numpy as np
import pytest

from stepwatch import InputError
from stepwatch_training.forecast.question import MOST_LEADS, pose
from tests.training.forecast.signals import noisy_waves, recording_of, run_of

COUNTED = recording_of(run_of(noisy_waves(400)))
HOURLY = recording_of(run_of(noisy_waves(1000), times=1.7e9 + 3600 * np.arange(1000)), dated=True)


@pytest.mark.parametrize(("ahead", "steps"), [("2d", 48), ("12 h", 12), ("7200", 2), ("1h", 1), (None, 50)])
def test_ahead_is_read_on_the_recordings_clock(ahead, steps):
    assert pose(HOURLY, ahead, False).leads.tolist() == list(range(1, steps + 1))


def test_less_than_a_step_ahead_is_refused_and_not_rounded_up():
    with pytest.raises(InputError, match=r"--ahead is 24 s, less than one step.*24h"):
        pose(HOURLY, "24", False)


def test_a_far_forecast_has_few_rows_at_even_steps_and_still_gets_there():
    leads = pose(HOURLY, "175h", False).leads
    assert (len(leads) <= MOST_LEADS, leads[-1], set(np.diff(leads))) == (True, 175, {2})


@pytest.mark.parametrize("ahead", ["0", "-3", "nan", "inf", "soon", "", "9" * 400, "3h"])
def test_a_senseless_ahead_is_refused(ahead):
    with pytest.raises(InputError, match="--ahead is"):
        pose(COUNTED, ahead, False)


@pytest.mark.parametrize("recording", [COUNTED, HOURLY])
def test_the_limit_that_a_refusal_names_is_accepted(recording):
    with pytest.raises(InputError, match="further than") as refusal:
        pose(recording, "99999999", False)
    limit = re.search(r"at most (\S+),", str(refusal.value))[1]
    assert pose(recording, limit, False).leads[-1] > len(recording.runs[0].times) / 6


@pytest.mark.parametrize(
    ("runs", "message"),
    [
        ([run_of(noisy_waves(20))], "Record more"),
        ([run_of(noisy_waves(100), times=np.zeros(100))], "time does not move"),
        ([run_of(noisy_waves(100), times=np.arange(100) // 2 * 1000 + np.arange(100) % 2)], "too short"),
    ],
)
def test_too_little_to_learn_from_is_refused_before_training(runs, message):
    with pytest.raises(InputError, match=message):
        pose(recording_of(*runs), None, False)


@pytest.mark.parametrize(("running", "carried_on"), [((), [1, 2]), ((2,), [2]), ((0,), [1, 2])])
def test_each_units_last_run_is_carried_on_unless_it_is_known_to_be_over(running, carried_on):
    runs = [run_of(noisy_waves(100), unit=unit, finished=at not in running) for at, unit in enumerate("aab")]
    assert pose(recording_of(*runs), None, False).open_runs == carried_on


def test_a_glitch_is_pointed_out():
    values = noisy_waves(400)
    values[300, 1] = -9999
    (notice,) = pose(recording_of(run_of(values)), None, False).notices
    assert "'pressure'" in notice
    assert not pose(COUNTED, None, False).notices


@pytest.mark.parametrize(
    "ticks",
    [*(np.flatnonzero(np.arange(1000) % every != 2) for every in (5, 100)), np.arange(1000) // 2],
    ids=["a fifth lost", "a few lost", "two rows at each time"],
)
def test_steps_fall_on_the_times_of_the_samples(ticks):
    question = pose(recording_of(run_of(noisy_waves(len(ticks)), times=ticks / 10)), "1s", False)
    assert (question.period, question.leads[-1], len(question.series)) == (0.1, 10, ticks[-1] + 1)


def test_long_runs_that_silences_cut_to_pieces_are_refused_with_that_cause():
    runs = [run_of(noisy_waves(200), times=gap * np.arange(200)) for gap in (2, 2, 60)]
    with pytest.raises(InputError, match="each silence of over 40 s"):
        pose(recording_of(*runs), None, False)
