from dataclasses import replace

import numpy as np
import pytest

from stepwatch import InputError
from stepwatch.recordings import Recording, Run, read_recording
from stepwatch_training.data.channel_selection import choose_channels
from tests.needs import real_data

LIVES = (160, 201, 143, 250)


def fleet(column, name="x", irregular=False):
    """A noisy sensor beside `column(times, unit, random)`."""
    random, runs, start = np.random.default_rng(0), [], 0
    for unit, life in enumerate(LIVES):
        times = np.cumsum(random.uniform(0.5, 9, life) if irregular else np.ones(life))
        values = np.column_stack([times / 99 + random.normal(size=life), column(times, unit, random)])
        runs.append(Run(str(unit), times, values.astype(np.float32), start + np.arange(life)))
        start += life
    return Recording("table", ("sensor", name), tuple(runs), "unit", "time")


USELESS = {
    "empty": lambda t, unit, _: t * np.nan,
    "constant": lambda t, unit, _: np.where(t < 9, np.nan, 3),
    "constant per unit": lambda t, unit, _: t * 0 + t[-1],
    "remaining": lambda t, unit, _: t[-1] - t,
    "capped": lambda t, unit, _: np.minimum(t[-1] - t, 125),
    "capped, of runs cut short": lambda t, unit, _: np.minimum(t[-1] - t + 150 * (unit == 0) + 9 * unit, 125),
    "with gaps": lambda t, unit, random: np.where(random.random(len(t)) < 0.2, np.nan, t[-1] - t),
    "in whole weeks": lambda t, unit, _: (t[-1] - t) // 70,
    "logarithm": lambda t, unit, _: np.log1p(t[-1] - t),
    "percent of life": lambda t, unit, _: np.round(100 * t / t[-1]),
    "health index": lambda t, unit, _: 1 - ((t - t[0]) / (t[-1] - t[0])) ** 3,
    "fails soon": lambda t, unit, _: t[-1] - t <= 30,
    "last row": lambda t, unit, _: t == t[-1],
    "row counter": lambda t, unit, _: np.arange(len(t)) + 1000 * unit,
    "time in hours": lambda t, unit, _: np.round(t / 60, 2),
    "unix time": lambda t, unit, _: 1.7e9 + 1e6 * unit + 10 * t,
}
REAL = {
    "slow drift with little noise": lambda t, unit, random: t / 100 + random.normal(0, 0.02, len(t)),
    "wear that only grows": lambda t, unit, random: np.cumsum(random.exponential(size=len(t))),
    "coarse gauge": lambda t, unit, _: np.floor((t / t[-1]) ** (2 + unit) * 4),
    "switch thrown once": lambda t, unit, _: t > t[-1] * (0.3 + 0.1 * unit),
    "stuck in all runs but one": lambda t, unit, random: random.normal(size=len(t)) * (unit == 0),
}


@pytest.mark.parametrize("irregular", [False, True])
@pytest.mark.parametrize("kind", USELESS)
def test_a_column_that_is_no_measurement_is_left_out_with_a_notice(kind, irregular):
    recording = fleet(USELESS[kind], irregular=irregular)
    chosen, (notice,) = choose_channels(recording, named=False)
    assert chosen.channels == ("sensor",)
    assert np.array_equal(chosen.runs[1].values, recording.runs[1].values[:, :1])
    assert notice.startswith("Left out 'x'")


@pytest.mark.parametrize("kind", REAL)
def test_a_measurement_that_follows_age_is_kept(kind):
    chosen, notices = choose_channels(fleet(REAL[kind]), named=False)
    assert (chosen.channels, notices) == (("sensor", "x"), [])


def test_an_estimate_of_remaining_life_is_known_by_its_name():
    recording = fleet(lambda t, unit, random: t[-1] - t + random.normal(0, 9, len(t)), name="RUL (days)")
    assert choose_channels(recording, named=False)[0].channels == ("sensor",)


def test_a_row_number_is_found_after_the_rows_were_sorted():
    recording = fleet(USELESS["empty"])
    runs = [replace(run, rows=np.random.default_rng(0).permutation(run.rows)) for run in recording.runs]
    for run in runs:
        run.values[:, 1] = run.rows + 1
    assert choose_channels(replace(recording, runs=tuple(runs)), named=False)[0].channels == ("sensor",)


def test_a_doubtful_channel_that_the_user_named_stays_with_a_notice():
    chosen, (notice,) = choose_channels(fleet(USELESS["remaining"]), named=True)
    assert chosen.channels == ("sensor", "x")
    assert "gives the answer away" in notice


def test_a_named_channel_with_nothing_in_it_still_goes():
    assert choose_channels(fleet(USELESS["empty"]), named=True)[0].channels == ("sensor",)


def test_a_recording_with_nothing_to_learn_from_is_refused():
    recording = fleet(USELESS["remaining"])
    for run in recording.runs:
        run.values[:, 0] = 1
    with pytest.raises(InputError, match="no channel is left"):
        choose_channels(recording, named=False)


@pytest.mark.parametrize(
    ("name", "left_out"),
    [
        ("cmapss/train_FD001.txt.gz", "setting3 sensor1 sensor5 sensor10 sensor16 sensor18 sensor19"),
        ("cmapss/train_FD004.txt.gz", ""),
        ("femto_bearings/features.csv", "snapshot condition"),
        ("robots/cr5-banana", ""),
        ("robots/g1-bottle", ""),
        ("robots/so101-pickplace", ""),
    ],
)
def test_no_real_sensor_or_joint_that_moves_is_left_out(name, left_out):
    recording = read_recording(real_data(name))
    kept = choose_channels(recording, named=False)[0].channels
    assert [channel for channel in recording.channels if channel not in kept] == left_out.split()
