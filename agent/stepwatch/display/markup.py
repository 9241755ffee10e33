"""Builds HTML and SVG in which text cannot become markup: all is escaped that `tag` did not make."""

from collections.abc import Iterable
from html import escape
from importlib.resources import files
from typing import TypeAlias

THEME = (files(__package__) / "theme.css").read_text("utf-8")
VOID_ELEMENTS = {"link", "meta"}


class Markup(str):
    """Text that is already safe to put in a page."""


Content: TypeAlias = "str | Iterable[Content] | None"


def tag(selector: str, *content: Content, **attributes: str | float | None) -> Markup:
    """An element: `tag("td.wide", text, aria_label="x")`. An attribute that is None is left out."""
    name, *classes = selector.split(".")
    written = "".join(
        f' {key.replace("_", "-")}="{escape(str(value))}"'
        for key, value in {"class": " ".join(classes) or None, **attributes}.items()
        if value is not None
    )
    return Markup(f"<{name}{written}>{join(content)}" + ("" if name in VOID_ELEMENTS else f"</{name}>"))


def join(content: Content) -> Markup:
    if isinstance(content, Markup):
        return content
    if isinstance(content, str):
        return Markup(escape(content, quote=False))
    return Markup("".join(map(join, content or ())))


def facts(pairs: Iterable[tuple[str, Content]]) -> Markup:
    """Labelled values, without those that are empty."""
    return tag(
        "dl.facts", (tag("div", tag("dt", label), tag("dd", value)) for label, value in pairs if value)
    )
