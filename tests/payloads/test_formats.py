"""Beyond the examples of the manual: what is easy to misread in each format."""

import json

import pytest

from stepwatch import InputError
from stepwatch.payloads import Channel
from tests.payloads.feeding import NOW, SECONDS, UNIX, Feed, manifest

PLAIN = '{"time": 7, "a": 1.5, "b": -2}'


@pytest.mark.parametrize(
    "payload",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        f"\r\n {PLAIN}\r\n\0",
        '{"time": 7, "a": 1.5, "b": -2, "note": "20 °C"}'.encode("latin-1"),
        {"time": "7", "a": " 1.5 ", "b": "-2e0"},
        {"Time": 7, "A": 1.5, " b ": -2},
        {"cycle": 7, "timestamp": UNIX, "a": 1.5, "b": -2},
        {
            "time": 7,
            "a": 1.5,
            "b": -2,
            "errors": [{"a": 0, "time": 1}],
            "image": [[[0, 0, 0]]],
            "x": {"a": 0},
        },
        {"time": 7, "service": {"time": 3}, "a": {"value": 1.5, "unit": "K"}, "b": {"v": -2}},
        {"time": 7, "values": [1.5, -2], "action": [0, 0]},
        {"time": 7, "observation": {"state": [1.5, -2]}},
        {"timestamp": UNIX, "samples": [{"ts": 7, "a": 1.5, "b": -2}]},
        {"time": 7, "b": -2, "samples": [{"a": 1.5}]},
        {"columns": ["b", "time", "a"], "data": [[-2, 7, 1.5]]},
        {"names": ["b", "time", "a"], "values": [[-2, 7, 1.5]]},
        {"time": 7, "names": ["b", "a"], "values": [-2, 1.5]},
        {"time": [7], "names": ["b", "a"], "values": [[-2, 1.5]]},
        {"time": [0, 9], "columns": ["b", "ts", "a"], "data": [[-2, 7, 1.5]]},
        {"time": 7, "arm": {"columns": ["b", "a"], "state": [-2, 1.5]}},
        {"time": 7, "names": ["b", "a"], "data": [{"a": 1.5, "b": -2}]},
        [{"name": "b", "value": -2, "time": 7}, {"name": "a", "value": 1.5, "time": 7}],
        '# a comment\nm,site=x\\ y\\,z a=1.5,note="a=9, \\"b\\" c",b=-2i 7\r\n',
        "a value=1.5 7\nb value=-2 7",
        "probe,sensor=a value=1.5 7\nprobe,sensor=b value=-2 7\ncpu load=3u 7",
    ],
)
def test_spellings_of_one_sample_agree(payload):
    feed = Feed()
    assert feed.send(payload) == [(7, 1.5, -2)]
    assert feed.counts == {}


@pytest.mark.parametrize(
    ("time", "seconds"),
    [
        (UNIX + 0.25, UNIX + 0.25),
        (UNIX * 10**3 + 250, UNIX + 0.25),
        (UNIX * 10**6 + 250_000, UNIX + 0.25),
        (UNIX * 10**9 + 250_000_000, UNIX + 0.25),
        (str(UNIX * 10**3), UNIX),
        ("2023-11-14T22:13:20.250000000Z", UNIX + 0.25),
        ("2023-11-14t23:13:20+01:00", UNIX),
        ("2023-11-14 22:13:20", UNIX),
        (20231114221320, UNIX),
        ("20231114221320.25", UNIX + 0.25),
        ({"sec": 12, "nanosec": 500_000_000}, 12.5),
        ({"secs": UNIX, "nsecs": 0}, UNIX),
        ({"sec": 0, "nanosec": 0}, NOW),
        (None, NOW),
    ],
)
def test_times_come_out_as_seconds(time, seconds):
    [(read, *_)] = Feed(SECONDS).send({"ts": time, "a": 1, "b": 2})
    assert read == pytest.approx(seconds, abs=1e-6, rel=0)


@pytest.mark.parametrize(
    "time", ["01/11/2023", "", "nan", True, 5e11, -1e15, 10**400, 20231399000000, 20231114221320250]
)
def test_a_time_that_cannot_be_read_costs_only_its_own_sample(time):
    feed = Feed()
    assert feed.send([{"time": time, "a": 1, "b": 1}, {"time": 2, "a": 2, "b": 2}]) == [(2, 2, 2)]
    assert feed.counts == {"bad_time": 1}


def test_milliseconds_since_boot_are_noticed_until_the_unit_is_set():
    feed = Feed(SECONDS)
    feed.times(5000, 5100)
    assert "`time_unit`" in feed.advice
    assert Feed(SECONDS, time_unit="ms").times(5000, 5100) == [5, 5.1]


def test_a_named_time_field_must_be_there():
    feed = Feed(time_field="meta.n")
    assert feed.send({"time": 1, "meta": {"n": 5}, "a": 1, "b": 2}, PLAIN) == [(5, 1, 2)]
    assert feed.counts == {"bad_time": 1}


def test_a_useless_clock_can_be_ignored():
    feed = Feed(SECONDS, ignore_time=True)
    assert feed.send(*[{"time": "noon", "a": 1, "b": 2}] * 2) == [(NOW, 1, 2)] * 2


def test_without_a_time_a_counter_counts_arrivals_and_equal_messages_are_no_duplicates():
    assert Feed().send([1, 2], [1, 2]) == [(None, 1, 2)] * 2


@pytest.mark.parametrize(
    ("text", "notice"),
    [(text, "missing_value") for text in ("null", "NaN", "-Infinity", '"nan"', '""')]
    + [
        (text, "bad_value")
        for text in ('"1,500"', '"02E4"', '"12 kPa"', '"1_0"', '"inf"', "1e39", "1" + "0" * 400)
    ],
)
def test_what_is_no_number_is_missing_and_counted(text, notice):
    feed = Feed()
    assert feed.send(PLAIN, f'{{"time": 8, "a": {text}, "b": true}}')[1] == (8, None, 1)
    assert feed.counts == {notice: 1}


def test_a_bare_array_may_hold_the_channels_that_training_left_out():
    feed = Feed(manifest(recorded_channels=("a", "constant", "b")))
    assert feed.send([1, 9, 2], [[3, 4], [5, 6]], [1, 2, 3, 4]) == [(None, 1, 2), (None, 3, 4), (None, 5, 6)]
    assert feed.counts == {"no_channels": 1}


def test_a_name_that_two_fields_end_with_is_not_guessed():
    message = {"time": 1, "inlet": {"a": 1}, "far": {"outlet": {"a": 2}}, "b": 3}
    feed = Feed()
    assert feed.send(message) == []
    assert feed.counts == {"ambiguous": 1}
    assert Feed(channels={"a": "outlet.a"}).send(message) == [(1, 2, 3)]


def test_a_field_does_not_stand_in_for_a_channel_whose_name_ends_alike():
    feed = Feed(manifest(["temp", "oil.temp", "air.temp"]))
    assert feed.send({"time": 1, "oil": {"temp": 1}, "air": {"temp": 2}}) + feed.wait(60) == [(1, None, 1, 2)]


def test_joints_are_read_by_name_in_any_order():
    feed = Feed(manifest(["elbow", "wrist.pos", "wrist.velocity"], "seconds"))
    state = {"name": ["wrist", "elbow"], "position": [1, 2], "velocity": [3, 4], "effort": None}
    assert feed.send({"op": "publish", "msg": state}) == [(NOW, 2, 1, 3)]
    assert feed.send(state | {"position": [1]}, state | {"name": ["wrist", "wrist"]}) == []
    assert feed.counts == {"malformed": 2}


@pytest.mark.parametrize("flag", [{"q": False}, {"quality": "Bad_NotConnected"}])
def test_a_value_of_bad_quality_is_missing(flag):
    assert Feed().send({"time": 1, "a": {"value": 0, **flag}, "b": {"value": 2, "quality": "good"}}) == [
        (1, None, 2)
    ]


def test_scaling_is_the_same_for_every_message_and_channels_may_swap():
    feed = Feed(channels={"a": Channel("b", 2, 1), "b": "a"})
    messages = [{"time": time, "a": 1, "b": 10} for time in (1, 2)] + [{"time": 3, "a": 1, "b": 1e308}]
    assert feed.send(*messages) == [(1, 21, 1), (2, 21, 1), (3, None, 1)]


def test_a_setting_for_an_unknown_channel_lists_the_real_ones():
    with pytest.raises(InputError, match=r"'c'.*'a', 'b'"):
        Feed(channels={"c": "a"})


def test_units_named_in_one_message_are_kept_apart():
    feed = Feed(topic="plant/#")
    feed.send([{"unit": unit, "time": 1, "a": 1, "b": 2} for unit in (7, "x/y", None, " ", "z" * 300)], PLAIN)
    assert feed.batch.units == ["7", "x/y"]
    assert feed.counts == {"bad_unit": 4}


def test_a_newline_within_the_quotes_of_a_field_does_not_end_its_line():
    lines = '# say "\nm,tag=" a=1,note="two\n# lines, \\"b=9\n",b=2 1\r\n\nm a=3,b=4 2\n'
    feed = Feed()
    assert feed.send(lines) == [(1, 1, 2), (2, 3, 4)]
    assert feed.rejects.counts == {}


def test_json_lines_are_many_samples():
    lines = "\n".join(json.dumps({"time": time, "a": 1, "b": 2}) for time in (1, 2))
    assert Feed().send(lines) == [(1, 1, 2), (2, 1, 2)]


@pytest.mark.parametrize(
    "payload", [b"", b"\xff\x00", PLAIN[:-1], "642.15", "m a=1,b= 7", '{"unit": "\\ud800"}']
)
def test_a_malformed_message_is_counted(payload):
    feed = Feed()
    assert feed.send(payload) == []
    assert feed.counts == {"malformed": 1}


def test_check_is_told_what_was_found_missed_and_unused():
    feed = Feed()
    feed.send({"time": 1, "data": {"a": 1, "bee": 2, "note": "x"}})
    assert (feed.intake.found, feed.intake.missing, feed.intake.unused) == (
        {"a": "data.a"},
        ["b"],
        ["data.bee"],
    )


def test_without_a_model_every_number_becomes_a_channel():
    feed = Feed(None)
    first = {"time": 1, "x": 1, "note": "text", "seq": 4}
    assert feed.send(first, {"time": 2, "x": 2, "oil": {"x": "3"}}) == [(1, 1, None), (2, 2, 3)]
    assert feed.intake.channels == ["x", "oil.x"]


@pytest.mark.parametrize("value", ["value", "Value", "VALUE"])
@pytest.mark.parametrize("quality", ["quality", "Quality", "QUALITY"])
def test_bad_quality_is_heeded_however_its_key_is_written(value, quality):
    bad, good = {value: 0, quality: "Bad"}, {value: 2, quality: "Good"}
    assert Feed().send({"a": bad, "b": good}) == [(None, None, 2)]
    by_sensor = Feed(topic="plant/{unit}/{channel}")
    by_sensor.send(bad, topic="plant/u/a")
    assert by_sensor.send(good, topic="plant/u/b") == [(None, None, 2)]


def test_a_setpoint_does_not_stand_in_for_a_reading_that_was_left_out():
    whole, partial = {"time": 1, "a": 1, "b": 2}, {"time": 2, "b": 3}
    setpoint = {"setpoint": {"a": 50}}
    assert Feed().send(whole | setpoint, partial | setpoint) == [(1, 1, 2), (2, 1, 3)]


def test_each_named_row_takes_its_time_from_the_list_beside_it():
    feed, table = Feed(), {"names": ["b", "a"], "values": [[1, 2], [3, 4], [5, 6]]}
    assert feed.send(table | {"time": [1, 2, 3]}) == [(1, 2, 1), (2, 4, 3), (3, 6, 5)]
    assert (feed.send(table | {"time": [4, 5]}), feed.counts) == ([], {"malformed": 1})


def test_a_setpoint_does_not_stand_in_after_a_restart_either():
    feed, setpoint = Feed(), {"setpoint": {"a": 50}}
    feed.send({"time": 1, "a": 1, "b": 2} | setpoint)
    feed.restart()
    assert feed.send({"time": 2, "b": 3} | setpoint) == [(2, 1, 3)]
