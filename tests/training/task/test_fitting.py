from dataclasses import replace

import numpy as np
import pytest
import torch

from stepwatch import Monitor
from stepwatch.scoring.playback import play
from stepwatch_training.checkpoint import Checkpoint
from stepwatch_training.data.dataset import TrainingOptions, prepare
from stepwatch_training.data.steps import resampled
from stepwatch_training.demo.simulation import arm_episodes
from stepwatch_training.pipeline import train
from stepwatch_training.recipe import changed, load_recipe
from stepwatch_training.task import trials
from stepwatch_training.task.route import ELAPSED
from stepwatch_training.task.streams import encode, follow, remember, sense


@torch.no_grad()
def test_the_shipped_step_computes_what_training_unrolls(arm_model, task_runs):
    checkpoint = Checkpoint.load(arm_model / "checkpoint.pt")
    tracker = checkpoint.tracker
    samples = resampled(trials.slowed(task_runs.runs[0]).run, checkpoint.manifest.period).values
    z, theta = encode(checkpoint.encoder, samples[None])
    state, stepped, no = torch.zeros(1, tracker.state_size), [], torch.zeros(1)
    for step, sample in enumerate(torch.from_numpy(samples).split(1)):
        estimates, *_, state = tracker(sample, z[:, step], theta[:, step], no, no, 0 * sample, no, no, state)
        stepped.append(estimates[0, :4])
    sensed = sense(tracker, checkpoint.encoder, samples[None])
    followed = follow(tracker, sensed)
    hidden = remember(tracker, sensed, followed)
    expected = tracker.head(hidden[:, 0], followed.sums[:, 0, ELAPSED, None], followed.belief[:, 0])
    torch.testing.assert_close(torch.stack(stepped), expected[:, :4].clamp(0, 1), atol=1e-4, rtol=0)


def sparse(run, every):
    return replace(run, times=run.times[::every], values=run.values[::every], rows=run.rows[::every])


def gappy(run):
    return replace(
        run, values=np.where(np.random.default_rng(0).random(run.values.shape) < 0.05, np.nan, run.values)
    )


@pytest.mark.parametrize(
    ("episodes", "spoil", "clock"),
    [
        (1, lambda run: run, None),
        (4, lambda run: sparse(run, 25), None),
        (4, gappy, None),
        (4, lambda run: replace(run, times=np.arange(1.0, len(run.times) + 1)), "counter"),
    ],
    ids=["one episode", "a dozen samples each", "gaps", "no times"],
)
def test_poor_recordings_still_give_a_model_that_runs(tmp_path, episodes, spoil, clock):
    recording = arm_episodes(episodes, seed=0)
    recording = replace(recording, runs=tuple(map(spoil, recording.runs)))
    recipe = changed(load_recipe("task"), {"effort": 0.001, "tracker": {"batch": 2}})
    manifest = train(
        prepare(recording, TrainingOptions("task", clock)), recipe, tmp_path / "model", report=False
    )
    assert any(notice.startswith(f"Only {episodes} ") for notice in manifest.validation.notices)
    (readings,) = play(Monitor.load(tmp_path / "model"), recording.runs[:1])
    assert all(0 <= r.progress <= 1 and r.status != "unfamiliar" for r in readings)


def test_a_refit_learns_anew_and_keeps_what_was_judged(tmp_path):
    dataset, fits = prepare(arm_episodes(6, seed=0), TrainingOptions()), {}
    for refit in (False, True):
        recipe = changed(load_recipe("task"), {"effort": 0.001, "refit": refit, "tracker": {"batch": 2}})
        train(dataset, recipe, tmp_path / str(refit))
        fits[refit] = Checkpoint.load(tmp_path / str(refit) / "checkpoint.pt")
    first, second = (fit.tracker.head for fit in fits.values())
    assert not torch.equal(first.top[0].weight, second.top[0].weight)
    assert torch.equal(first.readout, second.readout)
    assert torch.equal(fits[False].encoder.scaler.high, fits[True].encoder.scaler.high)
    assert fits[False].manifest.phases == fits[True].manifest.phases
    assert fits[False].manifest.validation.figures == fits[True].manifest.validation.figures
