"""A model and its figures, in words for a terminal."""

from collections.abc import Sequence

from stepwatch.display.words import time_unit
from stepwatch.manifest import Figure, Manifest
from stepwatch.messages import Clock


def on_the_clock(amount: float, clock: Clock) -> str:
    name, size = time_unit(amount, clock)
    return "1 cycle" if (name, amount) == ("cycles", 1) else f"{_digits(amount / size)} {name}"


def figure_texts(figure: Figure, clock: Clock) -> tuple[str, str]:
    """The value and its baseline, each with its unit, or empty where there is none."""

    def text(value: float | None) -> str:
        if value is None:
            return ""
        if figure.unit == "share":
            return f"{value:.1%}".replace(".0%", "%")
        return on_the_clock(value, clock) if figure.unit == "clock" else _digits(value)

    return text(figure.value), text(figure.baseline)


def figure_lines(figures: Sequence[Figure], baseline: str, clock: Clock) -> list[str]:
    rows = [("", "model", baseline), *((figure.label, *figure_texts(figure, clock)) for figure in figures)]
    width = max(len(label) for label, _, _ in rows)
    return [f"  {label:<{width}}  {value or '-':>13}  {plain:>13}".rstrip() for label, value, plain in rows]


def validation_lines(manifest: Manifest) -> list[str]:
    validation = manifest.validation
    if not validation.figures:
        return [validation.verdict]
    heading = "Fit to deploy." if validation.fit else "Not fit to deploy."
    table = figure_lines(validation.figures, validation.baseline, manifest.clock)
    return [f"{heading} {validation.verdict}", *table]


def _digits(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.{4 if abs(value) >= 10 else 3}g}"
