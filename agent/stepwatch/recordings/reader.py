"""Tells what kind of recording a path is, and reads it."""

import gzip
from pathlib import Path

import numpy as np

from stepwatch.recordings.delimited import read_delimited
from stepwatch.recordings.layout import Layout
from stepwatch.recordings.recording import Recording, Run
from stepwatch.recordings.samples import read_samples


def read_recording(path: str | Path, layout: Layout = Layout()) -> Recording:  # noqa: B008
    """Read a table, a C-MAPSS file or a LeRobot folder."""
    path = Path(path)
    if (path / "meta" / "info.json").is_file():
        from stepwatch.recordings.episodes import read_episodes

        return read_episodes(path, layout)
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        data = gzip.decompress(data)
    if data.startswith(b"PAR1"):
        from stepwatch.recordings.parquet import read_parquet

        table = read_parquet(path.name, data)
    else:
        table = read_delimited(path.name, data, layout.encoding)
    samples = read_samples(table, layout)
    groups: dict[tuple[str, str], list[int]] = {}
    count = len(samples.values)
    for row, key in enumerate(
        zip(samples.units or [path.stem] * count, samples.runs or [""] * count, strict=True)
    ):
        groups.setdefault(key, []).append(row)
    runs = []
    for (unit, _), members in groups.items():
        rows = np.array(members)
        times = np.arange(1.0, len(rows) + 1) if samples.times is None else samples.times[rows]
        order = np.argsort(times, kind="stable")
        finished = unit not in layout.unfinished and (samples.failed is None or 1 in samples.failed[rows])
        runs.append(Run(unit, times[order], samples.values[rows[order]], rows[order], finished))
    source = "cmapss" if table.cmapss else "table"
    return Recording(
        source, samples.channels, tuple(runs), samples.unit_column, samples.time_column, samples.dated
    )
