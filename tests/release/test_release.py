"""Holds today's code to release d4f9324, from the outside.

That release wrote all in `d4f9324/`, and the models in `tests/fixtures/models/`. Never write them again.

    surface.txt          its flags, settings, recipes, Python names and message fields
    KIND.csv.gz          simulated input: engines that fail and are replaced, and an arm with its mishaps
    KIND-readings.csv.gz, KIND-events.jsonl       what `score` made of it
    KIND-state.sqlite.gz the state folder of an agent that was stopped after half of those rows
    KIND-live.jsonl      the events that the agent published for the other half
"""

import csv
import gzip
import json
import shutil
from pathlib import Path

import pytest

from stepwatch import Monitor
from tests.brokers import wait_until
from tests.needs import ROOT
from tests.processes import STEPWATCH, finish, running
from tests.release.surface import surface
from tests.service.plant import about

RELEASE = Path(__file__).with_name("d4f9324")
MODELS = ROOT / "tests" / "fixtures" / "models"
TOLERANCE = 2e-3  # processors round differently
SETTINGS = """
broker: {broker}
id: gateway
state: state
health_seconds: 0.2
models:
  - folder: {model}
    inputs: plant/{{unit}}/sensors
"""

each_kind = pytest.mark.parametrize("kind", ["wear", "task"])


def rows_of(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        return [{name: _parsed(cell) for name, cell in row.items()} for row in csv.DictReader(file)]


def _parsed(cell):
    try:
        return json.loads(cell or "null")
    except ValueError:
        return cell


def events_of(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def assert_same(found, released):
    """Today's records may have more fields, after the released ones."""
    assert len(found) == len(released)
    for today, then in zip(found, released, strict=True):
        assert list(today)[: len(then)] == list(then)
        assert [{name: today[name] for name in then}] == about([then], TOLERANCE)


def by_unit(events):
    return sorted({event["id"]: event for event in events}.values(), key=lambda event: event["unit"])


def run_agent(folder, broker, kind, rows):
    """The events that an agent publishes for `rows`."""
    (folder / "agent.yaml").write_text(SETTINGS.format(broker=broker.url, model=MODELS / kind))
    heard = broker.listen("stepwatch/#")

    def done():
        statuses = heard.json("stepwatch/agents/+/status")
        return statuses and statuses[-1]["counters"]["messages"] == len(rows) and not statuses[-1]["outbox"]

    with running(*STEPWATCH, "run", "--config", "agent.yaml", cwd=folder):
        heard.wait(1, "stepwatch/agents/+/status")
        for row in rows:
            broker.publish(f"plant/{row['unit']}/sensors", row)
        wait_until(done)
    return by_unit(heard.json("stepwatch/units/+/event"))


def test_every_released_name_is_still_there():
    assert set((RELEASE / "surface.txt").read_text().splitlines()) - surface() == set()


@each_kind
def test_score_gives_the_released_readings_and_events(kind, tmp_path):
    flags = "-o", "readings.csv", "--events", "events.jsonl"
    finish(*STEPWATCH, "score", MODELS / kind, RELEASE / f"{kind}.csv.gz", *flags, cwd=tmp_path)
    assert_same(rows_of(tmp_path / "readings.csv"), rows_of(RELEASE / f"{kind}-readings.csv.gz"))
    assert_same(events_of(tmp_path / "events.jsonl"), events_of(RELEASE / f"{kind}-events.jsonl"))


@each_kind
def test_a_released_checkpoint_exports_a_model_that_gives_the_released_events(kind, tmp_path):
    shutil.copy(MODELS / kind / "checkpoint.pt", tmp_path)
    finish(*STEPWATCH, "export", "checkpoint.pt", "-o", "model", cwd=tmp_path)
    monitor, rows = Monitor.load(tmp_path / "model"), rows_of(RELEASE / f"{kind}.csv.gz")
    ids = [event.id for row in rows for event in monitor.update(row["unit"], row).events]
    assert ids == [event["id"] for event in events_of(RELEASE / f"{kind}-events.jsonl")]


@each_kind
def test_an_agent_goes_on_from_a_released_state_folder(kind, broker, tmp_path):
    (tmp_path / "state").mkdir()
    stored = gzip.decompress((RELEASE / f"{kind}-state.sqlite.gz").read_bytes())
    (tmp_path / "state" / "state.sqlite").write_bytes(stored)
    rows = rows_of(RELEASE / f"{kind}.csv.gz")
    events = run_agent(tmp_path, broker, kind, rows[len(rows) // 2 :])
    assert_same(events, events_of(RELEASE / f"{kind}-live.jsonl"))
