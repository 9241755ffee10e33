"""When the model spoke up: alarms before a failure, and phases during a task."""

from collections import Counter
from collections.abc import Sequence
from statistics import median

from stepwatch.display.chart import Axis, Chart
from stepwatch.display.markup import Content, Markup, tag
from stepwatch.messages import AlarmName
from stepwatch.model.manifest import Manifest
from stepwatch.values import words
from stepwatch_training.report.layout import section, table
from stepwatch_training.report.played import Played, finished

ALARM_STYLES: dict[AlarmName, str] = {"anomaly": "third", "warning": "first.hollow", "critical": "second"}
NAMED_CHANNELS = 3


def alarms(manifest: Manifest, played: Sequence[Played]) -> Content:
    failed = sorted(finished(played), key=lambda one: _lead(one, "critical") or 0)
    if not failed:
        return None
    names = [name for name in ALARM_STYLES if name != "anomaly" or name in manifest.signals]
    leads = {name: [_lead(one, name) for one in failed] for name in names}
    unit, size = words.time_unit(manifest.horizon, manifest.clock)
    heights = [0, *(lead / size for column in leads.values() for lead in column if lead is not None)]
    x = Axis("runs, from the least notice to the most", [0, len(failed) + 1], tight=True)
    x.ticks = {}
    chart, rows = Chart(x, Axis(f"Notice before failure ({unit})", heights)), []
    for name, column in leads.items():
        for place, (one, lead) in enumerate(zip(failed, column, strict=True), start=1):
            if lead is not None:
                chart.dot(place, lead / size, ALARM_STYLES[name], one.run.unit)
            elif name == "critical":
                chart.dot(place, 0, "ink", one.run.unit)
        warned = len(failed) - column.count(None)
        rows.append([name, f"{warned} of {len(failed)}", *_spread([lead or 0 for lead in column], manifest)])
    key = [(f"dot.{ALARM_STYLES[name]}", name) for name in names]
    return section(
        "Alarm lead times",
        "How long before each failure an alarm first came, at the default thresholds. Too little notice "
        "leaves no time to act, and too much wastes useful life. An alarm that never came counts as none.",
        chart.draw(*key, *([("dot.ink", "critical never came")] if None in leads["critical"] else [])),
        table(["Alarm", "Failures warned of", "Least notice", "Median", "Most"], rows),
        _other_alarms(played),
    )


def announcements(manifest: Manifest, played: Sequence[Played]) -> Markup:
    rows = []
    for phase in manifest.phases:
        firsts = (
            next((time for time, e in one.events if (e.type, e.phase) == ("phase", phase.name)), None)
            for one in played
        )
        times = [time for time in firsts if time is not None]
        rows.append([phase.name, f"{len(times)} of {len(played)}", *_spread(times, manifest)])
    return section(
        "Events",
        "Every run should announce every phase. Times count from the moment that the run began.",
        table(["Phase", "Announced by", "Earliest", "Median", "Latest"], rows),
        _other_alarms(played),
    )


def failure_modes(manifest: Manifest, played: Sequence[Played]) -> Content:
    if len(manifest.failure_modes) < 2:
        return None
    raised = (
        [event for _, event in one.events if event.name in ("warning", "critical") and event.type == "alarm"]
        for one in played
    )
    last_alarms = [events[-1] for events in raised if events]
    rows = []
    for mode in (*manifest.failure_modes, None):
        theirs = [event for event in last_alarms if event.failure_mode == mode]
        named = Counter(channel for event in theirs for channel in event.channels).most_common(NAMED_CHANNELS)
        if mode or theirs:
            rows.append([mode or "not sure", str(len(theirs)), ", ".join(channel for channel, _ in named)])
    return [
        tag("h3", "Failure modes"),
        tag("p", f"The model tells {len(manifest.failure_modes)} apart. What each run's last alarm said:"),
        table(["Failure mode", "Runs", "Channels named most"], rows),
    ]


def _spread(amounts: Sequence[float], manifest: Manifest) -> list[str]:
    return [words.duration(pick(amounts), manifest.clock) if amounts else "" for pick in (min, median, max)]


def _lead(one: Played, name: AlarmName) -> float | None:
    return next((one.length - time for time, e in one.events if (e.type, e.name) == ("alarm", name)), None)


def _other_alarms(played: Sequence[Played]) -> Markup:
    """What no ordinary run should cause."""
    counts = Counter(
        trouble
        for one in played
        for trouble in {event.name or event.type for _, event in one.events if event.reason != "command"}
        if trouble in ("unfamiliar", "stalled", "abandoned", "reset")
    )
    found = ", ".join(f"{trouble} in {words.count(runs, 'run')}" for trouble, runs in sorted(counts.items()))
    return tag(
        "p", f"Also raised: {found}." if found else "No run was unfamiliar, stalled, abandoned or reset."
    )
