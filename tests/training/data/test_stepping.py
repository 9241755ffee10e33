"""Stops, warm-ups and averaging: what training finds, and that it takes the very steps of the Monitor."""

from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs

from stepwatch import Monitor
from stepwatch.model.folder import Model
from stepwatch.model.manifest import Idle
from stepwatch.monitor.idle import IdleRule
from stepwatch.recordings import Run
from stepwatch_training.data.dataset import TrainingOptions, prepare
from stepwatch_training.data.stepping import Stepping
from stepwatch_training.data.stops import find_idle
from stepwatch_training.data.timebase import life_period
from stepwatch_training.demo.pumps import CHANNELS, pump_fleet
from tests.monitor.feeding import feed


def off_in(runs, channels):
    rule = IdleRule(find_idle(runs, channels), channels, 1, 1)
    return np.concatenate([rule.off(run.values) for run in runs])


@pytest.mark.parametrize("channels", [CHANNELS, tuple("abcdefg")])
def test_weekends_are_found_whatever_the_channels_are_called(channels):
    (run,) = pump_fleet(1, seed=0).runs
    assert (off_in([run], channels) == (np.arange(len(run.times)) % 168 >= 120)).all()


def test_stops_and_warm_ups_are_not_learned_from():
    dataset = prepare(pump_fleet(2, seed=0), TrainingOptions())
    assert 3600 <= dataset.spec.idle.warm_up <= 5 * 3600
    assert len(dataset.training[0].times) < 12 * 120
    assert dataset.training[0].values[:, 0].min() > 1000
    assert "leaves out 29% of the samples" in dataset.notices[0]


def test_a_pump_that_runs_dry_is_not_off():
    (run,) = pump_fleet(1, seed=0).runs
    dry = run.values[:100] * [name not in ("flow", "pressure") for name in CHANNELS]
    assert not IdleRule(find_idle([run], CHANNELS), CHANNELS, 1, 1).off(dry).any()


def test_a_machine_that_was_quiet_before_it_wore_out_was_not_off():
    random = np.random.default_rng(0)
    values = np.r_[np.ones(900), np.full(100, 50)][:, None] * random.uniform(0.9, 1.1, (1000, 4))
    assert not off_in([Run("u", np.arange(1000.0), values.astype(np.float32), np.arange(1000))], "abcd").any()


def test_running_hours_are_no_channel():
    fleet = pump_fleet(2, seed=0)
    runs = tuple(
        replace(r, values=np.c_[r.values, np.cumsum(r.values[:, 0] > 100, dtype="f4")]) for r in fleet.runs
    )
    recording = replace(fleet, channels=(*CHANNELS, "hours"), runs=runs)
    assert prepare(recording, TrainingOptions()).spec.channels == CHANNELS


@pytest.mark.parametrize(
    ("samples", "sample_period", "clock", "period"),
    [
        ([4000] * 20, 60, "seconds", 60),
        ([281_250] * 8, 60, "seconds", 3600),
        ([31_536_000], 1, "seconds", 7200),
        ([6000], 0.01, "seconds", 0.02),
        ([40_000], 1, "counter", 10),
    ],
)
def test_long_histories_get_a_round_period(samples, sample_period, clock, period):
    assert life_period(samples, sample_period, clock) == pytest.approx(period)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("clock", "period", "sample_period"),
    [("counter", 1, 1), ("counter", 7, 1), ("seconds", 0.1, 0.1), ("seconds", 1, 0.1)],
)
def test_training_takes_the_steps_that_the_monitor_takes(
    wear_model, wear_runs, clock, period, sample_period, seed
):
    random = np.random.default_rng(seed)
    values = np.tile(wear_runs.runs[0].values[:100], (6, 1))
    values[np.repeat(random.random(120) < 0.2, 5)] = 0
    values[random.random(values.shape) < 0.05] = np.nan
    intervals = random.choice([1, 1.01, 2, 0, 15, 400], len(values), p=[0.85, 0.05, 0.04, 0.02, 0.02, 0.02])
    times = np.arange(len(values)) + 1.0 if clock == "counter" else 1.7e9 + sample_period * intervals.cumsum()
    model = Model.load(wear_model)
    idle = Idle({"load": 1, "shaft_speed": 100, "fuel_flow": 10}, 2, warm_up=8 * sample_period)
    timing = {
        "clock": clock,
        "period": period,
        "sample_period": sample_period,
        "averaged": period > sample_period,
    }
    model.manifest = structs.replace(model.manifest, idle=idle, **timing)
    live, encoder = [], model.encoder
    model.encoder = lambda window: live.append(window[0, -1]) or encoder(window=window)

    first, second = Monitor(model), Monitor(model)
    feed(first, values[:303], times=times[:303])
    second.restore("u", first.save("u"))
    feed(second, values[303:], times=times[303:])
    steps = Stepping.of(model.manifest).steps(Run("u", times, values, np.arange(len(values))))
    assert len(live) > 20
    np.testing.assert_array_equal(steps.values, live)
