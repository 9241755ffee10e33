"""Trains and scores one case. Each scored life gets numbers of its own, so that folds can be pooled."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import torch

from benchmarks.life import baselines
from benchmarks.life.fleets import Case, divided, fleet, horizon_of
from stepwatch import Monitor
from stepwatch.arrays import Doubles
from stepwatch_training.data.channel_selection import only_channels
from stepwatch_training.data.dataset import TrainingOptions, prepare
from stepwatch_training.pipeline import train_encoder, train_tracker
from stepwatch_training.recipe import Recipe, changed
from stepwatch_training.tracking.model_kind import EncoderFit
from stepwatch_training.wear.lives import played

Scores = dict[str, list[float]]


def stepwatch(data: Path, case: Case, recipe: Recipe, reads: Sequence[str] | None = None) -> Scores:
    """The exported model, played through the Monitor. Where it gives no number, age alone stands in."""
    recording = fleet(data, case.fleet)
    fitted = _encoder(data, case, recipe)
    torch.manual_seed(0)  # so that no result depends on what ran before it
    changes = {"tracker": {"reads": reads}} if reads else {}
    trained = train_tracker(
        replace(fitted, recipe=changed(fitted.recipe, changes), random=np.random.default_rng(0))
    )
    scored = only_channels(replace(recording, runs=divided(recording, case)[1]), fitted.spec.channels).runs
    lives = played(Monitor(trained.model), scored, [0.0] * len(scored))
    held = [(life.low <= life.truth) & (life.truth <= life.high) for life in lives]
    near = [life.truth < fitted.spec.horizon for life in lives]
    return {
        "squares": _squares([life.remaining for life in lives], horizon_of(recording)),
        "held": [each.mean() for each in held],
        "held near": [each[rows].mean() for each, rows in zip(held, near, strict=True)],
        "unfamiliar": [np.isnan(life.low).mean() for life in lives],
        "fit": [float(trained.tracker_fit.validation.fit)],
        "weights": trained.tracker_fit.tracker.weights[:, 0].tolist(),
        "kilobytes": [sum(map(len, trained.graphs.values())) / 1000],
    }


def baseline(data: Path, case: Case, name: str) -> Scores:
    recording = fleet(data, case.fleet)
    training, scored = ([run.values for run in runs if run.finished] for runs in divided(recording, case))
    method, horizon = (
        {"trees": baselines.trees, "age alone": baselines.age_alone}[name],
        horizon_of(recording),
    )
    return {"squares": _squares(method(training, scored, horizon), horizon)}


@lru_cache(maxsize=1)
def _encoder(data: Path, case: Case, recipe: Recipe) -> EncoderFit:
    recording = fleet(data, case.fleet)
    training = replace(recording, runs=tuple(divided(recording, case)[0]))
    return train_encoder(prepare(training, TrainingOptions("wear", horizon=horizon_of(recording))), recipe)[0]


def _squares(estimates: Sequence[Doubles], horizon: int) -> list[float]:
    return [float(np.mean((each - baselines.truth(len(each), horizon)) ** 2)) for each in estimates]
