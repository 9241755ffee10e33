"""An agent that crashed must go on exactly as one that was stopped at its last commit."""

import json
from contextlib import closing
from datetime import datetime, timedelta
from random import Random

import pytest
from msgspec import structs

from stepwatch.mqtt.link import Message
from stepwatch.payloads import Channel, Input
from stepwatch.service import pipeline
from stepwatch.service.commits import Commits
from stepwatch.service.store import Store
from stepwatch.settings.schema import Limits, ModelSettings
from tests.service.plant import PATTERN, Bench, about, interleave, model, reset, samples
from tests.service.test_fleet import retrained


class Journalled(Bench):
    """Commits after each batch. `crashed` is what a start would read if it died now."""

    def __init__(self, folder, *models, **settings):
        super().__init__(*models, **settings)
        self.store = Store(folder)
        self._commits = Commits(self.agent, self.store, lambda: None, 0)
        self.agent.mark_stored, self._mark_stored = lambda: None, self.agent.mark_stored

    def wait(self, seconds):
        super().wait(seconds)
        self._commits.commit(0, 0)
        self._mark_stored()
        self.store.wait()
        return self

    def play(self, messages, batch=7):
        for at in range(0, len(messages), batch):
            self.send(messages[at : at + batch])
        return self

    def crashed(self):
        self.store.close()
        with closing(Store(self.store.folder)) as store:
            return list(store)


def per_channel(messages):
    return [
        Message(f"{message.topic}/{name}", json.dumps({"time": fields["time"], "value": value}).encode())
        for message in messages
        for fields in [json.loads(message.payload)]
        for name, value in fields.items()
        if name != "time"
    ]


def assert_goes_on_alike(before, models, rest, **settings):
    stopped, crashed = (
        Bench(*models, records=records, **settings).send(rest).wait(5)
        for records in (before.records, before.crashed())
    )
    assert crashed.progress == about(stopped.progress) != []
    assert crashed.events == about(stopped.events)
    assert crashed.status.counters == stopped.status.counters
    return crashed


@pytest.mark.parametrize("kind", ["wear", "task"])
def test_only_samples_are_stored_and_they_lead_to_the_same_units(kind, request, tmp_path):
    folder, runs = request.getfixturevalue(f"{kind}_model"), request.getfixturevalue(f"{kind}_runs")
    messages = interleave([samples(runs, run) for run in range(3)], Random(0))
    before = Journalled(tmp_path, model(folder)).play(messages[:10])
    written = []
    write, before.store.write = before.store.write, lambda *a, **k: (written.extend(a[0]), write(*a, **k))
    before.play(messages[10:-60])
    assert "unit" not in {kind for kind, _, _ in written}
    each = sum(len(data) for kind, _, data in written if kind == "samples") / len(messages[10:-60])
    assert each < 4 * len(runs.channels) + 50
    assert before.events
    assert_goes_on_alike(before, [model(folder)], messages[-70:])  # the first ten are duplicates


@pytest.mark.parametrize(
    "stamp",
    [
        # Summer time ends, so 2:00 comes twice.
        lambda hour: {"time": str(datetime(2025, 10, 24) + timedelta(hours=hour - (hour > 50)))},
        lambda hour: {"time": (1_700_000_000 + 3600 * hour) * 1000},
        lambda hour: {"header": {"stamp": {"sec": 3600 * hour, "nanosec": 5}}},
    ],
)
def test_every_kind_of_time_and_setting_survives(hourly_model, wear_runs, tmp_path, stamp):
    messages = []
    for hour, message in enumerate(samples(wear_runs)):
        fields = {name: value for name, value in json.loads(message.payload).items() if name != "time"}
        messages.append(Message(message.topic, json.dumps(fields | stamp(hour)).encode()))
    channels = {wear_runs.channels[0]: Channel(offset=0.001), wear_runs.channels[1]: wear_runs.channels[1]}
    inputs = (Input(topic=PATTERN, timezone="Europe/Berlin", channels=channels, quality=False),)
    models = [ModelSettings(hourly_model, inputs, warning="40h", max_delay=1)]
    assert_goes_on_alike(Journalled(tmp_path, *models).play(messages[:52]), models, messages[50:])


@pytest.mark.parametrize("cut", [95, 103, 117])
def test_samples_that_were_held_back_or_half_joined_survive(wear_model, wear_runs, tmp_path, cut):
    whole, parts = samples(wear_runs, 0, "whole"), per_channel(samples(wear_runs, 1, "parts")[:30])
    whole[20:70] = Random(0).sample(whole[20:70], 50)
    inputs = Input(topic=PATTERN, reorder=60), Input(topic=PATTERN + "/{channel}")
    models, messages = [ModelSettings(wear_model, inputs)], interleave([whole, parts], Random(1))
    assert_goes_on_alike(Journalled(tmp_path, *models).play(messages[:cut]), models, messages[cut:])


def test_resets_silences_and_evictions_survive(wear_model, wear_runs, tmp_path):
    a, b, c, d = (samples(wear_runs, unit=unit) for unit in "abcd")
    models, settings = [model(wear_model, stale_seconds=60)], {"commands": True, "limits": Limits(units=3)}
    before = Journalled(tmp_path, *models, **settings).play(c[:20]).wait(1).play(a[:40] + b[:40])
    before.wait(61).play([*a[40:50], reset("a"), *a[:30], *d[:20]])
    assert before.status.counters.units_evicted == 1
    after = assert_goes_on_alike(before, models, a[30:] + b[40:] + d[20:], **settings)
    assert after.alarms("stale") == [("b", "cleared")]


@pytest.mark.parametrize("change", ["model", "threshold", "topic", "scale"])
def test_a_change_after_a_crash_is_like_one_after_a_stop(wear_model, wear_runs, tmp_path, change):
    first = retrained(wear_model, tmp_path)
    before = Journalled(tmp_path / "state", model(first)).play(samples(wear_runs)[:-10])
    assert before.alarms("warning")
    if change == "model":
        (first / "manifest.json").unlink()  # the journal needs no folder
    pattern = "yard/{unit}" if change == "topic" else PATTERN
    channels = {wear_runs.channels[0]: Channel(scale=1.001)} if change == "scale" else {}
    inputs = (Input(topic=pattern, channels=channels),)
    changed = ModelSettings(
        wear_model if change == "model" else first, inputs, warning=60 if change == "threshold" else None
    )
    after = assert_goes_on_alike(before, [changed], samples(wear_runs, pattern=pattern)[-10:])
    assert after.alarms("warning") == []


def test_a_unit_whose_model_is_left_out_after_a_crash_keeps_its_samples(
    wear_model, wear_runs, task_model, tmp_path
):
    messages = samples(wear_runs)
    before = Journalled(tmp_path, model(wear_model)).play(messages[:70])
    stopped, meanwhile = before.records, Bench(model(task_model, "arms/{unit}"), records=before.crashed())
    back, expected = (Bench(model(wear_model), records=it) for it in (meanwhile.records, stopped))
    assert back.send(messages[70:]).progress == about(expected.send(messages[70:]).progress)


def test_an_alarm_that_only_a_later_release_finds_is_announced_and_no_other(
    wear_model, wear_runs, tmp_path, monkeypatch
):
    before = Journalled(tmp_path, model(wear_model, warning=60, critical=1)).play(samples(wear_runs)[:-10])
    assert (len(before.alarms("warning")), before.alarms("critical")) == (1, [])
    monitor = pipeline._monitor  # rules that raise both alarms sooner stand for that release
    monkeypatch.setattr(
        pipeline, "_monitor", lambda it, model: monitor(structs.replace(it, warning=70, critical=50), model)
    )
    after = Bench(model(wear_model), records=before.crashed()).wait(0)
    assert [event["name"] for event in after.events] == ["critical"]


def test_samples_whose_model_is_lost_cost_no_unit(wear_model, wear_runs, tmp_path):
    records = Journalled(tmp_path, model(wear_model)).play(samples(wear_runs)[:50]).crashed()
    bench = Bench(model(wear_model))
    assert not bench.agent.restore([record for record in records if record[0] != "model"], bench.now)
    assert bench.status.models[0].units == 1


@pytest.mark.parametrize("cut", range(200, 260, 10))
def test_journals_follow_each_other_without_a_loss(wear_model, wear_runs, tmp_path, monkeypatch, cut):
    monkeypatch.setattr(Store, "long", property(lambda store: store._long_from > 0))
    messages = interleave([samples(wear_runs, n % 3, f"unit-{n}")[:60] for n in range(5)], Random(0))
    before = Journalled(tmp_path, model(wear_model)).send(samples(wear_runs, unit="silent")[:3])
    before.play(messages[:cut], batch=10)
    assert [int(path.name.split("-")[1]) > 3 for path in tmp_path.glob("journal-*")] in ([True], [True, True])
    after = assert_goes_on_alike(before, [model(wear_model)], messages[cut:])
    assert after.status.models[0].units == 6
