"""One unit on the page: its numbers, its anomaly, its compass, its history and its events."""

import math
from collections.abc import Sequence

from stepwatch.display.anomaly import LEVEL_KEY, deviation_bars, score_chart
from stepwatch.display.chart import Axis, Chart, caption
from stepwatch.display.dial import Dial
from stepwatch.display.markup import Content, Markup, facts, tag
from stepwatch.messages import FIRST_UNIX_SECONDS, Health
from stepwatch.values import words
from stepwatch.watch.row import GROUPS, Row
from stepwatch.watch.unit import Point, Unit


def state_label(group: str) -> Markup:
    """A word and a shape, so that colour is never the only sign."""
    return tag(f"span.label.{group.replace(' ', '-')}", GROUPS[group])


def alarm_label(alarm: str) -> Markup:
    return tag(f"span.alarm.{alarm.replace(' ', '-')}", alarm)


def meter(row: Row) -> Markup | None:
    if row.progress is None:
        return None
    bar = tag("svg", tag("rect", width=f"{row.progress:.1%}", height="100%"), aria_hidden="true")
    return tag("span.meter", bar, f"{row.progress:.0%}")


def unit_panel(row: Row, close: Markup, events: Markup, now: float) -> Content:
    health, estimate, points = row.unit.health, row.unit.estimate, row.unit.history.points()
    numbers = facts(
        [
            ("Remaining", row.remaining and tag("b", row.remaining)),
            ("90% interval", row.interval and tag("b", row.interval)),
            ("Progress", meter(row)),
            ("Anomaly", row.anomaly and [tag("b", row.anomaly), tag("small", " alarm at 1")]),
        ]
    )
    origin = facts(
        [
            ("Last sample", tag("span.age", f"{row.age} ago")),
            ("Operating condition", None if estimate.mode is None else str(estimate.mode)),
            ("Agent", words.printable(health.agent)),
            ("Model", words.printable(estimate.model)),
        ]
    )
    alarms = [alarm_label(alarm) for alarm in row.alarms if alarm != row.group]
    doubt = f"Not live: {row.doubt}. These values are {row.age} old."
    anomaly, course = _anomaly(row.unit, points, now), _course(health, points)
    return [
        tag("header", tag("h2", row.name), state_label(row.group), close),
        tag("div.doing", row.phase and tag("span.muted", row.phase), alarms),
        tag("div", row.doubt and tag("p.notice.grave", doubt)),
        tag(
            f"div.values.{row.group.replace(' ', '-')}",
            numbers,
            [anomaly, course] if row.unit.departure else [course, anomaly],
            tag("p.muted", "The history appears here as readings arrive.") if len(points) < 2 else None,
            _compass(row, points),
        ),
        tag("h2", "Events"),
        events,
        origin,
    ]


def _compass(row: Row, points: Sequence[Point]) -> Markup:
    estimate = row.unit.estimate
    trail, now = [(point.theta, point.radius) for point in points], (estimate.theta, estimate.radius)
    dial = Dial([*trail, now])
    dial.trail(trail, [None if math.isnan(point.mode) else point.mode for point in points], "first.trail")
    dial.needle(now)
    angle = f"{math.degrees(estimate.theta):z.0f}°"
    turns = "as the machine wears" if row.unit.health.kind == "wear" else "as the task goes on"
    meaning = f"The needle turns clockwise {turns}."
    if estimate.progress is None:
        meaning = "With no failure on record, the needle may not show wear."
    rings = "" if estimate.mode is None else " Each operating condition has a trail of its own."
    return tag(
        "figure",
        caption("Compass", [("first", "trail"), ("ink.dot", f"latest, {angle}")]),
        dial.draw(f"The needle stands at {angle}"),
        tag("small", meaning + rings),
    )


def _anomaly(unit: Unit, points: Sequence[Point], now: float) -> Content:
    """This run's score and the channels behind its alarm. A robot's last bad run stays in sight."""
    health, departure, chart = unit.health, unit.departure, _scores(unit.health, points)
    if departure is None:
        return chart
    why = departure.reason and tag("p", "The run was ", tag("b", words.printable(departure.reason)), ".")
    moved = deviation_bars(departure.deviations, "What had moved")
    if departure.history is unit.history:
        return [chart, why, deviation_bars(health.deviations) or moved]
    if health.kind == "wear":  # it has been repaired since
        return chart
    title = f"Last anomalous run, {words.age(max(0, now - departure.heard))} ago"
    return [
        chart,
        tag("section.past", tag("h2", title), _scores(health, departure.history.points()), why, moved),
    ]


def _scores(health: Health, points: Sequence[Point]) -> Content:
    scores = [point.anomaly for point in points]
    if len(points) < 2 or all(map(math.isnan, scores)):
        return None
    x, times = _time_axis(health, points)
    chart = score_chart(x, scores, "Anomaly over time")
    chart.line(zip(times, scores, strict=True))
    return chart.draw(LEVEL_KEY)


def _course(health: Health, points: Sequence[Point]) -> Content:
    """How a robot's task has advanced, or a machine's remaining life has fallen."""
    if len(points) < 2 or health.progress is None:
        return None
    x, times = _time_axis(health, points)
    timed = list(zip(times, points, strict=True))
    if health.kind == "task":
        chart = Chart(x, Axis("Progress", [0, 100], "%"))
        chart.line((time, 100 * point.progress) for time, point in timed)
        return chart.draw()
    name, size = words.time_unit(health.horizon, health.clock)
    chart = Chart(x, Axis(f"Remaining ({name})", [0, health.horizon / size]))
    chart.band((time, point.remaining_low / size, point.remaining_high / size) for time, point in timed)
    chart.line((time, point.remaining / size) for time, point in timed)
    return chart.draw(("first.band", "90% interval"))


def _time_axis(health: Health, points: Sequence[Point]) -> tuple[Axis, list[float]]:
    """The axis, and where on it each point lies. A robot's time counts up, and a machine's back from now."""
    times = [point.time for point in points]
    if health.clock == "counter" and times[0] < FIRST_UNIX_SECONDS:
        return Axis("cycle", times, tight=True), times
    name, size = words.time_unit(times[-1] - times[0], "seconds")
    if health.kind == "task":
        times = [(time - times[0]) / size for time in times]
        return Axis(f"time ({name})", times, tight=True), times
    times = [(time - times[-1]) / size for time in times]
    axis = Axis(f"{name} before the last sample", times, tight=True)
    axis.ticks = {tick: text.removeprefix("-") for tick, text in axis.ticks.items()}
    return axis, times
