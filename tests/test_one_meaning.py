"""The same rows give the same readings, whether they come in a file, in messages or from Python."""

import csv
import json
from datetime import UTC, date, datetime

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from stepwatch import Monitor
from stepwatch.model.folder import Model
from stepwatch.payloads import Input, Intake, Rejects
from stepwatch.recordings import Layout, read_recording
from stepwatch.scoring.playback import play
from tests.clocks import STEP, TROUBLES, WINTER

SAMPLES = 30
NAMES = [str, str.upper, lambda name: name.replace("_", " ").title(), lambda name: f"Line1.{name}.Value"]
NUMBERS = [
    float,
    "{:.2f}".format,
    " {:+.4e} ".format,
    lambda value: f"{value:.2f}".replace(".", ","),
    "{:,.1f}".format,
    "{:.1f}%".format,
]
ODD_CELLS = [
    "",
    "n/a",
    "NaN",
    "null",
    "-",
    "unavailable",
    "#DIV/0!",
    "Bad",
    "yes",
    "OFF",
    "1e39",
    "inf",
    None,
]
QUALITIES = [
    ("quality", "Good", "Uncertain"),
    ("Quality", True, False),
    ("quality", 192, 24),
    ("StatusCode", 0, 0x808C0000),
    ("status", "Good", "BadSensorFailure"),
    ("qc", 3, 0),
    ("Validity", 1, 0),
]


def written(pattern):
    return lambda place: datetime.fromtimestamp(WINTER + STEP * place, UTC).strftime(pattern)


STEADY_CLOCKS = [
    lambda place: place + 1,
    lambda place: 946_684_800_000 + 1000 * place,
    lambda place: (WINTER + place) * 10**9,
    lambda place: 20240101 + place,
    written("%Y-%m-%dT%H:%M:%SZ"),
    written("%d.%m.%Y %H:%M"),
    written("%m/%d/%Y %I:%M:%S %p"),
    written("%Y%m%d%H%M%S"),
]


@pytest.fixture(scope="module")
def three_ways(wear_model, tmp_path_factory):
    model, path = Model.load(wear_model), tmp_path_factory.mktemp("rows") / "u.csv"

    def readings(rows):
        with path.open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0], delimiter=";")
            writer.writeheader()
            writer.writerows(rows)
        recording = read_recording(path, Layout().for_model(model.manifest))
        (from_file,) = play(Monitor(model), recording.as_written())
        intake = Intake(Input(topic="plant/{unit}"), model.manifest, Rejects())
        for row in rows:
            intake.feed("plant/u", json.dumps(row).encode(), False, 0)
        intake.expire(100)
        batch, monitor = intake.take(), Monitor(model)
        from_messages = Monitor(model).update_many(batch.units, batch.values, batch.times)
        return from_file, from_messages, [monitor.update("u", row) for row in rows]

    return readings


@settings(
    max_examples=60, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
@given(data=st.data())
def test_any_spelling_gives_the_same_readings_three_ways(three_ways, wear_runs, data):
    def one_of(choices):
        return data.draw(st.sampled_from(choices))

    name, number, clock, (flag, good, bad) = map(one_of, (NAMES, NUMBERS, STEADY_CLOCKS, QUALITIES))
    time, flagged = one_of(["time", "Timestamp", "cycle"]), one_of(wear_runs.channels)
    places = st.integers(1, SAMPLES - 1)
    doubted = data.draw(st.sets(places, max_size=4))
    rows = [
        {
            time: clock(place),
            f"{name(flagged).removesuffix('.Value')}_{flag}": bad if place in doubted else good,
        }
        | {name(channel): number(value) for channel, value in zip(wear_runs.channels, values, strict=True)}
        for place, values in enumerate(wear_runs.runs[0].values[:SAMPLES].tolist())
    ]
    for place in data.draw(st.lists(places, max_size=5)):
        rows[place][name(one_of(wear_runs.channels))] = one_of(ODD_CELLS)
    from_file, from_messages, from_python = three_ways(rows)
    assert from_file == from_messages == from_python
    for place in doubted:
        rows[place][name(flagged)] = None
    assert three_ways(rows)[2] == from_python


@pytest.mark.parametrize("year", [1, 1601], ids=[".NET", "Windows"])
def test_ticks_of_100_ns_are_dates(three_ways, wear_runs, year):
    before_unix = (date(1970, 1, 1) - date(year, 1, 1)).days * 86400
    rows = [
        dict(zip(wear_runs.channels, row, strict=True), time=(before_unix + WINTER + place) * 10**7)
        for place, row in enumerate(wear_runs.runs[0].values[:3].tolist())
    ]
    for readings in three_ways(rows):
        assert [each.time for each in readings] == pytest.approx([WINTER, WINTER + 1, WINTER + 2], abs=1e-4)


@pytest.mark.parametrize("trouble", TROUBLES)
def test_a_clock_at_fault_changes_no_estimate_and_no_alarm(three_ways, wear_runs, trouble):
    life = wear_runs.runs[0].values.tolist()

    def rows(times):
        return [
            dict(zip(wear_runs.channels, row, strict=True), time=t)
            for t, row in zip(times, life, strict=True)
        ]

    def gist(readings):
        return [(each.remaining, [(event.type, event.name) for event in each.events]) for each in readings]

    times = TROUBLES[trouble](len(life), len(life) - 12)
    from_file, from_messages, from_python = three_ways(rows(times))
    assert from_file == from_messages == from_python
    assert [reading.time for reading in from_file] == times
    assert gist(from_file) == gist(three_ways(rows([times[0] + place for place in range(len(life))]))[2])
