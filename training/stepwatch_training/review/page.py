"""The review as one page, which draws each suspect against the usual route."""

from collections.abc import Sequence

import numpy as np

from stepwatch.arrays import Doubles, Floats
from stepwatch.display import phrases
from stepwatch.display.anomaly import LEVEL_KEY, score_chart
from stepwatch.display.chart import Axis, Chart, thinned
from stepwatch.display.markup import Content, Markup, tag
from stepwatch.model.manifest import Manifest
from stepwatch.values.words import count
from stepwatch_training.data.episodes import spread, without_gaps
from stepwatch_training.report.document import as_page
from stepwatch_training.report.layout import section, side_by_side, table, time_axis
from stepwatch_training.review.findings import Finding
from stepwatch_training.review.table import exclusion, headline

MOST_DRAWN, CHANNELS_DRAWN, POINTS = 40, 3, 150
MOST_USUAL = 100  # runs, from which the usual route is drawn
BAND = (0.05, 0.5, 0.95)
KEY = ("first", "this run"), ("ideal", "usual"), ("band", "90% of runs"), ("dot.second", "alarm")


class UsualRoute:
    """The motions of the runs that do not stand out, each stretched to the usual length."""

    def __init__(self, found: Sequence[Finding]) -> None:
        usual = thinned([finding for finding in found if not finding.suspect] or found, MOST_USUAL)
        shares = np.linspace(0, 1, POINTS)
        self.times = shares * np.median([finding.end - finding.start for finding in usual])
        paths = [_values_at(f, f.start + shares * (f.end - f.start)) for f in usual]
        self.bounds = np.quantile(paths, BAND, axis=0)  # (3, points, channels)
        self.scale = spread([without_gaps(finding.recorded.values) for finding in usual])

    def oddest_channels(self, finding: Finding) -> list[int]:
        """Those that go furthest outside the band."""
        low, _, high = self.bounds
        own = _values_at(finding, finding.start + self.times)
        outside = np.maximum(low - own, own - high).max(axis=0) / self.scale
        return [int(channel) for channel in np.argsort(-outside)]


def review_html(manifest: Manifest, found: Sequence[Finding], source: str) -> bytes:
    """One file with no script and no outside link."""
    suspects, route = [finding for finding in found if finding.suspect], UsualRoute(found)
    flag = exclusion(found)
    verdict = tag(
        "section.card",
        tag("h1", headline(found)),
        tag("p.lead", "They are drawn below, worst first, against the runs that do not.")
        if suspects
        else None,
        tag("p", "To train without them, add ", tag("code", flag, style="overflow-wrap: anywhere"))
        if flag
        else None,
    )
    drawn = [_suspect(manifest, finding, route) for finding in suspects[:MOST_DRAWN]]
    header = tag("header", tag("b", "stepwatch"), f" review of {source}, by model {manifest.id}")
    body = tag("body", header, verdict, drawn, _all_runs(found))
    return as_page(f"stepwatch review of {source}", body)


def _suspect(manifest: Manifest, finding: Finding, route: UsualRoute) -> Markup:
    times = finding.recorded.times
    x, size = time_axis(manifest, max(times[-1], finding.start + route.times[-1]) - times[0])
    elapsed = (times - times[0]) / size
    alarm = [(finding.alarm.time - times[0]) / size] if finding.alarm else []
    usual_times = (finding.start - times[0] + route.times) / size

    def channel_chart(channel: int) -> Content:
        values, (low, middle, high) = finding.recorded.values[:, channel], route.bounds[..., channel]
        chart = Chart(x, Axis(manifest.channels[channel], [*values.tolist(), low.min(), high.max()]))
        chart.band(zip(usual_times, low, high, strict=True))
        chart.line(zip(usual_times, middle, strict=True), "ideal")
        chart.line((elapsed[at], values[at]) for at in _outline(values))
        for at in alarm:
            chart.dot(at, float(np.nan_to_num(np.interp(at, elapsed, values))), "second")
        return chart.draw(*KEY[: 3 + len(alarm)])

    scores = np.array([reading.anomaly for reading in finding.readings], float)
    score = score_chart(x, scores.tolist())
    score.line((elapsed[at], scores[at]) for at in _outline(scores))
    named = finding.alarm.channels if finding.alarm and not finding.alarm.reason else ()
    channels = dict.fromkeys([*map(manifest.channels.index, named), *route.oddest_channels(finding)])
    charts = [*map(channel_chart, list(channels)[:CHANNELS_DRAWN]), score.draw(LEVEL_KEY)]
    name = finding.unit + (f", run {finding.run}" if finding.run > 1 else "")
    return section(
        name, f"{finding.reason}. Anomaly {phrases.score(finding.anomaly)}.", side_by_side(charts, True)
    )


def _all_runs(found: Sequence[Finding]) -> Markup:
    rows = (
        [
            f.unit,
            str(f.run),
            phrases.score(f.anomaly),
            "yes" if f.completed else "no",
            f"{f.start:.10g}",
            f"{f.end:.10g}",
            f.reason,
        ]
        for f in found
    )
    explanation = "An anomaly of 1 is the alarm level. Start and end are those of the motion, for trimming."
    headings = ["Unit", "Run", "Anomaly", "Completed", "Start", "End", "Why it stands out"]
    return section(f"All {count(len(found), 'run')}", explanation, table(headings, rows))


def _values_at(finding: Finding, times: Doubles) -> Doubles:
    run = finding.recorded
    return np.column_stack([np.interp(times, run.times, column) for column in without_gaps(run.values).T])


def _outline(values: Doubles | Floats) -> list[int]:
    """Few enough samples to draw, with every peak among them."""
    filled, parts = np.nan_to_num(values), np.array_split(np.arange(len(values)), min(len(values), POINTS))
    return sorted({int(part[pick(filled[part])]) for part in parts for pick in (np.argmin, np.argmax)})
