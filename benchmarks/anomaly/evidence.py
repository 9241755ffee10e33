"""The same detector fed with other evidence: the STEP latent, and what the decoder cannot reconstruct."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from benchmarks.anomaly.protocols import confusion, fold_of, outcome, skab
from benchmarks.anomaly.shipped import with_channels
from stepwatch.arrays import Flags
from stepwatch.recordings import Recording, Run
from stepwatch_training.anomaly.conditions import named_conditions
from stepwatch_training.anomaly.fitting import fit_detector, followed
from stepwatch_training.data.dataset import TrainingOptions, prepare
from stepwatch_training.data.steps import Steps
from stepwatch_training.encoder.fitting import fit_encoder
from stepwatch_training.encoder.scaling import fit_scaler
from stepwatch_training.pipeline import window_for
from stepwatch_training.recipe import changed, load_recipe

EVIDENCE = {
    "channels": ("channels",),
    "latent": ("latent",),
    "decoder's residual": ("residual",),
    "all three": ("channels", "latent", "residual"),
}


def lives(data: Path, name: str, fold: int) -> dict[str, Any]:
    found = _alarms(*fold_of(data, name, fold))
    return {evidence: list(map(outcome, alarms)) for evidence, alarms in found.items()}


def pump(data: Path) -> dict[str, Any]:
    fitting, runs, labels = skab(data)
    return {evidence: list(map(confusion, each, labels)) for evidence, each in _alarms(fitting, runs).items()}


@torch.no_grad()
def _columns(steps: Steps, encoder: Any, decoder: torch.nn.Module) -> dict[str, Any]:
    encoding = encoder.encode(steps)
    residual = encoding.scaled - decoder(encoding.z)[:, -1]
    return {"channels": steps.values, "latent": encoding.z.numpy(), "residual": residual.numpy()}


def _alarms(healthy: Recording, held_out: Sequence[Run]) -> dict[str, list[Flags]]:
    """Where `anomaly` is at least 1, with a step for each row."""
    torch.manual_seed(0)
    dataset = prepare(healthy, TrainingOptions(healthy=True, clock="counter", idle="never"))
    random, channels = np.random.default_rng(0), dataset.spec.channels
    recipe = load_recipe("wear")
    recipe = changed(recipe, {"network": {"window": window_for(dataset.spec, recipe)}})
    runs = [*dataset.training, *with_channels(held_out, healthy, channels)]
    known, steps = Steps(dataset.training), Steps(runs)
    scaler = fit_scaler(known, recipe.network.scaling, True, random)
    if scaler.modes == 1:
        recipe = changed(recipe, {"network": {"told_mode": False}, "losses": {"rings": 0}})
    columns = _columns(steps, *fit_encoder(known, scaler, recipe, random)[:2])
    found = {}
    for evidence, kinds in EVIDENCE.items():
        values = np.hstack([columns[kind] for kind in kinds])
        names = [f"column {at}" for at in range(values.shape[1])]
        for at in named_conditions(channels) if "channels" in kinds else ():
            names[at] = channels[at]
        fed = [
            replace(run, values=v) for run, v in zip(runs, np.split(values, steps.starts[1:]), strict=True)
        ]
        detector = fit_detector(fed[: len(dataset.training)], names, None, random).detector
        memories = followed(detector, Steps(fed[len(dataset.training) :]))
        found[evidence] = [detector.score(memory)[0][:, 0].numpy() >= 1 for memory in memories]
    return found
