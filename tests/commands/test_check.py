from math import inf
from time import time
from types import SimpleNamespace

import pytest

from stepwatch.commands.check import check
from stepwatch.errors import InputError, ModelError
from stepwatch.model.folder import read_manifest
from stepwatch.mqtt.link import Link
from tests.brokers import PATIENCE_SECONDS, wait_until

PATTERN = "plant/{unit}/sensors"


@pytest.fixture
def samples(wear_runs):
    run = wear_runs.runs[0]
    return [
        {"time": int(time), **dict(zip(wear_runs.channels, row.tolist(), strict=True))}
        for time, row in zip(run.times[:40], run.values, strict=False)
    ]


@pytest.fixture
def check_on(broker, wear_model, monkeypatch):
    """Runs the check, and lets its time run out once the payloads have arrived."""

    def run(payloads):
        connect, poll, heard = Link.connect, Link.poll, []

        def connect_then_send(link):
            connect(link, PATIENCE_SECONDS)
            for payload in payloads:
                broker.publish("plant/pump/sensors", payload)

        def poll_for_all(link, _):
            wait_until(lambda: heard.extend(poll(link, 0.01)) or len(heard) == len(payloads))
            monkeypatch.setattr(
                "stepwatch.commands.check.time", SimpleNamespace(monotonic=lambda: inf, time=time)
            )
            return heard

        monkeypatch.setattr(Link, "connect", connect_then_send)
        monkeypatch.setattr(Link, "poll", poll_for_all)
        check(model=wear_model, broker=broker.url, topic=PATTERN, seconds=PATIENCE_SECONDS)

    return run


def test_good_input_passes_and_nothing_is_published(check_on, samples, broker, wear_model, capsys):
    heard = broker.listen("stepwatch/#")
    check_on(samples)
    channels = read_manifest(wear_model).channels
    shown = capsys.readouterr().out
    assert "messages: 40, samples: 40, units: 1 ('pump')" in shown
    assert f"found {len(channels)} of {len(channels)} channels: {', '.join(channels)}" in shown
    broker.publish("stepwatch/last", b"1")
    assert heard.wait(1) == [1]


def test_a_misspelt_field_is_offered_for_the_missing_channel(check_on, samples, wear_model, capsys):
    channel = read_manifest(wear_model).channels[-1]
    for sample in samples:
        sample[channel + "x"] = sample.pop(channel)
    with pytest.raises(InputError, match="channels are missing"):
        check_on(samples)
    assert f"missing: {channel} (is it '{channel}x'?)" in capsys.readouterr().out


def test_values_in_other_units_are_named(check_on, samples, wear_model, capsys):
    channel = read_manifest(wear_model).channels[-1]
    with pytest.raises(InputError, match="unfamiliar"):
        check_on([{**sample, channel: sample[channel] * 1000} for sample in samples])
    assert f"unfamiliar values in {channel}" in capsys.readouterr().out


def test_it_says_which_field_is_the_time(check_on, samples, capsys):
    check_on(
        [{"received_at": f"2025-01-20T06:{sample.pop('time'):02}:00Z", "data": sample} for sample in samples]
    )
    assert "time from 'received_at'" in capsys.readouterr().out


@pytest.mark.parametrize("time_of", [lambda time: 100 - time, lambda time: 5], ids=["late", "stuck"])
def test_it_fails_when_most_samples_are_lost(check_on, samples, time_of):
    with pytest.raises(InputError, match=r"most samples .* are lost"):
        check_on([sample | {"time": time_of(sample["time"])} for sample in samples])


def test_a_message_that_is_sent_over_and_over_is_no_loss(check_on, samples, capsys):
    check_on([sample for sample in samples[:5] for _ in range(4)])
    assert "rejected 15 (duplicate)" in capsys.readouterr().out


@pytest.mark.parametrize("load", ["02B9", {"value": 0, "quality": "Bad"}])
def test_it_fails_when_a_channel_never_has_a_value(check_on, samples, load):
    with pytest.raises(InputError, match="no usable values"):
        check_on([sample | {"load": load} for sample in samples[:3]])


def test_unreadable_messages_are_shown_with_their_reasons(check_on, capsys):
    with pytest.raises(InputError, match="gave a sample"):
        check_on([b"{\x1b[2J", b"x" * 2_000_000])
    shown = capsys.readouterr().out
    assert "rejected 1 (malformed)" in shown
    assert "rejected 1 (too_large)" in shown
    assert "\x1b" not in shown


def test_silence_is_a_failure_that_mentions_access_rules(broker, wear_model):
    with pytest.raises(InputError, match=r"nothing arrived on plant/.*access rules"):
        check(model=wear_model, broker=broker.url, topic=PATTERN, seconds=0.05)


def test_without_listening_it_passes_on_a_silent_broker(broker, wear_model, capsys):
    check(model=wear_model, broker=broker.url, topic=PATTERN, seconds=0)
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines() if " ok, " in line] == [
        "settings",
        "model",
        "broker",
    ]


def test_an_unknown_key_gets_a_suggestion(broker, tmp_path):
    (tmp_path / "agent.yaml").write_text(f"broker: {{url: '{broker.url}'}}\nmodles: []\n")
    with pytest.raises(InputError, match=r"modles.*models"):
        check(config=tmp_path / "agent.yaml")


def test_a_folder_that_is_no_model_is_named(broker, tmp_path):
    with pytest.raises(ModelError, match=r"manifest\.json is missing"):
        check(model=tmp_path, broker=broker.url, topic=PATTERN)


def test_the_thresholds_in_force_are_shown(broker, hourly_model, tmp_path, capsys):
    entry = f"{{folder: '{hourly_model}', inputs: '{PATTERN}', warning: 30h}}"
    (tmp_path / "agent.yaml").write_text(f"broker: {broker.url}\nmodels: [{entry}]")
    check(config=tmp_path / "agent.yaml", seconds=0)
    assert "warning at 30 h left, critical at 15 h left, stale after 3 h" in capsys.readouterr().out


def test_silent_inputs_share_one_advice(broker, wear_model, tmp_path):
    entry = f"{{folder: '{wear_model}', inputs: ['a/{{unit}}', 'b/{{unit}}']}}"
    (tmp_path / "agent.yaml").write_text(f"broker: {broker.url}\nmodels: [{entry}]")
    with pytest.raises(InputError, match=r"nothing arrived on a/\{unit\}, b/\{unit\}\. Listen") as refusal:
        check(config=tmp_path / "agent.yaml", seconds=0.05)
    assert str(refusal.value).count("Listen longer") == 1
