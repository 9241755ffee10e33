"""Fits the front of the detector: each channel's scale, and how it follows the operating conditions."""

import warnings
from collections.abc import Sequence

import numpy as np
import torch
from scipy.signal import lfilter

from stepwatch.arrays import Doubles, Flags, Floats, Integers
from stepwatch_training.anomaly.conditions import found_conditions, least_squares, within
from stepwatch_training.anomaly.detector import MEMORIES, RAMPS, Detector
from stepwatch_training.data.steps import Steps

SEARCHED_STEPS, FITTED_STEPS = 4000, 30_000
WIDE_RANGE = 2.0  # a positive channel that spans this factor is put on a log scale
TRENDING = 2.0  # a channel that wanders more than this does not come and go, as a condition does
OUTLIER = 6.0  # standard deviations of the residual
LINEAR_RIDGE, LAG_RIDGE, RAMP_RIDGE = 1e-7, 1e-4, 1e-5
NARROWEST_RAMP = 0.1  # of a condition's standard deviation
PARTS_OF_A_RUN = 4
FINEST_NOISE = 2e-4  # of a channel's spread: below this, float32 rounding would pass for a change


def fit_residuals(
    steps: Steps, named: Sequence[int], search: bool, learning: int, random: np.random.Generator
) -> Detector:
    """A detector whose residuals are fitted. It takes the `named` conditions, and may `search` for more."""
    raw = _without_glitches(steps.values)
    low, high = np.quantile(raw, [0.02, 0.98], axis=0)
    some = random.permutation(len(raw))[:SEARCHED_STEPS]
    conditions = list(named)
    if search:
        parts = PARTS_OF_A_RUN * steps.run + PARTS_OF_A_RUN * steps.position // steps.lengths[steps.run]
        standard = (raw - raw.mean(axis=0)) / _spread(raw)
        steady = np.flatnonzero(wander_of(np.split(standard, steps.starts[1:])) < TRENDING).tolist()
        conditions += found_conditions(standard[some], parts[some], named, steady)

    logged, knee = (low > 0) & (high > WIDE_RANGE * low), np.maximum(low / 4, 1e-30)
    logs = np.log(raw.clip(min=0) + knee)
    if conditions:
        straight, curved = (
            _unexplained(each[some], raw[some][:, conditions], steps.run[some]) for each in (raw, logs)
        )
        logged &= straight > np.minimum(curved, 0.5)
        logged[conditions] = False
    values = np.where(logged, logs, raw)
    centre, spread = values.mean(axis=0), _spread(values)
    values = (values - centre) / spread

    detector = Detector(raw.shape[1], len(conditions), bool(logged.any()), learning)
    is_condition = np.isin(np.arange(raw.shape[1]), conditions)
    fill(detector, logged=logged, knee=knee, centre=centre, is_condition=is_condition)
    effects, residuals = np.zeros(detector.effects.shape), values
    if conditions:
        gain, offset = _ramps(values[:, conditions])
        fill(detector, conditions=np.array(conditions), ramp_gain=gain, ramp_offset=offset)
        regressors = _regressors(detector, values[:, conditions], steps)
        chosen = random.permutation(len(raw))[:FITTED_STEPS]
        effects = (
            _effects(regressors[chosen], values[chosen], steps.run[chosen], len(conditions)) * ~is_condition
        )
        residuals = values - regressors @ effects
    noise = np.where(is_condition, 1, _noise(residuals, values, steps))
    fill(detector, gain=1 / (spread * noise), effects=effects / noise)
    return detector


def wander_of(runs: Sequence[Doubles]) -> Doubles:
    """How much further each channel goes in half a run than in a tenth: 1 if it stays, 5 for a trend."""
    typical = int(np.median([len(run) for run in runs]))
    smoothed = [_averages(run, MEMORIES[0]) for run in runs if len(run) >= typical]

    def travel(lag: int) -> Doubles:
        lags = (
            np.linspace(0.6 * lag, 1.4 * lag, 7).round().astype(int)
        )  # several, or a daily rhythm would count
        each = [[np.square(run[n:] - run[:-n]).mean(axis=0) for n in lags] for run in smoothed]
        usual: Doubles = np.sqrt(np.median(np.mean(each, axis=1), axis=0)) + 1e-6
        return usual

    short = max(MEMORIES[0] + 1, typical // 10)
    if typical // 2 <= short:
        return np.ones(runs[0].shape[1])
    wander: Doubles = np.maximum(1, travel(typical // 2) / travel(short))
    return wander


def fill(module: torch.nn.Module, **buffers: Doubles | Integers | Flags) -> None:
    for name, value in buffers.items():
        module.get_buffer(name).copy_(torch.from_numpy(np.ascontiguousarray(value)))


def _without_glitches(values: Floats) -> Doubles:
    """The last usable value stands in for one that is missing, or lies far outside the usual range."""
    known = np.where(np.isfinite(values), values, np.nan).astype(np.float64)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        low, middle, high = np.nan_to_num(np.nanquantile(known, [0.02, 0.5, 0.98], axis=0))
    reach = np.where(high > low, 2 * (high - low), np.inf)
    usable = (known >= low - reach) & (known <= high + reach)
    newest = np.maximum.accumulate(np.where(usable, np.arange(1, len(known) + 1)[:, None], 0), axis=0)
    return np.take_along_axis(np.vstack([middle, known]), newest, axis=0)


def _spread(values: Doubles) -> Doubles:
    """A constant channel is given a thousandth of its value."""
    spread, size = values.std(axis=0), np.abs(values).max(axis=0)
    return np.where(spread > 1e-7 * size, spread, np.where(size > 0, 1e-3 * size, 1.0))


def _unexplained(values: Doubles, conditions: Doubles, runs: Integers) -> Doubles:
    """The share of each channel's variance that is no straight line over the conditions."""
    moves, regressors = within(values, runs), within(conditions / _spread(conditions), runs)
    left: Doubles = (moves - regressors @ least_squares(regressors, moves)).var(axis=0)
    return np.asarray(left / (moves.var(axis=0) + 1e-30))


def _ramps(conditions: Doubles) -> tuple[Doubles, Doubles]:
    """The gain and offset that take each ramp to -1 and 1. The parts hold equal shares of the steps."""
    knots = np.quantile(conditions, np.linspace(0.005, 0.995, RAMPS + 1), axis=0)
    starts, ends = np.vstack([knots[:1], knots[:-1]]).ravel(), np.vstack([knots[-1:], knots[1:]]).ravel()
    gain = 2 / np.maximum(ends - starts, NARROWEST_RAMP)
    return np.tile(np.eye(conditions.shape[1]), 1 + RAMPS) * gain, -gain * (starts + ends) / 2


def _averages(values: Doubles, memory: int) -> Doubles:
    keep = 1 - 1 / memory
    averages: Doubles = lfilter([1 - keep], [1, -keep], values - values[0], axis=0) + values[0]
    return averages


def _regressors(detector: Detector, conditions: Doubles, steps: Steps) -> Doubles:
    runs = np.split(conditions, steps.starts[1:])
    lagging = (
        np.vstack([_averages(np.vstack([run[:1], run[:-1]]), memory) for run in runs]) for memory in MEMORIES
    )
    columns = (torch.from_numpy(each).float() for each in (conditions, *lagging))
    return detector.regressors(*columns).double().numpy()


def _effects(regressors: Doubles, values: Doubles, runs: Integers, conditions: int) -> Doubles:
    """Fitted without the steps that lie far out.

    A condition's straight line comes from a fit in which only the other conditions may curve. It is thus the
    mean slope over the whole range, which is the safest one to go on with beyond it.
    """
    is_one = np.eye(conditions, dtype=bool)
    involves = np.hstack(
        [np.tile(is_one, 4 + RAMPS), (is_one[:, :, None] | is_one[:, None]).reshape(conditions, -1)]
    )
    ridge = np.full(regressors.shape[1], RAMP_RIDGE)
    ridge[: 3 * conditions] = np.repeat([LINEAR_RIDGE, LAG_RIDGE, LAG_RIDGE], conditions)
    curved = np.arange(regressors.shape[1]) >= 3 * conditions

    regressors, values = within(regressors, runs), within(values, runs)
    errors = np.abs(values - regressors @ least_squares(regressors, values, ridge))
    usual = (errors <= OUTLIER * (np.quantile(errors, 0.9, axis=0) / 1.64 + 1e-3)).all(axis=1)
    usual |= usual.mean() < 0.5
    regressors, values = within(regressors[usual], runs[usual]), within(values[usual], runs[usual])

    effects = np.zeros((regressors.shape[1], values.shape[1]))
    for own in involves:
        used = ~(own & curved)
        effects[own & ~curved] = least_squares(regressors[:, used], values, ridge[used])[own[used]]
    effects[curved] = least_squares(regressors[:, curved], values - regressors @ effects, RAMP_RIDGE)
    return effects


def _noise(residuals: Doubles, values: Doubles, steps: Steps) -> Doubles:
    """From one step to the next, unmoved by rare jumps; and at least half of the sensor's resolution."""
    changes = np.abs(np.diff(residuals, axis=0))[steps.position[1:] > 0]
    gaps = (np.diff(np.unique(column)) for column in values[:: 1 + len(values) // FITTED_STEPS].T)
    resolution = np.array([np.median(each) if len(each) else 2.0 for each in gaps])
    noise: Doubles = np.maximum(np.quantile(changes, 0.9, axis=0) / 2.33, resolution / 2).clip(
        min=FINEST_NOISE
    )
    return noise
