"""The few shapes that every part of the report is made of."""

import math
import re
from collections.abc import Iterable, Sequence

from stepwatch.display.chart import Axis
from stepwatch.display.markup import Content, Markup, tag
from stepwatch.model.manifest import Manifest
from stepwatch.values import words


def section(heading: str, explanation: str, *content: Content) -> Markup:
    return tag("section.card", tag("h2", heading), tag("p.muted", explanation), content)


def side_by_side(figures: Iterable[Content], small: bool = False) -> Markup:
    return tag("div.figures.small" if small else "div.figures", figures)


def table(headings: Sequence[str], rows: Iterable[Sequence[Content]]) -> Markup:
    head = tag("tr", (tag("th", heading, scope="col") for heading in headings))
    body = (tag("tr", (tag("td", cell) for cell in row)) for row in rows)
    return tag("div.scrolls", tag("table", tag("thead", head), tag("tbody", body)))


def time_axis(manifest: Manifest, length: float) -> tuple[Axis, int]:
    """The axis for runs of up to that length, and the size of its unit on the model's clock."""
    name, size = words.time_unit(length, manifest.clock)
    counted = "running time" if manifest.kind == "wear" else "since the run began"
    return Axis(f"{counted} ({name})", [0, length / size], tight=True), size


def prose(text: str) -> Content:
    """A sentence written for a terminal, with its flags and what stands in backticks set as code."""
    pieces = re.split(r"(`[^`]+`|(?<!\S)--[a-z][a-z-]*)", text)
    return [tag("code", piece.strip("`")) if index % 2 else piece for index, piece in enumerate(pieces)]


def number(value: float | None) -> str:
    if value is None or not math.isfinite(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
