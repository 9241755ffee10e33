"""The few shapes that every part of the report is made of."""

import math
from collections.abc import Iterable, Sequence

from stepwatch.display.markup import Content, Markup, tag


def section(heading: str, explanation: str, *content: Content) -> Markup:
    return tag("section.card", tag("h2", heading), tag("p.muted", explanation), content)


def side_by_side(figures: Iterable[Content], small: bool = False) -> Markup:
    return tag("div.figures.small" if small else "div.figures", figures)


def table(headings: Sequence[str], rows: Iterable[Sequence[Content]]) -> Markup:
    head = tag("tr", (tag("th", heading, scope="col") for heading in headings))
    body = (tag("tr", (tag("td", cell) for cell in row)) for row in rows)
    return tag("div.scrolls", tag("table", tag("thead", head), tag("tbody", body)))


def number(value: float | None) -> str:
    if value is None or not math.isfinite(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
