import json

import pytest

from stepwatch.model import read_manifest
from stepwatch.mqtt.link import Message
from stepwatch.payloads import Input
from stepwatch.settings import ModelSettings
from tests.agent.plant import Bench, model, samples
from tests.payloads.feeding import ENCODED_BY_ECLIPSE

# Each gives the messages for one sample, as the last level of the topic and the payload.
FORMATS = {
    "nested": lambda time, values: [("all", {"meta": {"ts": time}, "data": values})],
    "array": lambda time, values: [("all", {"time": time, "values": list(values.values())})],
    "text": lambda time, values: [
        ("all", {"time": str(time)} | {name: str(v) for name, v in values.items()})
    ],
    "telegraf": lambda time, values: [
        ("all", {"metrics": [{"name": "m", "fields": values, "timestamp": time}]})
    ],
    "influx": lambda time, values: [
        ("all", f"m {','.join(f'{name}={v}' for name, v in values.items())} {time}")
    ],
    "by sensor": lambda time, values: [(name, {"time": time, "value": v}) for name, v in values.items()],
}


@pytest.mark.parametrize("name", FORMATS)
def test_a_format_gives_the_readings_of_flat_json(name, wear_model, wear_runs):
    flat, messages = samples(wear_runs, unit="u")[:40], []
    for message in flat:
        values = json.loads(message.payload)
        for level, payload in FORMATS[name](int(values.pop("time")), values):
            text = payload if isinstance(payload, str) else json.dumps(payload)
            messages.append(Message(f"plant/u/{level}", text.encode()))
    pattern = "plant/{unit}/{channel}" if name == "by sensor" else "plant/{unit}/all"
    readings = Bench(model(wear_model, pattern)).send(messages).progress
    assert len(readings) == len(flat)
    assert readings == Bench(model(wear_model)).send(flat).progress


def test_a_sparkplug_device_is_stale_by_its_death_and_not_by_its_silence(wear_model):
    channels = dict.fromkeys(read_manifest(wear_model).channels, "Inputs/a")
    bench = Bench(ModelSettings(wear_model, (Input(topic="spBv1.0/g/+/+/{unit}", channels=channels),)))
    bench.send([Message("spBv1.0/g/DBIRTH/n/pump", ENCODED_BY_ECLIPSE["birth"])]).wait(3600)
    assert (len(bench.progress), bench.alarms("stale")) == (1, [])
    bench.send([Message("spBv1.0/g/NDEATH/n", ENCODED_BY_ECLIPSE["node_death"])])
    assert bench.alarms("stale") == [("pump", "alarm")]
