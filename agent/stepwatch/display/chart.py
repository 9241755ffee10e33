"""Charts as inline SVG. Marks stretch to any width, while text and strokes keep their size."""

import math
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import TypeVar

from stepwatch.display.markup import Content, Markup, tag

Item = TypeVar("Item")
Point = tuple[float, float | None]  # a point without a value breaks the line

GRID = 1000  # marks are placed on whole numbers up to this, which keeps a page small
MOST_TICKS = 5
SHORT_TICK = 6  # characters that fit the usual margin
CHARACTER = 0.027  # of the width of a chart on a phone
NAME_ROWS = (-5, -18)  # pixels from the top of the chart


class Axis:
    """A linear scale that takes in `values`, and reaches on to round numbers unless it is `tight`."""

    def __init__(self, label: str, values: Iterable[float | None], suffix: str = "", tight: bool = False):
        finite = [value for value in values if value is not None and math.isfinite(value)] or [0]
        low, high = min(finite), max(finite)
        if high - low <= 1e-9 * max(abs(low), abs(high), 1e-9):
            high = low + max(1, 1e-6 * abs(low))
        power = 10.0 ** math.floor(math.log10((high - low) / MOST_TICKS))
        step = next(m * power for m in (1, 2, 2.5, 5, 10, 20) if m * power * MOST_TICKS >= high - low)
        ticks = [index * step for index in range(math.floor(low / step), math.ceil(high / step) + 1)]
        self.low, self.high = (low, high) if tight else (ticks[0], ticks[-1])
        self.label = label
        self.ticks = {tick: f"{tick:,.11g}{suffix}" for tick in ticks if self.low <= tick <= self.high}

    def share(self, value: float) -> float:
        return min(1, max(0, (value - self.low) / (self.high - self.low)))


class Chart:
    """Collects marks. A `style` is one or more classes of the theme, joined by dots."""

    def __init__(self, x: Axis, y: Axis) -> None:
        self.x, self.y = x, y
        self._stretched: list[Markup] = []
        self._placed: list[Markup] = []
        self._named_until = dict.fromkeys(NAME_ROWS, 0.0)

    def line(self, points: Iterable[Point], style: str = "first", title: str | None = None) -> None:
        pieces = groupby(points, key=_is_whole)
        path = "".join(f"M{self._path(piece)}h0" for drawn, piece in pieces if drawn)
        self._stretched.append(tag(f"path.line.{style}", title and tag("title", title), d=path))

    def band(self, ranges: Iterable[tuple[float, float | None, float | None]]) -> None:
        """Shade between the low and the high value at each x."""
        for drawn, group in groupby(ranges, key=_is_whole):
            if drawn:
                piece = list(group)
                outline = [(x, low) for x, low, _ in piece] + [(x, high) for x, _, high in reversed(piece)]
                self._stretched.append(tag("path.band", d=f"M{self._path(outline)}Z"))

    def level(self, y: float) -> None:
        """Draw a limit across the chart, and tint what lies above it."""
        height = _percent(1 - self.y.share(y))
        self._stretched.insert(0, tag("rect.beyond", width="100%", height=height))
        self.line([(self.x.low, y), (self.x.high, y)], "level")

    def span(self, start: float, end: float, name: str, shaded: bool) -> None:
        """Mark a stretch of x over the whole height, with its name in the first row above that has room.

        Spans are marked from left to right.
        """
        left, width = self.x.share(start), self.x.share(end) - self.x.share(start)
        style = "rect.span.shaded" if shaded else "rect.span"
        box = tag(style, tag("title", name), x=_percent(left), width=_percent(width), height="100%")
        self._stretched.insert(0, box)
        length = CHARACTER * len(name)
        begins = max(0, min(left + (width - length) / 2, 1 - length))
        row = next((row for row, until in self._named_until.items() if until <= begins), None)
        if row is not None and length <= 1:
            self._named_until[row] = begins + length
            self._placed.append(tag("text.x", name, x=_percent(begins + length / 2), y=row))

    def dot(self, x: float, y: float, style: str = "first", title: str | None = None) -> None:
        place = {"cx": _percent(self.x.share(x)), "cy": _percent(1 - self.y.share(y))}
        self._placed.append(tag(f"circle.dot.{style}", title and tag("title", title), r=4, **place))

    def draw(self, *key: tuple[str, str]) -> Markup:
        """The figure. `key` pairs each style with what it stands for."""
        scales: list[Content] = []
        for tick, text in self.y.ticks.items():
            y = _percent(1 - self.y.share(tick))
            scales += tag("line.grid", x2="100%", y1=y, y2=y), tag("text.y", text, x=-7, y=y, dy=4)
        for tick, text in self.x.ticks.items():
            scales.append(tag("text.x", text, x=_percent(self.x.share(tick)), y="100%", dy=17))
        scales.append(tag("text.x", self.x.label, x="50%", y="100%", dy=34))
        marks = tag("svg.marks", self._stretched, viewBox=f"0 0 {GRID} {GRID}", preserveAspectRatio="none")
        description = f"{self.y.label}, against {self.x.label}"
        return tag(
            "figure.chart.roomy"
            if max(map(len, ["", *self.y.ticks.values()])) > SHORT_TICK
            else "figure.chart",
            caption(self.y.label, key),
            tag("svg", scales, marks, self._placed, role="img", aria_label=description),
        )

    def _path(self, points: Iterable[Point]) -> str:
        return " ".join(
            f"{GRID * self.x.share(x):.0f},{GRID * (1 - self.y.share(y or 0)):.0f}" for x, y in points
        )


def caption(title: str, key: Iterable[tuple[str, str]]) -> Markup:
    keys = [tag(f"span.key.{style}", meaning) for style, meaning in key]
    return tag("figcaption", tag("b", title), tag("span.keys", keys) if keys else None)


def thinned(items: Sequence[Item], most: int) -> list[Item]:
    """At most `most` items at even steps, the first and the last among them."""
    if len(items) <= most:
        return list(items)
    return [items[index * (len(items) - 1) // (most - 1)] for index in range(most)]


def _is_whole(values: Iterable[float | None]) -> bool:
    return all(value is not None and math.isfinite(value) for value in values)


def _percent(share: float) -> str:
    return f"{100 * share:.1f}%"
