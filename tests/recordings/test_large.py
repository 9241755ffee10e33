"""Every table is read twice: in the ordinary way, and as if it were large."""

import gzip
import logging
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from stepwatch import InputError
from stepwatch.recordings import Layout, read_recording, sources
from stepwatch.recordings.large import pieces
from tests.recordings.contents import contents

SLOWLY = "line by line"
MOMENTS = [datetime(2024, 3, 10) + timedelta(hours=5 * row, microseconds=1237 * row) for row in range(200)]
VALUES = np.random.default_rng(0).normal(50, 20, (200, 2)).round(4)


def table(
    time="%Y-%m-%d %H:%M:%S", header="unit,time,temp,flow", row="P{unit},{time},{a},{b}", rows=range(200)
):
    lines = [
        row.format(unit=at % 3, time=MOMENTS[at].strftime(time), a=VALUES[at, 0], b=VALUES[at, 1], at=at)
        for at in rows
    ]
    return "\n".join([header, *lines, ""])


def late(text, cell, column=2, separator=","):
    """One cell changed, far below the rows from which the types are decided."""
    lines = [line.split(separator) for line in text.split("\n")]
    lines[150][column] = cell
    return "\n".join(map(separator.join, lines))


@pytest.fixture
def both(monkeypatch, caplog):
    """Asserts that both readers give the same runs and warnings. Says whether the quick one was enough."""
    caplog.set_level(logging.INFO)
    for name, size in {"HEAD_BYTES": 1000, "PIECE_BYTES": 700, "HEAD_ROWS": 20, "PIECE_ROWS": 30}.items():
        monkeypatch.setattr(pieces, name, size)

    def outcome(path, layout):
        caplog.clear()
        try:
            found = read_recording(path, layout)
        except InputError as error:
            return str(error).partition(":")[0]
        runs = [(run.rows.tolist(), run.finished) for run in found.runs]
        warnings = {record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING}
        return (
            contents(found),
            runs,
            found.channels,
            found.unit_column,
            found.time_column,
            found.dated,
            warnings,
        )

    def read_twice(path, **layout):
        ordinary = outcome(path, Layout(**layout))
        monkeypatch.setattr(sources, "LARGE_BYTES", 0)
        assert outcome(path, Layout(**layout)) == ordinary
        return SLOWLY not in caplog.text

    return read_twice


EUROPEAN = table("%d/%m/%Y %H:%M").replace(",", ";").replace(".", ",")
REGULAR = {
    "plain": table(),
    "fractions of a second": table("%Y-%m-%dT%H:%M:%S.%fZ"),
    "an offset": table("%Y-%m-%dT%H:%M+02:00"),
    "American dates": table("%m/%d/%y %I:%M %p"),
    "a decimal comma": EUROPEAN,
    "date and time apart": table("%d.%m.%Y,%H:%M", "unit,date,time,temp,flow"),
    "a counter": table(row="{unit},{at},{a},{b}"),
    "compact dates": table("%Y%m%d%H%M%S"),
    "no unit": table(header="time,temp,flow", row="{time},{a},{b}"),
    "an index without a name": table(header=",temp,flow", row="{time},{a},{b}"),
    "titles and measures": "\ufeffPlant 2\n\n" + table(header='"unit","time","temp","flow"\n,,°C,l/s'),
    "Windows": table().replace("\n", "\r\n") + "\r\n",
    "spaces": table().replace(",", ", "),
    "no last line end": table().strip(),
    "a torn last line": table()[:-12],
    "a gap": late(table(), ""),
    "a word for a gap": late(table(), "n/a"),
    "another word": late(table(), "Bad"),
    "too large a number": late(table(), "1e60"),
    "failures": late(table(header="unit,time,failed,temp,note", row="00{unit},{time},0,{a},n{at}"), "1"),
    "quality": late(table(header="unit,time,quality,temp", row="P{unit},{time},192,{a}"), "0"),
    "a switch": late(table(header="unit,time,open,temp", row="P{unit},{time},true,{a}"), "false"),
    "hex": late(table(header="unit,time,word,temp", row="P{unit},{time},0318,{a}"), "03A8"),
    "long form": table(header="tag,time,value", row="t{unit},{time},{a}"),
    "newest first": table(rows=range(199, -1, -1)),
    "a day that is none": late(EUROPEAN, "31/02/2024 10:00", 1, ";"),
}
IRREGULAR = {
    "a second header": table(rows=range(100)) + table(header="unit,time,flow,temp", rows=range(100, 200)),
    "totals": table() + "Total,,1,2\n",
    "an empty line": table(rows=range(100)) + table(header="", rows=range(100, 200)),
    "thousands": late(table(), '"1,234.5"'),
    "thousands by points": late(EUROPEAN, "1.234,5", separator=";"),
    "no time in a row": late(table(), "", 1),
    "another date": late(table(), "15 April 2024", 1),
    "no time at all": table(header="unit,temp", row="P{unit},{a}"),
}


@pytest.mark.parametrize("name", [*REGULAR, *IRREGULAR])
def test_a_large_text_gives_what_a_small_one_does(both, tmp_path, name):
    (tmp_path / "big.csv").write_bytes((REGULAR | IRREGULAR)[name].encode())
    assert both(tmp_path / "big.csv") == (name in REGULAR)


@pytest.mark.parametrize("name", ["plain", "an offset", "a decimal comma"])
def test_a_time_zone_applies_to_dates_that_name_none(both, tmp_path, name):
    (tmp_path / "big.csv").write_text(REGULAR[name])
    assert both(tmp_path / "big.csv", timezone="Europe/Berlin")


def test_a_folder_of_gzipped_exports_shares_one_order_of_dates(both, tmp_path):
    for day, rows in enumerate([range(10), range(10, 200)]):
        (tmp_path / f"{day}.csv.gz").write_bytes(gzip.compress(table("%d.%m.%Y %H:%M", rows=rows).encode()))
    assert both(tmp_path)


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_parquet_is_read_in_pieces_too(both, tmp_path, capsys, zone):
    columns = {
        "unit": pa.array([f"P{row % 3}" for row in range(200)]).dictionary_encode(),
        "time": pa.array(MOMENTS, pa.timestamp("us", zone)),
        "failed": np.arange(200) == 199,
        "temp": np.where(np.arange(200) == 150, np.nan, VALUES[:, 0]),
    }
    pq.write_table(pa.table(columns), tmp_path / "big.parquet")
    assert both(tmp_path / "big.parquet", timezone="Europe/Berlin")
    assert "reading: 100%" in capsys.readouterr().err
