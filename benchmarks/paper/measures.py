"""What is measured of a trained encoder. Each measure gives a few named numbers."""

import numpy as np
from sklearn.cluster import KMeans
from sklearn.tree import DecisionTreeClassifier

from benchmarks.paper.heads import Histories, fit_head, histories
from benchmarks.paper.subsets import Part, Subset
from stepwatch_training.encoder.calibration import rank_correlation
from stepwatch_training.encoder.diagnostics import (
    TERMINAL_STEPS,
    Trail,
    diagnostic_figures,
    stage_distances,
    terminal_clusters,
)
from stepwatch_training.tracking.model_kind import EncoderFit
from stepwatch_training.wear import evaluation

EXAMPLES = {"training": 12_800, "validation": 2000}
CONDITIONS = 6


def head(fitted: EncoderFit, subset: Subset, kind: str, features: list[str]) -> dict[str, float]:
    """The RMSE along the validation engines' lives, and on the test engines under both protocols."""
    horizon, test = fitted.spec.horizon, subset.parts["test"]

    def examples(part: Part, ends, **columns) -> Histories:
        inputs = histories(_columns(fitted, part) | columns, features, part.steps, ends)
        return Histories(inputs, (part.left[ends] / horizon).clip(max=1).astype(np.float32))

    def rmse(scored: Histories, rows=slice(None)) -> float:
        return horizon * float(np.sqrt(np.mean((predict(scored.features) - scored.left)[rows] ** 2)))

    training, validation = (
        examples(
            subset.parts[name], np.random.default_rng(0).permutation(len(subset.parts[name].steps))[:count]
        )
        for name, count in EXAMPLES.items()
    )
    predict = fit_head(kind, training, validation)
    ends = test.steps.starts + test.steps.lengths - 1
    kept = (test.steps.lengths >= evaluation.PAPER_FEWEST_CYCLES) & (
        test.left[ends] <= evaluation.PAPER_MOST_LEFT
    )
    last = examples(test, ends)
    results = {"validation": rmse(validation), "standard": rmse(last), "paper": rmse(last, kept)}
    if "share" in features:  # as if each test engine's life ended where its recording does
        cut = examples(test, ends, share=test.steps.share)
        results |= {"standard_cut": rmse(cut), "paper_cut": rmse(cut, kept)}
    return results


def geometry(fitted: EncoderFit, subset: Subset) -> dict[str, float]:
    """The diagnostics of `stepwatch evaluate` on the validation engines, and how plain the compass is."""
    trails, manifest = _trails(fitted, subset.parts["validation"]), fitted.spec
    figures = diagnostic_figures(trails, manifest.horizon, manifest.period)
    return {figure.name: figure.value for figure in figures} | {
        "spearman": np.mean([rank_correlation(trail.theta, trail.share) for trail in trails]),
        "plain_spearman": np.mean(
            [rank_correlation(np.arctan2(t.z[:, 1], t.z[:, 0]), t.share) for t in trails]
        ),
        "ks_backwards": stage_distances([1 - trail.share for trail in trails])[0],
    }


def rings(fitted: EncoderFit, subset: Subset) -> dict[str, float]:
    """How often five thresholds on the radius, placed on the training engines, name the condition."""
    radii = {
        name: (_columns(fitted, part)["radius"][:, None], part.condition)
        for name, part in subset.parts.items()
    }
    thresholds = DecisionTreeClassifier(criterion="entropy", max_leaf_nodes=CONDITIONS, random_state=0)
    thresholds.fit(*radii["training"])
    return {name: thresholds.score(*radii[name]) for name in ("validation", "test")}


def failures(fitted: EncoderFit, subset: Subset) -> dict[str, float]:
    """Two clusters of where all whole lives end, against two clusters of how far their sensors drifted.

    The data set does not say which engine failed in which way, so the drift stands in for that.
    """
    parts = subset.parts["training"], subset.parts["validation"]
    labels, silhouette = terminal_clusters([trail for part in parts for trail in _trails(fitted, part)])
    by_drift = KMeans(2, n_init=10, random_state=0).fit_predict(
        np.concatenate([_drift(part) for part in parts])
    )
    agreement = float(np.mean(labels == by_drift))
    return {"silhouette": silhouette, "misplaced": min(agreement, 1 - agreement)}


def _columns(fitted: EncoderFit, part: Part) -> dict:
    encoding, age = fitted.encoder.encode(part.steps), part.steps.position
    compass = {name: getattr(encoding, name).numpy() for name in ("z", "theta", "radius")}
    return compass | {"age": age, "share": age / (age + part.left)}


def _trails(fitted: EncoderFit, part: Part) -> list[Trail]:
    columns = _columns(fitted, part)
    runs = (np.split(columns[name].astype(np.float64), part.steps.starts[1:]) for name in Trail._fields)
    return [Trail(*run) for run in zip(*runs, strict=True)]


def _drift(part: Part):
    """(engines, channels), in standard deviations within a condition."""
    values = part.steps.values.astype(np.float64)
    for rows in (part.condition == value for value in np.unique(part.condition)):
        values[rows] = (values[rows] - values[rows].mean(axis=0)) / values[rows].std(axis=0).clip(min=1e-6)
    lives = np.split(values, part.steps.starts[1:])
    return np.array(
        [life[-TERMINAL_STEPS:].mean(axis=0) - life[:TERMINAL_STEPS].mean(axis=0) for life in lives]
    )
