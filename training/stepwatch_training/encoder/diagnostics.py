"""The paper's measures of a latent space. They look at whole runs, so none of them can serve live."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import ks_2samp
from sklearn.cluster import KMeans
from sklearn.metrics import silhouette_score
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.tree import DecisionTreeRegressor

from stepwatch.arrays import Doubles, Integers
from stepwatch.model.folder import Model
from stepwatch.model.manifest import Figure
from stepwatch.recordings.recording import Run
from stepwatch_training.data.stepping import Stepping
from stepwatch_training.data.steps import Steps
from stepwatch_training.encoder.calibration import rank_correlation

FEWEST_STEPS = 3
FEWEST_TO_CLUSTER = 4  # runs
TERMINAL_STEPS = 10
POINTS_PER_RUN = 100  # where runs are compared or pooled, so that each counts the same
STAGES = ("early", "middle", "late")
TINY = 1e-12


class Trail(NamedTuple):
    """One run's way through the latent space."""

    z: Doubles  # (steps, latent)
    theta: Doubles
    radius: Doubles

    @property
    def share(self) -> Doubles:
        """How much of the run is done at each step."""
        return np.linspace(0, 1, len(self.theta))


def trails_of(model: Model, runs: Sequence[Run]) -> list[Trail]:
    """From runs as recorded. One that is too short to go anywhere is left out."""
    manifest, trails = model.manifest, []
    for run in runs:
        steps = Steps([Stepping.of(manifest).steps(run)])
        if len(steps) >= FEWEST_STEPS:
            chunks = np.array_split(np.arange(len(steps)), len(steps) // 2048 + 1)
            parts = [
                model.encoder(window=steps.values[steps.windows(c, manifest.window)])[:3] for c in chunks
            ]
            trails.append(
                Trail(*(np.concatenate(part, dtype=np.float64) for part in zip(*parts, strict=True)))
            )
    return trails


def mean_scaled(z: Doubles) -> Doubles:
    scaled: Doubles = (z - z.mean(axis=0)) / z.std(axis=0).clip(min=TINY)
    return scaled


def unit_normalised(z: Doubles) -> Doubles:
    directions: Doubles = z / np.linalg.norm(z, axis=-1, keepdims=True).clip(min=TINY)
    return directions


def progression_score(z: Doubles) -> Doubles:
    """Where each of `z` (..., steps, latent) lies along the line from the first to the last, from 0 to 1."""
    return _spanning((z * (z[..., -1:, :] - z[..., :1, :])).sum(axis=-1))


def line_deviation(z: Doubles) -> Doubles:
    """How far each of `z` (steps, latent) lies from that line."""
    moved, along = z - z[0], unit_normalised(z[-1] - z[0])
    distances: Doubles = np.linalg.norm(moved - np.outer(moved @ along, along), axis=1)
    return distances


def monotonicity(indicators: Sequence[Doubles]) -> float:
    """The share of steps at which a run's indicator rises."""
    return float(np.mean([(np.diff(values) > 0).mean() for values in indicators]))


def trendability(indicators: Sequence[Doubles]) -> float:
    """The correlation of the two runs that are least alike, once all are stretched to one length."""
    shapes = _stretched(indicators)
    shapes = unit_normalised(shapes - shapes.mean(axis=1, keepdims=True))
    return float(np.abs(shapes @ shapes.T).min())


def prognosability(indicators: Sequence[Doubles]) -> float:
    """1 if every run ends at the same value; less as the ends spread, compared with the way travelled."""
    first, last = np.array([values[[0, -1]] for values in indicators]).T
    return float(np.exp(-last.std() / max(np.abs(last - first).mean(), TINY)))


def stage_distances(indicators: Sequence[Doubles]) -> list[float]:
    """Kolmogorov-Smirnov, in each third of life: the indicator scaled to 0..1 against the share done."""
    values = _stretched(indicators)
    values = _spanning(values.ravel()).reshape(values.shape)
    shares = np.broadcast_to(np.linspace(0, 1, POINTS_PER_RUN), values.shape)
    stages = np.array_split(np.arange(POINTS_PER_RUN), len(STAGES))
    tests = (ks_2samp(values[:, s].ravel(), shares[:, s].ravel(), method="asymp") for s in stages)
    return [float(test.statistic) for test in tests]


def partial_correlation(trails: Sequence[Trail]) -> float:
    """Of the angle with the steps left, once the share done is taken out of both.

    It is pooled over runs, since within one run the share done leaves nothing to explain.
    """
    share, theta = np.concatenate([t.share for t in trails]), np.concatenate([t.theta for t in trails])
    both = np.column_stack([theta, np.concatenate([np.arange(len(t.theta))[::-1] for t in trails])])
    line = np.column_stack([share, np.ones_like(share)])
    rest = (both - line @ np.linalg.lstsq(line, both, rcond=None)[0]).round(9)
    return float(unit_normalised(rest[:, 0]) @ unit_normalised(rest[:, 1]))


def predictive_gain(trails: Sequence[Trail], horizon_steps: float) -> tuple[float, float, float]:
    """The RMSE of the steps left, capped, from age, from the angle, and from both.

    A small tree predicts each run from the other runs. Age stands in for the paper's share done, which
    gives the answer away.
    """
    theta = _stretched([trail.theta for trail in trails])
    age = _stretched([np.arange(len(trail.theta), dtype=np.float64) for trail in trails])
    left = (age[:, -1:] - age).clip(max=horizon_steps).ravel()
    runs, folds = np.repeat(np.arange(len(trails)), POINTS_PER_RUN), GroupKFold(min(5, len(trails)))

    def error(*features: Doubles) -> float:
        tree = DecisionTreeRegressor(min_samples_leaf=0.03, random_state=0)
        inputs = np.column_stack([feature.ravel() for feature in features])
        predicted = cross_val_predict(tree, inputs, left, groups=runs, cv=folds)
        return float(np.sqrt(np.mean((predicted - left) ** 2)))

    return error(age), error(theta), error(age, theta)


def terminal_clusters(trails: Sequence[Trail]) -> tuple[Integers, float] | None:
    """Two-means on where the runs end, and its silhouette. It cuts in two even where there is one cloud."""
    ends = np.array([trail.z[-TERMINAL_STEPS:].mean(axis=0) for trail in trails])
    if len(np.unique(ends, axis=0)) < FEWEST_TO_CLUSTER:
        return None
    labels = KMeans(2, n_init=10, random_state=0).fit_predict(ends)
    return labels, float(silhouette_score(ends, labels))


def diagnostic_figures(trails: Sequence[Trail], horizon: float, period: float) -> list[Figure]:
    """Where elapsed time can be measured in the same way, it is the baseline. One run is too few."""
    if len(trails) < 2:
        return []
    angles = [trail.theta for trail in trails]
    ages = [np.arange(len(angle), dtype=np.float64) for angle in angles]
    score = np.mean([rank_correlation(progression_score(trail.z), trail.share) for trail in trails])
    deviation = np.mean([line_deviation(trail.z).mean() for trail in trails])
    by_age, by_angle, by_both = (period * error for error in predictive_gain(trails, horizon / period))
    clusters = terminal_clusters(trails)
    return [
        Figure("progression_score", "Progression score: rank correlation with time", float(score)),
        Figure("line_deviation", "Line deviation: mean", float(deviation)),
        *(
            Figure(measure.__name__, f"Angle: {measure.__name__}", measure(angles), measure(ages))
            for measure in (monotonicity, trendability, prognosability)
        ),
        Figure("angle_rmse", "Angle alone: RMSE of what remains", by_angle, by_age, "clock"),
        Figure("angle_and_age_rmse", "Angle and age: RMSE of what remains", by_both, by_age, "clock"),
        *(
            Figure(f"ks_{stage}", f"Angle against share done: KS distance, {stage}", distance)
            for stage, distance in zip(STAGES, stage_distances(angles), strict=True)
        ),
        Figure(
            "partial_correlation", "Angle and what remains: partial correlation", partial_correlation(trails)
        ),
        Figure("silhouette", "Ends of runs in two clusters: silhouette", clusters[1] if clusters else None),
    ]


def _spanning(values: Doubles) -> Doubles:
    """Scaled to reach from 0 to 1 along the last axis."""
    raised = values - values.min(axis=-1, keepdims=True)
    scaled: Doubles = raised / raised.max(axis=-1, keepdims=True).clip(min=TINY)
    return scaled


def _stretched(indicators: Sequence[Doubles]) -> Doubles:
    """(runs, points) at evenly spaced shares of each run. Points are picked: averaging would hide noise."""
    shares = np.linspace(0, 1, POINTS_PER_RUN)
    return np.array([values[np.round(shares * (len(values) - 1)).astype(int)] for values in indicators])
