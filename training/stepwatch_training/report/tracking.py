"""How the model's estimates move through a run: the compass, progress and what remains."""

import math
from collections.abc import Sequence

from stepwatch.display.chart import Axis, Chart, caption, thinned
from stepwatch.display.dial import Dial
from stepwatch.display.markup import Content, Markup, tag
from stepwatch.model.manifest import Manifest
from stepwatch.values import words
from stepwatch_training.report.layout import section, side_by_side, time_axis
from stepwatch_training.report.played import Played, by_error, drawn, finished

POINTS_PER_TRAIL = 60
TRUE_SHARE = "share of the run that had really passed"


def compass(manifest: Manifest, played: Sequence[Played]) -> Markup:
    shown = drawn(played)
    readings = [[reading for _, reading in thinned(one.points, POINTS_PER_TRAIL)] for one in shown]
    trails = [[(reading.theta, reading.radius) for reading in run] for run in readings]
    dial = Dial([bearing for trail in trails for bearing in trail])
    for one, trail, run in zip(shown, trails, readings, strict=True):
        dial.trail(trail, [reading.mode for reading in run], "first.faint", one.run.unit)
    for one, trail in zip(shown, trails, strict=True):
        dial.dot(trail[0], "ink.hollow", 3)
        if one.run.finished:
            dial.dot(trail[-1], "second", 3)
    key = [("ink.dot.hollow", "start")]
    if finished(shown):
        key.append(("second.dot", "failure" if manifest.kind == "wear" else "end"))
    figure = tag("figure", caption("Runs on the compass", key), dial.draw("Runs on the compass"))

    x, size = time_axis(manifest, max(one.length for one in shown))
    lines = [[(time / size, math.degrees(reading.theta)) for time, reading in one.points] for one in shown]
    angle = Chart(x, Axis("The angle over time", (y for line in lines for _, y in line), "°", tight=True))
    for one, line in zip(shown, lines, strict=True):
        angle.line(line, "first.faint", one.run.unit)
    turns = {
        "healthy": "as a machine ages, if age shows in its channels. On sound machines it may only wander. "
        "The anomaly does not depend on it.",
        "wear": "as a machine wears, so every run should start on the left and fail on the right.",
        "task": "as the task goes on. It may swing back where an arm returns to an earlier pose; "
        "progress allows for that, because it remembers what came before.",
    }
    return section(
        "The compass",
        f"The model turns the latest samples into a needle on a dial. "
        f"It turns clockwise {turns['healthy' if manifest.healthy else manifest.kind]}",
        side_by_side([figure, angle.draw()]),
    )


def progress(manifest: Manifest, played: Sequence[Played]) -> Markup:
    x, size = time_axis(manifest, max(one.length for one in drawn(played)))
    over_time = Chart(x, Axis("Progress over time", [0, 100], "%"))
    for one in drawn(played):
        points = ((time / size, 100 * (reading.progress or 0)) for time, reading in one.points)
        over_time.line(points, "first.faint" if one.run.finished else "second.faint", one.run.unit)
    figures = [
        over_time.draw(*([] if len(finished(played)) == len(played) else [("second", "not ended yet")]))
    ]
    if finished(played):
        against_truth = Chart(
            Axis(TRUE_SHARE, [0, 100], "%"), Axis("Progress against the truth", [0, 100], "%")
        )
        for one in drawn(finished(played)):
            points = ((100 * one.share(time), 100 * (reading.progress or 0)) for time, reading in one.points)
            against_truth.line(points, "first.faint", one.run.unit)
        against_truth.line([(0, 0), (100, 100)], "ideal")
        figures.append(against_truth.draw(("ideal", "perfect")))
    return section(
        "Progress",
        "Each line is one run, as it would have been reported live, with no sight of what came next. "
        "Short runs should climb quickly and long ones slowly, and all should end near 100%.",
        side_by_side(figures),
    )


def remaining(manifest: Manifest, played: Sequence[Played]) -> Content:
    ranked = by_error(played, manifest.horizon)
    if not ranked:
        return None
    examples = {len(ranked) // 2: "typical run", len(ranked) - 1: "worst run", 0: "best run"}
    if len(ranked) == 1:
        examples = {0: "only run"}
    figures = (_one_run(manifest, ranked[place], title) for place, title in sorted(examples.items()))
    return section(
        "Remaining life" if manifest.kind == "wear" else "Time to completion",
        "The truth should lie inside the shaded interval nine times out of ten. The model looks at most "
        f"{words.duration(manifest.horizon, manifest.clock)} ahead, so read that value as “at least”.",
        side_by_side([_against_truth(manifest, drawn(ranked)), *figures]),
    )


def _against_truth(manifest: Manifest, played: Sequence[Played]) -> Markup:
    name, size = words.time_unit(manifest.horizon, manifest.clock)
    longest = [max(one.length, *(reading.remaining or 0 for _, reading in one.points)) for one in played]
    cap = min(manifest.horizon, max(longest)) / size
    x = Axis(f"really left ({name})", [0, cap], tight=True)
    chart = Chart(x, Axis(f"Predicted against true ({name})", [0, cap], tight=True))
    for one in played:
        near = [
            (one.length - time, reading) for time, reading in one.points if one.length - time <= size * cap
        ]
        chart.line(
            ((left / size, _scaled(r.remaining, size)) for left, r in near), "first.faint", one.run.unit
        )
    chart.line([(0, 0), (cap, cap)], "ideal")
    return chart.draw(("ideal", "perfect"))


def _one_run(manifest: Manifest, one: Played, title: str) -> Markup:
    name, size = words.time_unit(manifest.horizon, manifest.clock)
    x, x_size = time_axis(manifest, one.length)
    cap, length = manifest.horizon / size, one.length / size
    points = [(time / x_size, reading) for time, reading in one.points]
    heights = [0, min(cap, length), *(_scaled(reading.remaining_high, size) for _, reading in points)]
    chart = Chart(
        x, Axis(f"{title.capitalize()}: {words.printable(one.run.unit)} ({name})", heights, tight=True)
    )
    chart.band((time, _scaled(r.remaining_low, size), _scaled(r.remaining_high, size)) for time, r in points)
    falls_from = max(0, one.length - manifest.horizon) / x_size
    chart.line([(0, min(cap, length)), (falls_from, min(cap, length)), (one.length / x_size, 0)], "ideal")
    chart.line((time, _scaled(reading.remaining, size)) for time, reading in points)
    return chart.draw(("first", "predicted"), ("ideal", "true"))


def _scaled(amount: float | None, size: int) -> float | None:
    return None if amount is None else amount / size
