"""An anomaly at a glance: the score against its alarm level, and the channels behind it."""

import math
from collections.abc import Iterable, Mapping

from stepwatch.display import phrases
from stepwatch.display.chart import MOST_TICKS, Axis, Chart, caption
from stepwatch.display.markup import Markup, tag
from stepwatch.messages import ALARM_LEVEL
from stepwatch.values.words import printable

LEVEL_KEY = "level", "alarm level"  # for `Chart.draw`
GAUGE_TOP = 2 * ALARM_LEVEL
WIDEST_DEVIATION = 6.0  # standard deviations fill a bar, unless a channel has moved further


class ScoreAxis(Axis):
    """Logarithmic above the alarm level, which so stays in sight beneath a score of hundreds."""

    def __init__(self, label: str, scores: Iterable[float | None]) -> None:
        highest = max([1.5, *(score for score in scores if score is not None and math.isfinite(score))])
        ladder = [
            step * 10**power for power in range(math.ceil(math.log10(highest)) + 1) for step in (1, 2, 5)
        ]
        self.label, self.low, self.high = label, 0, next(rung for rung in ladder if rung >= highest)
        ticks = [rung for rung in ladder if rung <= self.high]
        if len(ticks) >= MOST_TICKS:
            ticks = ticks[:: 3 * math.ceil(len(ticks) / 3 / (MOST_TICKS - 1))]
        below = (0, 0.5) if self.high < 5 else (0,)
        self.ticks = {tick: f"{tick:,g}" for tick in (*below, *ticks)}

    def share(self, value: float) -> float:
        def height(score: float) -> float:
            return score if score <= ALARM_LEVEL else ALARM_LEVEL + math.log10(score / ALARM_LEVEL)

        return min(1, max(0, height(value) / height(self.high)))


def score_chart(x: Axis, scores: Iterable[float | None], label: str = "Anomaly") -> Chart:
    """A chart with room for `scores`, and the alarm level drawn in."""
    chart = Chart(x, ScoreAxis(label, scores))
    chart.level(ALARM_LEVEL)
    return chart


def score_gauge(score: float) -> Markup:
    """The score beside a bar whose middle is the alarm level."""
    bar = tag("rect", width=f"{min(1, max(0, score / GAUGE_TOP)):.1%}", height="100%")
    level = tag("line", x1="50%", x2="50%", y1=-3, y2=9)
    return tag(
        "span.meter.score.high" if score >= ALARM_LEVEL else "span.meter.score",
        tag("svg", bar, level, aria_hidden="true"),
        phrases.score(score),
    )


def deviation_bars(deviations: Mapping[str, float], title: str = "What moved") -> Markup | None:
    """A bar for each channel, which runs left or right from its normal level."""
    if not deviations:
        return None
    widest = max(WIDEST_DEVIATION, *map(abs, deviations.values()))
    rows = []
    for channel, by in deviations.items():
        length = abs(by) / widest / 2
        bar = tag("rect", x=f"{0.5 - length * (by < 0):.1%}", width=f"{length:.1%}", height="100%", rx=2)
        normal = tag("line", x1="50%", x2="50%", y1=-4, y2=14)
        amount = f"{abs(by):,.{int(abs(by) < 9.95)}f}"
        rows.append(
            tag(
                "li",
                tag("span", printable(channel)),
                tag("svg", bar, normal, aria_hidden="true"),
                tag("b", f"{'▼' if by < 0 else '▲'} {phrases.direction(by)} {amount}"),
            )
        )
    return tag("figure.deviations", caption(title, [("unit", "in standard deviations")]), tag("ul", rows))
