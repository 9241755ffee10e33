import json
import struct

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from stepwatch.payloads import Channel
from stepwatch.payloads.shapes import Shape
from tests.payloads.feeding import COUNTER, ENCODED_BY_ECLIPSE, SECONDS, TOPIC, UNIX, Feed

seeded = settings(
    max_examples=120, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)

# The keys that the decoders act on, so that random documents reach past their first checks.
keys = st.sampled_from(
    [
        "a",
        "b",
        "time",
        "ts",
        "unit",
        "value",
        "v",
        "q",
        "t",
        "name",
        "fields",
        "tags",
        "position",
        "samples",
        "values",
        "columns",
        "data",
        "sec",
        "nanosec",
    ]
)
scalars = st.none() | st.booleans() | st.integers() | st.floats() | keys | st.text(max_size=4)
documents = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=5),
    max_leaves=12,
)
lines = st.lists(st.sampled_from([*'ab,= "\\\n1i-.', "value", "m a=1"]), max_size=12).map("".join)
models = st.sampled_from([COUNTER, SECONDS, None])
times = st.none() | st.integers(0, 8) | st.sampled_from([0.5, 30, 31, 32, 900, UNIX, UNIX + 1])
messages = st.builds(
    lambda time, values: {"time": time, **values},
    times,
    st.dictionaries(st.sampled_from("ab"), st.integers(0, 2), min_size=1),
)


@seeded
@given(
    models,
    st.sampled_from(["plant/{unit}/sensors", "plant/{unit}/{channel}", "#"]),
    st.lists(documents.map(json.dumps) | lines | st.binary(), max_size=3),
)
def test_no_payload_raises_or_vanishes_uncounted(model, pattern, payloads):
    feed = Feed(model, pattern)
    for payload in payloads:
        before = sum(feed.counts.values())
        feed.send(payload, topic="plant/u/a" if "channel" in pattern else TOPIC)
        assert feed.batch.units or feed.batch.touched or sum(feed.counts.values()) > before
    feed.restart()


@seeded
@given(
    st.sampled_from(list(ENCODED_BY_ECLIPSE.values())),
    st.sampled_from(["DBIRTH", "DDATA", "DDEATH"]),
    st.data(),
)
def test_no_damage_to_a_sparkplug_payload_raises(payload, kind, data):
    feed, damaged = Feed(SECONDS, "spBv1.0/#"), bytearray(payload)
    for place in data.draw(st.lists(st.integers(0, len(payload) - 1), max_size=3)):
        damaged[place] = data.draw(st.integers(0, 255))
    feed.send(ENCODED_BY_ECLIPSE["birth"], topic="spBv1.0/g/DBIRTH/n/d")
    feed.send(bytes(damaged), topic=f"spBv1.0/g/{kind}/n/d")
    feed.restart()
    assert list(feed.intake.units) == ["g:n:d"]


@seeded
@given(st.lists(st.floats(width=32, allow_nan=False, allow_infinity=False), min_size=2, max_size=2))
def test_every_format_gives_the_very_float_that_was_sent(values):
    a, b = values
    feed = Feed()
    feed.send({"a": a, "b": b}, {"a": a, "b": b}, {"x": {"a": str(a), "b": b}}, [a, b], f"m a={a},b={b}")
    assert feed.batch.values.tobytes() == struct.pack("<2f", a, b) * 5


@seeded
@given(
    st.sampled_from([{}, {"time_unit": "ms"}, {"channels": {"a": Channel(scale=1e10, offset=1)}}]),
    st.lists(
        st.fixed_dictionaries(
            {key: st.integers(0, 9) | st.floats() | scalars for key in ("a", "b", "time", "unit", "x")}
        ),
        max_size=3,
    ),
    st.dictionaries(keys, scalars, max_size=3),
)
def test_the_quick_decoder_agrees_with_the_general_one(options, samples, envelope):
    def outcome():
        feed = Feed(topic="#", **options)
        first = {"a": 0, "b": 0, "time": 0, "unit": 1, "x": 0}
        listed = [{**envelope, "samples": each} for each in ([{**first, "unit": 2}], samples)]
        return feed.send(first, *samples, samples, *listed), feed.batch.units, feed.counts

    quick = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Shape, "read", lambda *_: None)
        assert outcome() == quick


@pytest.mark.parametrize(("envelope", "quick"), [({"ts": 9, "site": "x"}, True), ({"b": 1}, False)])
def test_samples_in_an_envelope_go_the_quick_way_unless_they_need_it(envelope, quick):
    feed = Feed()
    for time in (1, 2):
        feed.send({**envelope, "samples": [{"time": time, "a": time} | ({"b": 1} if quick else {})]})
    assert feed.batch.values.tolist() == [[2, 1]]
    assert (feed.intake._decoder.routes[TOPIC].shape is not None) == quick


@seeded
@given(
    st.sampled_from([COUNTER, SECONDS]),
    st.lists(st.tuples(messages | st.lists(messages, min_size=1, max_size=3), st.booleans()), max_size=15),
)
def test_a_restart_after_every_message_changes_nothing(model, stream):
    steady, restarted = Feed(model), Feed(model)
    for message, retained in stream:
        assert restarted.send(message, retained=retained) == steady.send(message, retained=retained)
        restarted.restart()
    assert restarted.wait(0) + restarted.wait(100) + restarted.wait(100) == steady.wait(100) + steady.wait(
        100
    )
    assert restarted.counts == steady.counts


@seeded
@given(st.permutations(range(2, 14)), st.lists(st.integers(1, 13), max_size=6), st.randoms())
def test_shuffled_and_repeated_counts_come_out_once_and_in_order(shuffled, repeats, random):
    counts = list(shuffled)
    for count in repeats:
        counts.insert(random.randint(0, len(counts)), count)
    feed = Feed()
    samples = feed.send(*({"time": count, "a": count, "b": 0} for count in [1, *counts]))
    assert samples == [(count, count, 0) for count in range(1, 14)]
    assert sum(feed.counts.values()) == len(repeats)
