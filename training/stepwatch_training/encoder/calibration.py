"""Fits the compass to the training runs, which may travel either way round and cross the branch cut."""

import math

import numpy as np
import torch
from scipy.stats import rankdata
from sklearn.isotonic import IsotonicRegression

from stepwatch.arrays import Doubles
from stepwatch.model.manifest import Calibration
from stepwatch_training.encoder.network import MIDWAY, angle

CUTS = 36
ANGLES = 21
WORTH_MOVING = 0.005  # in rank correlation: below this the angle stays the plain one


def calibrate(z: torch.Tensor, share: Doubles) -> Calibration:
    """From latents, and how much of its run was done at each."""
    centres = [MIDWAY + 2 * math.pi * cut / CUTS for cut in range(CUTS)]
    agreement = np.array([rank_correlation(angle(z, centre).numpy(), share) for centre in centres])
    near_best = np.flatnonzero(np.abs(agreement) >= np.abs(agreement).max() - WORTH_MOVING)
    # Of the cuts that serve equally, take the one that the runs stay furthest from.
    room = [float((angle(z, centres[cut]) - MIDWAY).abs().quantile(0.999)) for cut in near_best]
    plain = near_best[0] == 0 and agreement[0] > 0 and room[0] < 0.85 * math.pi
    best = 0 if plain else near_best[np.argmin(room)]
    centre, direction = math.remainder(centres[best], 2 * math.pi), 1 if agreement[best] >= 0 else -1
    theta = angle(z, centre, direction).double().numpy()
    shares = np.linspace(0, 1, ANGLES)
    nearest = np.round(share * (ANGLES - 1))
    seen = np.unique(nearest)
    medians = [np.median(theta[nearest == index]) for index in seen]
    angles = IsotonicRegression(out_of_bounds="clip").fit(seen / (ANGLES - 1), medians).predict(shares)
    return Calibration(centre, direction, tuple(angles.round(5).tolist()))


def rank_correlation(first: Doubles, second: Doubles) -> float:
    """Spearman's, and 0 where either side is constant."""
    if len(first) < 2 or not (np.ptp(first) and np.ptp(second)):
        return 0.0
    return float(np.corrcoef(rankdata(first), rankdata(second))[0, 1])
