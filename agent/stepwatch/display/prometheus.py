"""Prometheus's text format."""

from collections.abc import Iterable, Mapping

CONTENT_TYPE = "text/plain; version=0.0.4"

Series = tuple[Mapping[str, str], float]  # labels, and the value


def metric(name: str, meaning: str, series: float | Iterable[Series]) -> str:
    """A gauge, or a counter if its name ends in `_total`. A plain number is one series without labels."""
    name, kind = f"stepwatch_{name}", "counter" if name.endswith("_total") else "gauge"
    if isinstance(series, int | float):
        series = [({}, series)]
    lines = (f"{name}{_labels(labels)} {value + 0}\n" for labels, value in series)  # True + 0 is written 1
    return f"# HELP {name} {meaning}\n# TYPE {name} {kind}\n{''.join(lines)}"


def by_label(label: str, values: Mapping[str, float]) -> list[Series]:
    return [({label: key}, value) for key, value in sorted(values.items())]


def _labels(labels: Mapping[str, str]) -> str:
    pairs = ",".join(f'{label}="{_escape(text)}"' for label, text in labels.items())
    return pairs and f"{{{pairs}}}"


def _escape(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
