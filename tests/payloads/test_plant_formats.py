"""Tags, quality flags, registers and times as gateways send them."""

import pytest

from stepwatch.payloads import Channel
from stepwatch.payloads.settings import Tags
from tests.clocks import SUMMER_ENDS
from tests.payloads.feeding import FIXTURES, NOW, SECONDS, UNIX, Feed, manifest

DATE = "2023-11-14T22:13:20Z"


@pytest.mark.parametrize(
    ("key", "good", "bad"),
    [
        ("StatusCode", 0, 0x808C0000),
        ("StatusCode", {"Symbol": "Good", "Code": 0}, {"Symbol": "UncertainLastUsableValue"}),
        ("statusCode", {"value": 0}, {"value": 0x40900000}),
        ("status", "Good", "BadSensorFailure"),
        ("quality", 0, -2138308608),
        ("quality", 192, 0),
        ("q", 216, 64),
        ("Quality", "The operation succeeded. StatusGood (0x0)", "There is a failure. (0x808B0000)"),
        ("qc", 3, 1),
        ("Validity", 1, 0),
        ("Good", True, False),
    ],
)
def test_quality_is_heeded_in_a_list_in_an_object_and_beside_a_value(key, good, bad):
    a, b = {"value": 0, key: bad}, {"value": 2, key: good}
    flat = {"a": 0, f"a_{key}": bad, "b": 2, f"b_{key}": good}
    for message in ([a | {"name": "a"}, b | {"name": "b"}], {"a": a, "b": b}, flat):
        assert Feed().send(message) == [(None, None, 2)]


@pytest.mark.parametrize(
    "message",
    [
        {"a": {"StatusCode": 0x80000000}, "b": {"Value": 2}},
        {"a": {"Value": {"Type": 11, "Body": 0}, "StatusCode": 0x80000000}, "b": {"Value": {"Body": 2}}},
        [{"Name": "a", "Value": {"Value": {"Body": 0}, "StatusCode": 0x80000000}}, {"Name": "b", "Value": 2}],
        {"names": ["a", "b"], "values": [0, 2], "quality": [0, 192]},
        "m,quality=bad a=0\nm,quality=good b=2",
    ],
)
def test_other_places_of_a_flag(message):
    assert Feed().send(message) == [(None, None, 2)]


def test_what_an_input_has_shown_outlasts_a_restart():
    feed = Feed(SECONDS)
    feed.send({"time": "13/01/2024", "a": "1,5", "b": "02B9", "a_quality": 192})
    message = {"time": "01/02/2024", "a": "1,250", "b": "0318"}
    for saved in (feed.intake.save("u"), (FIXTURES / "unit-format-2.msgpack").read_bytes()):
        feed = Feed(SECONDS)
        feed.intake.restore("u", saved)
        samples = feed.send(message, message | {"time": "02/02/2024", "a_quality": 0})
        assert samples == [(1706745600, 1.25, None), (1706832000, None, None)]


def test_a_channel_named_q_stays_a_channel():
    meter = {"time": 1, "id": "m", "v": 230, "q": 0}
    assert Feed(manifest(["v", "q"])).send(meter) == [(1, 230, 0)]
    assert {*Feed(None).send(meter, meter | {"time": 2})[0][1:]} == {230, 0}
    assert Feed(manifest(["v", "q"])).send({"time": 1, "meter": {"v": 230, "q": 192}}) == [(1, 230, 192)]


def test_flags_and_times_are_not_recorded_as_channels():
    feed = Feed(None)
    feed.send({"vals": [{"id": str(n), "qc": 3, "t": UNIX, "val": n} for n in (101, 102)]})
    assert len(feed.intake.channels) == 2


@pytest.mark.parametrize(
    ("tag", "settings"),
    [
        (
            lambda name, x: {
                "DisplayName": name,
                "NodeId": "i=7",
                "Value": {"Value": x, "SourceTimestamp": DATE},
            },
            {},
        ),
        (lambda name, x: {"NodeId": f"ns=2;s={name}", "Value": x, "Timestamp": DATE}, {}),
        (
            lambda name, x: {"id": ord(name), "val": x, "qc": 3, "ts": DATE},
            {"channels": {"a": "97", "b": "98"}},
        ),
        (
            lambda name, x: {"id": "x", "meta": {"label": name}, "last": {"number": x, "time": DATE}},
            {"tags": Tags(list="body.points", name="meta.label", value="last.number")},
        ),
    ],
)
def test_a_list_of_tags_is_one_sample(tag, settings):
    feed = Feed(SECONDS, **settings)
    assert feed.send({"body": {"points": [tag("b", 2), tag("z", 9), tag("a", 1)]}}) == [(UNIX, 1, 2)]
    assert feed.counts == {}


def test_a_tag_that_last_changed_long_ago_keeps_its_value():
    tags = [{"id": "a", "v": 1, "q": True, "t": UNIX - 9999}, {"id": "x.y.b", "v": 2, "q": True, "t": UNIX}]
    assert Feed(SECONDS).send({"timestamp": UNIX + 1, "values": tags}) == [(UNIX + 1, 1, 2)]
    assert Feed(SECONDS).send({"values": tags}) == [(UNIX, 1, 2)]
    assert Feed(SECONDS, time_field="t").send({"timestamp": UNIX + 1, "values": tags}) == [(UNIX, 1, 2)]


def test_several_scans_in_one_list_keep_their_own_times():
    tags = [{"id": name, "v": t, "q": True, "t": UNIX + t} for t in (1, 2) for name in "ab"]
    assert Feed(SECONDS).send({"timestamp": UNIX + 9, "values": tags}) == [(UNIX + t, t, t) for t in (1, 2)]


def test_tags_of_different_units_are_not_one_sample():
    feed = Feed(manifest(["a", "b"]), topic="#")
    feed.send([{"unit": unit, "name": name, "value": 1, "time": 1} for unit, name in ("ua", "vb")])
    assert feed.wait(60) == [(1, 1, None), (1, None, 1)]


@pytest.mark.parametrize(
    ("message", "time"),
    [
        ({"received_at": DATE, "radio": {"timestamp": 2894075524}}, UNIX),
        ({"ts": UNIX, "radio": {"time": 3}}, UNIX),
        ({"ts": 5, "meta": {"time": UNIX}}, UNIX),
        ({"time_ms": 31, "meta": {"ts": UNIX}}, UNIX),
        ({"time_ms": 31, "uptime": 5, "installed_at": DATE}, NOW),
    ],
)
def test_the_time_is_the_outermost_field_that_behaves_like_one(message, time):
    assert Feed(SECONDS).send(message | {"data": {"a": 1, "b": 2}}) == [(time, 1, 2)]


def test_a_count_that_passes_through_a_date_stays_a_count():
    assert Feed().times(*range(20240099, 20240103)) == [*range(20240099, 20240103)]


def test_the_name_of_the_models_time_gives_its_unit():
    feed = Feed(manifest(clock="seconds", time_column="time (h)"))
    assert feed.send(*({"Time (h)": hours, "a": 1, "b": 2} for hours in (0.5, 1))) == [
        (1800, 1, 2),
        (3600, 1, 2),
    ]


@pytest.mark.parametrize(
    ("raw", "how", "value"),
    [
        ("0318", {"hex": True, "scale": 0.1}, 79.2),
        ("02E4", {"hex": True}, 740),
        ("FF9C0001", {"hex": True, "bits": (16, 31), "signed": True}, -100),
        ("03 C9", {"hex": True, "bits": (2, 15)}, 242),
        ("03", {"hex": True, "bits": (2, 15)}, None),
        (65436, {"bits": (0, 15), "signed": True}, -100),
        (0b1010, {"bits": (3, 3)}, 1),
    ],
)
def test_registers_are_read_as_the_settings_say(raw, how, value):
    assert Feed(channels={"a": Channel(**how)}).send(*[{"a": raw, "b": 2}] * 2) == [(None, value, 2)] * 2


def test_summer_time_loses_no_sample_of_sensors_on_topics_of_their_own():
    feed, samples = Feed(SECONDS, "plant/{unit}/{channel}"), []
    for x, time in enumerate(SUMMER_ENDS + 600 * (place - 6 * (place >= 0)) for place in range(-8, 8)):
        for name in "ab":
            samples += feed.send({"time": time, "value": x}, topic=f"plant/u/{name}")
    assert [sample[1:] for sample in samples] == [(x, x) for x in range(16)]
