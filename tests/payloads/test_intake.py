"""Limits, saved state, and what the intake says."""

import json
import tracemalloc

import pytest

from stepwatch import InputError
from stepwatch.payloads.limits import MAX_DEPTH, MAX_FIELDS, MAX_MESSAGE_BYTES, MAX_SAMPLES
from tests.payloads.feeding import FIXTURES, NOW, Feed, manifest

WHOLE = {"time": 1, "a": 1, "b": 2}
OVERSIZED = {
    "bytes": lambda: " " * MAX_MESSAGE_BYTES + "{}",
    "depth": lambda: '{"x":' * (MAX_DEPTH + 1) + "1" + "}" * (MAX_DEPTH + 1),
    "depth beyond the parser": lambda: "[" * 50_000 + "]" * 50_000,
    "objects": lambda: "[" + "{}," * 300_000 + "{}]",
    "samples": lambda: json.dumps([WHOLE] * (MAX_SAMPLES + 1)),
    "lines": lambda: "m a=1\n" * (MAX_SAMPLES + 1),
    "fields": lambda: json.dumps(dict.fromkeys(range(MAX_FIELDS + 1), 0)),
    "a long path over many fields": lambda: json.dumps({"x" * 500_000: dict.fromkeys(range(2000), 0)}),
    "a long measurement": lambda: "x" * 500_000 + " " + ",".join(f"f{place}=1" for place in range(2000)),
    "a wide envelope": lambda: json.dumps(dict.fromkeys(range(2000), 0) | {"samples": [{"a": 1}] * 4000}),
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_past_a_limit_a_message_is_refused_in_little_memory(name):
    feed, payload = Feed(), OVERSIZED[name]().encode()
    feed.send(WHOLE)
    tracemalloc.start()
    samples = feed.send(payload)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (samples, feed.counts) == ([], {"too_large": 1})
    assert peak < 20e6


def test_the_topics_of_units_that_are_gone_are_not_kept():
    feed = Feed()
    for number in range(200):
        feed.send(WHOLE, topic=f"plant/{number}/sensors")
        feed.intake.forget(str(number - 10))
    assert len(feed.intake._decoder.routes) <= 2 * len(feed.intake.units) + 1


def test_units_and_fields_that_come_and_go_leave_nothing_behind(monkeypatch):
    monkeypatch.setattr("stepwatch.payloads.decoder.MAX_ROUTES", 50)
    monkeypatch.setattr("stepwatch.payloads.field_mapping.MAX_PLANNED_FIELDS", 50)
    feed = Feed()

    def churn(numbers):
        for number in numbers:
            feed.send(WHOLE | {f"x{number}": "text"}, WHOLE | {"time": 3}, topic=f"plant/{number}/sensors")
            feed.intake.forget(str(number))

    churn(range(100))
    tracemalloc.start()
    churn(range(100, 1100))
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 80_000
    assert feed.intake.due is None


def test_nothing_is_kept_for_a_unit_that_is_not_admitted():
    feed = Feed(admit=lambda unit: False)
    assert feed.send(WHOLE) == []
    assert (list(feed.intake.units), feed.batch.touched) == ([], set())


def test_another_inputs_topic_is_left_alone():
    feed = Feed()
    assert not feed.intake.feed("plant/u/other", b"{", False, NOW)
    assert feed.counts == {}


def test_a_restart_begins_the_wait_for_a_gap_again():
    feed = Feed()
    feed.times(1, 3)
    feed.restart()
    assert feed.wait(3600) == []
    assert feed.times(2) == [2, 3]


def test_held_samples_move_to_a_model_with_other_channels():
    feed = Feed()
    feed.send(WHOLE, {"time": 3, "a": 3, "b": 4})
    feed.restart(manifest(["b", "c", "a"]))
    assert feed.wait(0) + feed.wait(2) == [(3, 4, None, 3)]


def test_state_saved_in_format_1_is_still_read():
    """The unit had passed on count 1, held count 3 for the gap, and had `a` of count 4."""
    feed = Feed()
    feed.intake.restore("u", (FIXTURES / "unit-format-1.msgpack").read_bytes())
    assert feed.send(WHOLE, {"time": 4, "b": 8}, {"time": 2, "a": 0, "b": 0}) == [
        (2, 0, 0),
        (3, 5, 6),
        (4, 7, 8),
    ]


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-3], lambda data: data[:1] + b"\x63" + data[2:], lambda _: b""]
)
def test_damaged_or_newer_state_is_refused_by_name(damage):
    feed = Feed()
    feed.send(WHOLE)
    with pytest.raises(InputError, match="'u'"):
        feed.intake.restore("u", damage(feed.intake.save("u")))


def test_each_reason_is_logged_once_a_minute_with_its_count(caplog):
    feed = Feed()
    feed.send(*["{"] * 100)
    feed.wait(61)
    feed.send("{")
    assert [record.getMessage().split(" on ")[0] for record in caplog.records] == [
        "rejected (malformed, 1 so far)",
        "rejected (malformed, 101 so far)",
    ]


def test_a_devices_text_cannot_forge_a_log_line(caplog):
    Feed().send({"x\n\x1b[2J" * 20: 1}, topic="plant/a\u2028\x1b[2J/sensors")
    assert caplog.records[0].getMessage().isprintable()
