"""The compass as a dial: `theta` is the angle of the needle, clockwise, and `radius` its length."""

import math
from collections.abc import Hashable, Sequence

from stepwatch.display.markup import Markup, tag

Bearing = tuple[float, float]  # theta and radius

RIM = 200  # the dial's radius in the drawing
ROOM = 0.92  # of the rim, for the longest radius
MARGIN = 34  # around the rim, for its labels
TICK_DEGREES, LABEL_DEGREES = 5, 30


class Dial:
    """The sector from 0° to 90°, where runs begin and end, widened to take in all of `bearings`."""

    def __init__(self, bearings: Sequence[Bearing]) -> None:
        angles = [max(-135, min(225, math.degrees(theta))) for theta, _ in bearings]
        first, last = math.floor(min([0, *angles]) / 15) * 15, math.ceil(max([90, *angles]) / 15) * 15
        self._degrees = range(first, last + 1, TICK_DEGREES)
        self._longest = max([1e-9, *(radius for _, radius in bearings)])
        self._marks: list[Markup] = []

    def trail(
        self, bearings: Sequence[Bearing], modes: Sequence[Hashable], style: str, title: str | None = None
    ) -> None:
        """Each operating condition has a ring of its own, and so a line of its own."""
        for mode in dict.fromkeys(modes):
            own = (bearing for bearing, its in zip(bearings, modes, strict=True) if its == mode)
            points = " ".join("{},{}".format(*self._place(bearing)) for bearing in own)
            self._marks.append(tag(f"polyline.line.{style}", title and tag("title", title), points=points))

    def dot(self, bearing: Bearing, style: str = "first", size: float = 4) -> None:
        x, y = self._place(bearing)
        self._marks.append(tag(f"circle.dot.{style}", cx=x, cy=y, r=size))

    def needle(self, bearing: Bearing) -> None:
        x, y = self._place(bearing)
        self._marks += tag("line.needle", x2=x, y2=y), tag("circle.dot.ink", r=4)
        self.dot(bearing, "ink", 5)

    def draw(self, description: str) -> Markup:
        rim = [_point(degrees, RIM) for degrees in self._degrees]
        face = [tag("polygon.face", points=" ".join(f"{x},{y}" for x, y in [(0, 0), *rim]))]
        for degrees, (x, y) in zip(self._degrees, rim, strict=True):
            labelled = degrees % LABEL_DEGREES == 0
            inner_x, inner_y = _point(degrees, 0 if labelled else RIM - 5)
            face.append(tag("line.grid" if labelled else "line.tick", x1=x, y1=y, x2=inner_x, y2=inner_y))
            if labelled:
                label_x, label_y = _point(degrees, RIM + MARGIN / 2)
                face.append(tag("text.x", f"{degrees}°", x=label_x, y=label_y, dy=4))
        reach = max(abs(x) for x, _ in rim) + MARGIN
        bottom = max(8, *(y + MARGIN for _, y in rim))
        box = f"{-reach} {-RIM - MARGIN} {2 * reach} {RIM + MARGIN + bottom}"
        return tag("svg.dial", face, self._marks, viewBox=box, role="img", aria_label=description)

    def _place(self, bearing: Bearing) -> tuple[float, float]:
        theta, radius = bearing
        return _point(math.degrees(theta), RIM * ROOM * max(0, radius) / self._longest)


def _point(degrees: float, length: float) -> tuple[float, float]:
    """45°, half way through a run, points straight up."""
    angle = math.radians(degrees - 45)
    return round(length * math.sin(angle), 1), round(-length * math.cos(angle), 1)
