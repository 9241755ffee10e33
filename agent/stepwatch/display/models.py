"""A model and its figures, in words for a terminal."""

from collections.abc import Sequence

from stepwatch.manifest import Figure, Manifest, Validation


def on_the_clock(amount: float, manifest: Manifest) -> str:
    if manifest.clock == "seconds":
        return f"{amount:.6g} s" if amount >= 1000 else f"{amount:.3g} s"
    return f"{amount:.0f} {'sample' if round(amount) == 1 else 'samples'}"


def figure_lines(figures: Sequence[Figure], baseline: str) -> list[str]:
    rows = [("", "model", baseline)]
    rows += [(figure.label, _number(figure.value) or "-", _number(figure.baseline)) for figure in figures]
    width = max(len(label) for label, _, _ in rows)
    return [f"  {label:<{width}}  {value:>9}  {plain:>10}".rstrip() for label, value, plain in rows]


def validation_lines(validation: Validation) -> list[str]:
    table = figure_lines(validation.figures, validation.baseline) if validation.figures else []
    return [validation.verdict, *table]


def _number(value: float | None) -> str:
    if value is None:
        return ""
    if abs(value) >= 1000 or value == round(value):
        return f"{value:.0f}"
    return f"{value:.2f}" if abs(value) >= 2 else f"{value:.3f}"
