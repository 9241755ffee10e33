"""Encode, roll forward, decode: the forecast as the STEP paper makes it."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import nn

from stepwatch.arrays import Floats, Integers
from stepwatch_training.data.steps import Steps
from stepwatch_training.encoder.fitting import fit_encoder
from stepwatch_training.encoder.network import Encoder
from stepwatch_training.encoder.scaling import fit_scaler
from stepwatch_training.forecast.dynamics import Dynamics, fit_dynamics
from stepwatch_training.forecast.series import Series
from stepwatch_training.recipe import Recipe

FEWEST_STEPS = 3  # of a run, to draw a triplet from it


@dataclass(frozen=True)
class Rollout:
    encoder: Encoder
    dynamics: Dynamics
    decoder: nn.Module

    @torch.no_grad()
    def __call__(self, steps: Steps, origins: Integers, leads: Integers) -> Floats:
        """The channels `leads` steps after each origin (origins, leads, channels), from its window."""
        scaler = self.encoder.scaler
        windows = torch.from_numpy(steps.values[steps.windows(origins, self.encoder.window)])
        # A trend leaves the range that the encoder knows, and the edge is nearer the truth than a bridge is.
        z = self.encoder(windows.clamp(scaler.low, scaler.high)).z
        newest = [self.decoder(latents)[:, -1].clone() for latents in self.dynamics.at(z, leads).unbind(1)]
        values = (scaler.offset + torch.stack(newest, dim=1) / scaler.gain).clamp(scaler.low, scaler.high)
        return values.where(scaler.gain > 0, windows[:, -1:]).numpy()  # what never varied in training stays


def fit_rollout(series: Series, ahead: int, recipe: Recipe, seed: int) -> Rollout:
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    random = np.random.default_rng(seed)
    runs = tuple(run for run in series.runs if len(run.times) >= FEWEST_STEPS)
    if not any(run.finished for run in runs):  # the end of what is known then stands in for the end
        runs = tuple(replace(run, finished=True) for run in runs)
    series = Series(runs)
    steps = series.steps
    # The modes to come are not known, so a forecast cannot be scaled within them.
    scaling = "standard" if recipe.network.scaling == "per_mode" else recipe.network.scaling
    encoder, decoder, _ = fit_encoder(steps, fit_scaler(steps, scaling, False, random), recipe, random)
    return Rollout(encoder, fit_dynamics(series, encoder.encode(steps).z, ahead, recipe, random), decoder)
