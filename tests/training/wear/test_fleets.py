"""Training on fleets as they really come."""

from dataclasses import replace

import numpy as np
import pytest

from stepwatch import ModelError, Monitor
from stepwatch.model.folder import read_manifest
from stepwatch.recordings.recording import part
from stepwatch.scoring.playback import play
from stepwatch_training.checkpoint import Checkpoint
from stepwatch_training.commands.export import export
from stepwatch_training.data.dataset import TrainingOptions, prepare
from stepwatch_training.pipeline import train
from stepwatch_training.recipe import changed, load_recipe
from tests.training.runs import recording_of, run_of, wearing

BRIEF = changed(load_recipe("wear"), {"effort": 0.08})


@pytest.fixture
def trained(tmp_path):
    def on(runs, dated=False):
        return train(
            prepare(recording_of(runs, dated), TrainingOptions()), BRIEF, tmp_path / "model", report=False
        )

    return on


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A model of twelve failures, beside forty units that are a third of the way through."""
    running = [
        replace(part(run, 0, 30), unit=f"{run.unit}+", finished=False) for run in wearing(40, 100, seed=1)
    ]
    folder = tmp_path_factory.mktemp("fleet") / "model"
    train(prepare(recording_of(wearing(12, 100) + running), TrainingOptions()), BRIEF, folder, report=False)
    return folder


def test_the_verdict_rests_on_every_failure(folder):
    manifest = read_manifest(folder)
    assert manifest.validation.fit
    assert "each of 12 failures" in manifest.validation.verdict
    assert sorted(manifest.validation.units) == sorted(f"unit-{index}" for index in range(12))
    assert (manifest.modes, manifest.failure_modes) == (1, ())


def test_three_long_lives_beat_age_alone_and_are_too_few_to_prove_it(trained):
    validation = trained(wearing(3, 2000)).validation
    assert validation.figures[0].value < validation.figures[0].baseline / 2
    assert not validation.fit
    assert "too little evidence" in validation.verdict


def test_a_unit_that_lives_ten_times_longer_than_any_still_raises_critical(folder):
    (readings,) = play(Monitor.load(folder), wearing(1, 1400, seed=2))
    raised = [
        at for at, r in enumerate(readings) for e in r.events if (e.type, e.name) == ("alarm", "critical")
    ]
    assert raised
    assert raised[0] > len(readings) / 2


def test_spikes_within_the_familiar_range_hardly_move_the_estimate(folder):
    (run,) = wearing(1, 100, seed=3)
    spiked = replace(run, unit="spiked", values=run.values.copy())
    spiked.values[5::20, :3] += [5, -5, 4]
    clean, glitched = ([r.remaining for r in each] for each in play(Monitor.load(folder), [run, spiked]))
    assert glitched == pytest.approx(clean, abs=3)


def test_the_checkpoint_gives_the_same_graphs_again(folder):
    graphs = Checkpoint.load(folder / "checkpoint.pt").graphs()
    assert graphs == {name: (folder / name).read_bytes() for name in graphs}


def test_a_unit_gets_the_same_readings_whoever_is_stepped_beside_it(folder):
    runs = wearing(19, 100, seed=4)
    assert play(Monitor.load(folder), runs[:1])[0] == play(Monitor.load(folder), runs)[0]


def test_a_training_whose_export_fails_is_kept(trained, tmp_path, monkeypatch, caplog):
    with monkeypatch.context() as patch:
        patch.setattr("stepwatch_export.model.TOLERANCE", -1)
        with pytest.raises(ModelError, match="differs from torch"):
            trained(wearing(1, 100))
    (kept,) = tmp_path.iterdir()
    assert f"stepwatch export {kept} -o {tmp_path / 'model'}" in caplog.text
    export(kept, tmp_path / "model")
    assert Monitor.load(tmp_path / "model").manifest.kind == "wear"


def test_units_that_have_not_failed_do_not_teach_an_early_end(folder):
    (readings,) = play(Monitor.load(folder), [part(wearing(1, 100, seed=2)[0], 0, 30)])
    assert readings[-1].remaining > 0.8 * read_manifest(folder).horizon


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
    assert "First check that runs which have not failed are marked" in validation.verdict
    assert "falls back towards age" in validation.verdict
    assert validation.figures[0].value < 1.1 * validation.figures[0].baseline


def test_a_single_life_trains_and_says_that_it_is_untested(trained):
    validation = trained(wearing(1, 100)).validation
    assert not validation.fit
    assert validation.verdict.startswith("Not tested")
