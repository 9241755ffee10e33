import json
import shutil

import pytest

from stepwatch.model.folder import read_manifest
from stepwatch.mqtt.link import Message
from stepwatch.payloads import Input
from stepwatch.settings.schema import Limits, ModelSettings
from tests.payloads.feeding import ENCODED_BY_ECLIPSE
from tests.service.plant import Bench, model, samples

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


DEVICES = "spBv1.0/g/+/+/{unit}"
NODE_BIRTH = Message("spBv1.0/g/NBIRTH/n", ENCODED_BY_ECLIPSE["node_birth"])


def reading_pumps(folder):
    channels = dict.fromkeys(read_manifest(folder).channels, "Inputs/a")
    return ModelSettings(folder, (Input(topic=DEVICES, channels=channels),))


def birth(unit):
    return Message(f"spBv1.0/g/DBIRTH/n/{unit}", ENCODED_BY_ECLIPSE["birth"])


def data(unit):
    return Message(f"spBv1.0/g/DDATA/n/{unit}", ENCODED_BY_ECLIPSE["a_changes"])


def test_a_sparkplug_device_is_stale_by_its_death_and_not_by_its_silence(wear_model):
    bench = Bench(reading_pumps(wear_model))
    bench.send([birth("pump")]).wait(3600)
    assert (len(bench.progress), bench.alarms("stale")) == (1, [])
    bench.send([Message("spBv1.0/g/NDEATH/n", ENCODED_BY_ECLIPSE["node_death"])])
    assert bench.alarms("stale") == [("pump", "alarm")]


def test_a_rebirth_makes_stale_only_the_devices_that_it_leaves_out(wear_model):
    bench = Bench(reading_pumps(wear_model)).send([NODE_BIRTH, birth("kept"), birth("gone")]).wait(3600)
    bench.send([NODE_BIRTH]).wait(1).send([birth("kept")])
    assert bench.alarms("stale") == []
    assert bench.wait(300).alarms("stale") == [("gone", "alarm")]


def test_data_before_its_birth_gives_the_unit_to_no_model(wear_model, task_model):
    models = model(task_model, DEVICES), reading_pumps(wear_model)
    bench = Bench(*models).send([data("pump"), NODE_BIRTH, birth("pump")])
    assert (len(bench.progress), bench.status.counters.rejected) == (1, {"no_birth": 2})
    restarted = Bench(*models, records=bench.records).send([data("pump")])
    assert (len(restarted.progress), restarted.status.counters.rejected) == (1, {})


def test_a_device_without_room_is_rejected_as_such_and_not_for_its_birth(wear_model):
    bench = Bench(reading_pumps(wear_model), limits=Limits(units=1))
    bench.send([birth("a"), birth("b"), data("b")])
    assert bench.status.counters.rejected == {"too_many_units": 2}


def test_a_birth_outlives_a_swap_to_a_model_with_other_channel_names(wear_model, tmp_path):
    renamed = shutil.copytree(wear_model, tmp_path / "renamed")
    manifest = json.loads((renamed / "manifest.json").read_text())
    names = {key: [f"new {name}" for name in manifest[key]] for key in ("channels", "recorded_channels")}
    (renamed / "manifest.json").write_text(json.dumps(manifest | names | {"id": "wear-renamed"}))
    bench = Bench(reading_pumps(wear_model)).send([birth("pump")])
    bench.swap(reading_pumps(renamed)).send([data("pump")])
    assert (len(bench.progress), bench.status.counters.rejected) == (2, {})
