"""A model and its figures, in words for a terminal."""

from collections.abc import Sequence

from stepwatch.messages import Clock
from stepwatch.model.manifest import Figure, Manifest
from stepwatch.values.words import on_the_clock, significant


def figure_texts(figure: Figure, clock: Clock) -> tuple[str, str]:
    """The value and its baseline, each with its unit, or empty where there is none."""

    def text(value: float | None) -> str:
        if value is None:
            return ""
        if figure.unit == "share":
            return f"{value:.1%}".replace(".0%", "%")
        return on_the_clock(value, clock) if figure.unit == "clock" else significant(value)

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
