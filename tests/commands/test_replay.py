import time

import numpy as np
import pytest

from stepwatch.commands.replay import replay
from stepwatch.errors import InputError
from stepwatch.model.folder import read_manifest
from stepwatch.mqtt.link import Link
from stepwatch.payloads import Input, Intake, Rejects

PATTERN = "plant/{unit}/sensors"
TABLE = """unit,time,heat,flow
a,1,642.15,1
a,2,642.35,
a,3,642.55,3
b/c,1,0.1,4
b/c,2,1e-7,5
"""


@pytest.fixture
def table(tmp_path):
    (tmp_path / "table.csv").write_text(TABLE)
    return str(tmp_path / "table.csv")


def test_units_take_turns_and_values_read_as_they_were_written(broker, table):
    heard = broker.listen()
    replay(table, broker.url, PATTERN)
    heard.wait(5)
    assert [(message.topic, message.payload) for message in heard.messages] == [
        ("plant/a/sensors", b'{"time":1,"heat":642.15,"flow":1.0}'),
        ("plant/b%2Fc/sensors", b'{"time":1,"heat":0.1,"flow":4.0}'),
        ("plant/a/sensors", b'{"time":2,"heat":642.35,"flow":null}'),
        ("plant/b%2Fc/sensors", b'{"time":2,"heat":1e-7,"flow":5.0}'),
        ("plant/a/sensors", b'{"time":3,"heat":642.55,"flow":3.0}'),
    ]


@pytest.mark.parametrize("pattern", [PATTERN, "plant/{unit}/{channel}", "plant/all"])
def test_the_agents_intake_reads_back_the_very_samples(broker, wear_model, wear_runs, tmp_path, pattern):
    manifest = read_manifest(wear_model)
    columns = [wear_runs.channels.index(name) for name in manifest.channels]
    runs = {run.unit: run.values[:5, columns] * np.float32(1.2345678) for run in wear_runs.runs[:2]}
    rows = [[unit, at + 1, *row] for unit, values in runs.items() for at, row in enumerate(values.tolist())]
    lines = [",".join(map(str, row)) for row in [["unit", "time", *manifest.channels], *rows]]
    (tmp_path / "table.csv").write_text("\n".join(lines) + "\n")
    heard, intake = broker.listen(), Intake(Input(topic=pattern), manifest, Rejects())
    replay(str(tmp_path / "table.csv"), broker.url, pattern, rate=1e6)
    heard.wait(len(rows) * (len(columns) if "{channel}" in pattern else 1))
    for message in heard.messages:
        intake.feed(*message, now=0.0)
    intake.expire(1e6)
    batch = intake.take()
    for unit, values in runs.items():
        np.testing.assert_array_equal(batch.values[np.array(batch.units) == unit], values)


def test_only_the_chosen_units_are_sent(broker, table):
    heard = broker.listen()
    replay(table, broker.url, PATTERN, only="b/c")
    assert [sample["flow"] for sample in heard.wait(2)] == [4, 5]


def test_the_rate_is_not_exceeded(broker, table, monkeypatch):
    sent_at, publish = [], Link.publish
    monkeypatch.setattr(Link, "publish", lambda *a, **k: sent_at.append(time.monotonic()) or publish(*a, **k))
    start = time.monotonic()
    replay(table, broker.url, PATTERN, rate=20)
    assert len(sent_at) == 5
    assert all(moment - start >= number / 20 for number, moment in enumerate(sent_at))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"only": "a,z"}, r"no unit 'z'.*It has 'a', 'b/c'.*--only"),
        ({"rate": 0}, "must be above 0"),
        ({"rate": float("nan")}, "must be above 0"),
        ({"topic": "plant/+/{unit}"}, "Put a name in place"),
    ],
)
def test_a_bad_flag_is_refused_with_its_fix(broker, table, changes, words):
    with pytest.raises(InputError, match=words):
        replay(**{"data": table, "broker": broker.url, "topic": PATTERN, **changes})


def test_messages_that_the_broker_refuses_are_not_reported_as_sent(mosquitto, table, tmp_path):
    (tmp_path / "acl").write_text("topic read #\n")
    with pytest.raises(InputError, match="refused a message to 'plant/a/sensors': Not authorized"):
        replay(table, mosquitto(f"acl_file {tmp_path}/acl").url, PATTERN)


def test_a_broker_that_goes_away_for_good_ends_the_replay_with_the_count(broker, table, monkeypatch):
    connect = Link.connect
    monkeypatch.setattr(Link, "connect", lambda link: (connect(link), broker.stop()))
    monkeypatch.setattr("stepwatch.commands.replay.OUTAGE_SECONDS", 0.1)
    with pytest.raises(InputError, match="stopped after 0 messages"):
        replay(table, broker.url, PATTERN)
