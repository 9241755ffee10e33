"""The pages on payloads and messages say what the code does."""

import json
import re
from typing import get_args

import jsonschema
import msgspec
import numpy as np
import pytest
import yaml

from stepwatch.messages import AlarmName, EventType, Status
from stepwatch.payloads import Input, Intake, Rejects
from stepwatch.payloads.rejects import Notice, Reason
from tests.needs import ROOT
from tests.payloads.feeding import NOW, manifest
from tests.payloads.schemas import FOLDER, TYPES, schema
from tests.service.plant import Bench, model, reset, samples

PAYLOADS, MESSAGES = ((ROOT / "docs" / name).read_text() for name in ("payloads.md", "messages.md"))
EXAMPLES = re.findall(r"```text\n(.*?)```", PAYLOADS, re.DOTALL)


def validate(name, message):
    """More strictly than the schema, which leaves room for later fields."""
    published = json.loads((FOLDER / f"{name}.json").read_text())
    jsonschema.validate(message, published | {"additionalProperties": False})


@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_an_example_gives_the_samples_that_it_shows(example):
    lines = example.splitlines()
    settings = yaml.safe_load("\n".join(line for line in lines if line[0] not in ">="))
    intake = Intake(msgspec.convert(settings, Input), manifest(["speed", "temp"]), Rejects())
    for _, topic, payload in (line.split(" ", 2) for line in lines if line[0] == ">"):
        assert intake.feed(topic, payload.encode(), False, NOW)
    batch, shown = intake.take(), [line.split()[1:] for line in lines if line[0] == "="]
    assert batch.units == [unit for unit, *_ in shown]
    assert batch.times == [None if time == "-" else float(time) for _, time, *_ in shown]
    np.testing.assert_array_equal(batch.values, np.array([row[2:] for row in shown], np.float32))


def test_every_reason_and_word_is_explained():
    for page, words in (
        (PAYLOADS, [*get_args(Reason), *get_args(Notice)]),
        (MESSAGES, [*get_args(EventType), *get_args(AlarmName), *get_args(Status)]),
    ):
        assert [word for word in words if f"`{word}`" not in page] == []


@pytest.mark.parametrize("name", TYPES)
def test_a_schema_is_current_and_fits_its_example(name):
    published = json.loads((FOLDER / f"{name}.json").read_text())
    assert published == json.loads(json.dumps(schema(name))), "run: python -m tests.payloads.schemas"
    validate(name, json.loads(re.search(f"```json {name}\n(.*?)```", MESSAGES, re.DOTALL)[1]))


@pytest.mark.parametrize("kind", ["wear", "task"])
def test_what_the_agent_publishes_fits_the_schemas(kind, request):
    runs = request.getfixturevalue(f"{kind}_runs")
    bench = Bench(model(request.getfixturevalue(f"{kind}_model")), commands=True)
    life = samples(runs, unit="u")
    for message in [*life, life[-1], reset("u"), life[0]]:
        bench.send([message])
    bench.wait(3600)
    status = json.loads(msgspec.json.encode(bench.status))
    assert status["rejects"]
    published = {
        "progress": bench.progress[::20],
        "event": bench.events,
        "health": bench.health,
        "status": [status],
    }
    for name, messages in published.items():
        assert messages
        for message in messages:
            validate(name, message)
