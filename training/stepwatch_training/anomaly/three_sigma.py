"""The plain rule that the detector stands beside: a control chart on each channel."""

import numpy as np

from stepwatch.arrays import Flags, Floats

BASELINE = "three sigma"
SIGMAS, STEPS = 3, 3


def three_sigma_alarms(values: Floats, normal: Floats) -> Flags:
    """Whether, at each step, some channel has lain three standard deviations out for three steps on end."""
    known = np.ma.masked_invalid(normal.astype(np.float64))
    limit = SIGMAS * known.std(axis=0).filled(np.inf) + 1e-6 * np.abs(known).max(axis=0).filled(0)
    out = np.abs(values - known.mean(axis=0).filled(0)) > limit
    counts = np.vstack([np.zeros((STEPS, values.shape[1])), out]).cumsum(axis=0)
    alarms: Flags = (counts[STEPS:] - counts[:-STEPS] == STEPS).any(axis=1)
    return alarms
