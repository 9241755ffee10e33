"""Training on fleets as they really come."""

from dataclasses import replace

import numpy as np
import pytest

from stepwatch import Monitor
from stepwatch.scoring.playback import play
from stepwatch_training.data.dataset import TrainingOptions, prepare
from stepwatch_training.data.steps import part
from stepwatch_training.pipeline import train
from stepwatch_training.recipe import changed, load_recipe
from tests.training.runs import recording_of, run_of, wearing

BRIEF = changed(load_recipe("wear", "quick"), {"effort": 0.08})


@pytest.fixture
def trained(tmp_path):
    def on(runs, dated=False):
        return train(
            prepare(recording_of(runs, dated), TrainingOptions()), BRIEF, tmp_path / "model", report=False
        )

    return on


@pytest.mark.parametrize(("units", "life"), [(25, 50), (4, 50_000)])
def test_short_and_long_lives_beat_age_alone(trained, units, life):
    manifest = trained(wearing(units, life))
    assert manifest.validation.fit
    assert (manifest.modes, manifest.failure_modes) == (1, ())


def test_units_that_have_not_failed_do_not_teach_an_early_end(trained, tmp_path):
    running = [
        replace(part(run, 0, 30), unit=f"{run.unit}+", finished=False) for run in wearing(40, 100, seed=1)
    ]
    manifest = trained(wearing(12, 100) + running)
    (readings,) = play(Monitor.load(tmp_path / "model"), [part(wearing(1, 100, seed=2)[0], 0, 30)])
    assert manifest.validation.fit
    assert readings[-1].remaining > 0.8 * manifest.horizon


def test_glitches_gaps_and_a_constant_channel_on_dated_rows_do_no_harm(trained):
    random, runs = np.random.default_rng(0), []
    for run in wearing(20, 100):
        values = np.c_[run.values, np.full(len(run.values), 7)]
        values[:, :4][random.random(run.values.shape) < 0.01] = 65535
        values[random.random(values.shape) < 0.03] = np.nan
        runs.append(run_of(values, run.unit, times=1.7e9 + 3600 * run.times))
    manifest = trained(runs, dated=True)
    assert manifest.validation.fit
    assert (manifest.clock, manifest.channels) == ("seconds", ("c0", "c1", "c2", "c3"))


def test_sensors_that_show_no_wear_are_said_to_be_no_better_than_age(trained):
    validation = trained(wearing(25, 100, wear=0)).validation
    assert not validation.fit
    assert "no better than age alone" in validation.verdict


def test_a_single_life_trains_and_says_that_it_is_untested(trained):
    validation = trained(wearing(1, 100)).validation
    assert not validation.fit
    assert validation.verdict.startswith("Not tested")
