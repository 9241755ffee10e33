"""The latent space behind the compass, and the paper's measures of it."""

from collections.abc import Sequence

import numpy as np

from stepwatch.arrays import Doubles
from stepwatch.display.chart import Axis, Chart, thinned
from stepwatch.display.markup import Content, Markup, tag
from stepwatch.display.models import figure_texts
from stepwatch.model.manifest import Manifest
from stepwatch_training.encoder.diagnostics import (
    Trail,
    diagnostic_figures,
    line_deviation,
    mean_scaled,
    progression_score,
    unit_normalised,
)
from stepwatch_training.report.layout import section, side_by_side, table
from stepwatch_training.report.played import DRAWN_RUNS
from stepwatch_training.report.tracking import POINTS_PER_TRAIL, TRUE_SHARE

MEANINGS = {
    "progression_score": "1 if runs move steadily from their first point towards their last",
    "line_deviation": "0 if they move in a straight line",
    "monotonicity": "the share of steps at which the angle rises; noise alone gives 0.5",
    "trendability": "1 if the angle takes the same course in every run",
    "prognosability": "1 if every run ends at the same angle",
    "angle_rmse": "below the baseline, the angle knows more than a clock",
    "angle_and_age_rmse": "near the row above, a clock adds little to the angle",
    "ks_early": "0 if the angle is spread just as the share done is, 1 if they never overlap",
    "partial_correlation": "below 0 if, at the same share done, a larger angle means less left",
    "silhouette": "near 1 if runs end in two distinct ways; one cloud can give 0.6",
}


def latent_space(manifest: Manifest, trails: Sequence[Trail]) -> Content:
    if not trails:
        return None
    shown = thinned(trails, DRAWN_RUNS)
    z, cuts = np.concatenate([t.z for t in shown]), np.cumsum([len(t.z) for t in shown])[:-1]
    charts = [
        _view("Mean-scaled view", np.split(mean_scaled(z), cuts)),
        _view("Unit-normalised view", np.split(unit_normalised(z), cuts)),
        _along_runs("Progression score", [progression_score(trail.z) for trail in shown]),
        _along_runs("Line deviation", [line_deviation(trail.z) for trail in shown]),
    ]
    rows = []
    for figure in diagnostic_figures(trails, manifest.horizon, manifest.period):
        value, baseline = figure_texts(figure, manifest.clock)
        label = [figure.label, tag("div.muted", MEANINGS.get(figure.name))]
        rows.append([label, tag("b", value), baseline])
    return section(
        "The latent space",
        f"For comparing recipes; deploying needs none of it. The views show the first two of the latent's "
        f"{z.shape[1]} values, which make the compass. Runs that end far apart end in different ways.",
        side_by_side(charts),
        table(["Measure", "This model", "Elapsed time"], rows) if rows else None,
    )


def _view(title: str, latents: Sequence[Doubles]) -> Markup:
    lines = [thinned(z[:, :2].tolist(), POINTS_PER_TRAIL) for z in latents]
    across, up = np.concatenate(lines).T.tolist()
    chart = Chart(Axis("first value", across), Axis(f"{title}: second value", up))
    for line in lines:
        chart.line(((x, y) for x, y in line), "first.faint")
        chart.dot(line[0][0], line[0][1], "ink.hollow")
        chart.dot(line[-1][0], line[-1][1], "second")
    return chart.draw(("ink.dot.hollow", "start"), ("second.dot", "end"))


def _along_runs(title: str, measures: Sequence[Doubles]) -> Markup:
    chart = Chart(Axis(TRUE_SHARE, [0, 100], "%"), Axis(title, [0, *(float(m.max()) for m in measures)]))
    for values in measures:
        steps = thinned(range(len(values)), POINTS_PER_TRAIL)
        chart.line(((100 * step / (len(values) - 1), float(values[step])) for step in steps), "first.faint")
    return chart.draw()
