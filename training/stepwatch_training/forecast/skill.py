"""How near forecasts came to what was then measured."""

import numpy as np

from stepwatch.arrays import Doubles, Floats, Integers
from stepwatch_training.forecast.series import Series


def squared_errors(forecast: Floats | Doubles, series: Series, origins: Integers, leads: Integers) -> Doubles:
    """The mean for each lead and channel, or NaN. Every method is judged where the last value can be."""
    measured = series.after(origins, leads).astype(np.float64)
    known = ~np.isnan(measured + series.steps.values[origins, None])
    with np.errstate(invalid="ignore"):
        errors: Doubles = np.where(known, (forecast - measured) ** 2, 0).sum(axis=0) / known.sum(axis=0)
    return errors


def r_squared(errors: Doubles, series: Series, origins: Integers, leads: Integers) -> Doubles:
    """For each lead, pooled over standardised channels, about each channel's mean over the whole series."""
    mean = np.asarray(np.nanmean(series.measured, axis=0, dtype=np.float64))
    of_mean = squared_errors(mean, series, origins, leads)
    missed, varied = (np.nansum(table / series.spread**2, axis=1) for table in (errors, of_mean))
    explained: Doubles = 1 - missed / np.where(varied > 0, varied, np.nan)
    return explained
