"""What `train` says of a wear model, from its errors on every failure while that was held out."""

from typing import NamedTuple

import numpy as np
from scipy.stats import t as student

from stepwatch.arrays import Doubles, Integers
from stepwatch.model.manifest import Figure, Validation
from stepwatch.values.words import count, duration
from stepwatch_training.data.dataset import DataSpec
from stepwatch_training.wear.lives import BASELINE, mean_left, remaining_figures

CLEARLY_BETTER = 0.9  # of the baseline's error
FEWEST_FAILURES = 5
CONFIDENCE = 0.975
WORTH_SAYING = 0.1  # of the estimate, from age alone
UNTESTED = "Not tested: a single failure cannot be held out. The interval is kept wide until there are more."


class HeldOut(NamedTuple):
    """Each failure's length in steps and its fold; then (failures, points) along each, in horizons."""

    lengths: Integers
    folds: Integers
    truth: Doubles  # this, `said` and `by_table` end in an axis of progress and remaining
    said: Doubles
    reach: Doubles
    by_table: Doubles
    ages: Doubles  # in steps


def cross_validated(held_out: HeldOut, of_age: float, spec: DataSpec) -> Validation:
    """`of_age` is the weight that age alone has in the shipped model."""
    failures = len(held_out.lengths)
    if failures < 2:
        return Validation(verdict=UNTESTED)
    truth, said = (spec.horizon * part[..., 1] for part in (held_out.truth, held_out.said))
    by_age, reach = _by_age(held_out, spec), spec.horizon * held_out.reach
    low, high = (said - reach).clip(min=0), (said + reach).clip(max=spec.horizon)
    progress, by_table = (
        float(np.abs(part - held_out.truth)[..., 0].mean()) for part in (held_out.said, held_out.by_table)
    )
    figures = (
        *remaining_figures(truth, said, by_age, low, high, spec.horizon),
        Figure("progress_error", "Progress: mean error", progress, by_table, "share"),
    )
    errors, plain = (np.sqrt(np.mean((each - truth) ** 2, axis=1)) for each in (said, by_age))
    error, plain_error = figures[0].value or 0.0, figures[0].baseline or 0.0
    better = error < CLEARLY_BETTER * plain_error
    proven = failures >= FEWEST_FAILURES and _beyond_chance(plain - errors)
    verdict = (
        f"With each of {count(failures, 'failure')} held out in turn, remaining life is typically off by "
        f"{duration(error, spec.clock)}, against {duration(plain_error, spec.clock)} from age alone. "
        f"The model is closer on {(errors < plain).sum()} of them."
    )
    if failures < FEWEST_FAILURES or (better and not proven):
        verdict += " That is too little evidence: the difference may be luck. Record more failures."
    elif not better:
        verdict += (
            " That is little or no better than age alone. First check that runs which have not failed are "
            "marked, with --failed or --unfinished. Then record more lives, or channels that show the wear."
        )
    if of_age >= WORTH_SAYING:
        verdict += f" The model falls back towards age, which makes {of_age:.0%} of its estimate."
    return Validation(baseline=BASELINE, figures=figures, fit=better and proven, verdict=verdict)


def _by_age(held_out: HeldOut, spec: DataSpec) -> Doubles:
    """The better of two: what the other folds' failures had left, and the model's own life table."""
    lengths, folds = spec.period * held_out.lengths, held_out.folds
    plain = [
        mean_left(lengths[folds != fold], spec.period * ages, spec.horizon)
        for fold, ages in zip(folds, held_out.ages, strict=True)
    ]
    both = np.array([plain, spec.horizon * held_out.by_table[..., 1]])
    better: Doubles = both[((both - spec.horizon * held_out.truth[..., 1]) ** 2).mean(axis=(1, 2)).argmin()]
    return better


def _beyond_chance(gains: Doubles) -> bool:
    """A one-sided t-test that the mean gain of a life is above zero."""
    return bool(
        gains.mean() > student.ppf(CONFIDENCE, len(gains) - 1) * gains.std(ddof=1) / len(gains) ** 0.5
    )
