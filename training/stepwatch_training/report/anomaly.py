"""How far runs went from normal, and what the alarm said of those that reached its level."""

from collections.abc import Sequence

import numpy as np

from stepwatch.display import phrases
from stepwatch.display.anomaly import LEVEL_KEY, score_chart
from stepwatch.display.chart import Axis, thinned
from stepwatch.display.markup import Content, Markup, tag
from stepwatch.messages import ALARM_LEVEL, Event
from stepwatch.model.manifest import Manifest
from stepwatch.values import words
from stepwatch_training.report.layout import section, side_by_side, time_axis
from stepwatch_training.report.played import DRAWN_RUNS, POINTS_PER_RUN, Peak, Played, finished

LISTED_RUNS, DRAWN_PEAKS = 5, 100
SHOULD = {
    "task": "A good run should stay below it. One that does not is worth a look: it may have gone wrong.",
    "wear": "A machine should stay below it while it is sound, and cross it well before it fails.",
    "healthy": "A sound machine should stay below it. The lines are of runs that the model learned from, so "
    "go by the dots: each was scored with limits that were set without it.",
}


def anomaly(manifest: Manifest, played: Sequence[Played], stretches: Sequence[Peak]) -> Content:
    """`stretches` are a machine's healthy ones, each held out in turn. A robot's runs stand in for them."""
    ranked = sorted((one for one in played if one.peak is not None), key=lambda one: -(one.peak or 0))
    if not (ranked or stretches):
        return None
    peaks = _peaks(stretches, "healthy stretch")
    if manifest.kind == "task":
        peaks = _peaks([(one.run.unit, one.peak or 0) for one in ranked], "run")
    should = SHOULD["healthy" if manifest.healthy else manifest.kind]
    return section(
        "Anomaly",
        f"How far from normal, where the alarm level is 1. {should}",
        side_by_side([_over_time(manifest, thinned(ranked, DRAWN_RUNS)), peaks]),
        _alarms(manifest, ranked),
    )


def _over_time(manifest: Manifest, played: Sequence[Played]) -> Content:
    if not played:
        return None
    x, size = time_axis(manifest, max(one.length for one in played))
    chart = score_chart(x, (one.peak for one in played), "Anomaly over time")
    for one in played:
        starts = np.unique(np.linspace(0, len(one.scores), POINTS_PER_RUN, endpoint=False).astype(int))
        highest = np.fmax.reduceat(one.scores, starts)  # so that thinning hides no alarm
        points = zip((one.elapsed[starts] / size).tolist(), highest.tolist(), strict=True)
        chart.line(points, "first.faint", one.run.unit)
    failed = [one for one in finished(played) if manifest.kind == "wear" and np.isfinite(one.scores[-1])]
    for one in failed:
        chart.dot(one.length / size, one.scores[-1], "second", one.run.unit)
    return chart.draw(*([("second.dot", "failure")] if failed else []), LEVEL_KEY)


def _peaks(peaks: Sequence[Peak], of: str) -> Markup | None:
    if not peaks:
        return None
    shown = thinned(sorted(peaks, key=lambda peak: peak[1]), DRAWN_PEAKS)
    x = Axis("from the calmest to the highest", [0, len(shown) + 1], tight=True)
    x.ticks = {}
    chart = score_chart(x, (score for _, score in shown), f"The peak of each {of}")
    for place, (unit, score) in enumerate(shown, start=1):
        chart.dot(place, score, "level" if score >= ALARM_LEVEL else "first", unit)
    return chart.draw(LEVEL_KEY)


def _alarms(manifest: Manifest, ranked: Sequence[Played]) -> Content:
    """A machine that failed has its alarm among the lead times."""
    if not ranked or (manifest.kind == "wear" and not manifest.healthy):
        return None
    raised = [(one, *first) for one in ranked if (first := _first_alarm(one))]
    runs = words.count(len(ranked), "run") + " drawn" * manifest.healthy
    summary = f"The alarm came in {len(raised) or 'none'} of {runs}."
    if len(raised) > LISTED_RUNS:
        summary += f" These {LISTED_RUNS} went highest:"
    return [tag("p", summary), (_story(manifest, *alarm) for alarm in raised[:LISTED_RUNS])]


def _story(manifest: Manifest, one: Played, time: float, alarm: Event) -> Markup:
    when = f"after {words.duration(time, manifest.clock)}" + (f", in {alarm.phase}" if alarm.phase else "")
    details = when, f"peak {phrases.score(one.peak or 0)}", alarm.reason, phrases.moves(alarm.deviations)
    return tag(
        "div.story", tag("b", words.printable(one.run.unit)), tag("p", " · ".join(filter(None, details)))
    )


def _first_alarm(one: Played) -> tuple[float, Event] | None:
    return next(((time, e) for time, e in one.events if (e.type, e.name) == ("alarm", "anomaly")), None)
