"""The payloads here were written by Eclipse's encoder: see fixtures/sparkplug.js."""

import pytest

from stepwatch import InputError
from stepwatch.payloads.limits import MAX_METRICS
from tests.payloads.feeding import ENCODED_BY_ECLIPSE, FIXTURES, SECONDS, UNIX, Feed, manifest

DEVICES = "spBv1.0/plant/+/+/{unit}"


def send(feed, kind, name, node="gw", device="pump"):
    topic = f"spBv1.0/plant/{kind}/{node}" + (f"/{device}" if kind.startswith("D") else "")
    return feed.send(ENCODED_BY_ECLIPSE[name], topic=topic)


@pytest.fixture
def born():
    feed = Feed(SECONDS, DEVICES)
    assert send(feed, "NBIRTH", "node_birth") == []
    assert send(feed, "DBIRTH", "birth") == [(UNIX + 1, 1.5, -2)]
    return feed


def test_data_is_read_by_alias_and_keeps_what_did_not_change(born):
    assert send(born, "DDATA", "a_changes") == [(UNIX + 2, 2.5, -2)]
    born.wait(3600)
    assert send(born, "DDATA", "b_changes") == [(UNIX + 3, 2.5, -300)]
    assert born.batch.units == ["pump"]
    assert born.counts == {}  # although seq wrapped from 255 to 0


def test_every_number_type_keeps_its_sign_and_size():
    expected = {
        "Int8": -128,
        "Int16": -32768,
        "Int32": -70000,
        "Int64": -5000000,
        "UInt8": 255,
        "UInt16": 65535,
    }
    expected |= {
        "UInt32": 2**31,
        "UInt64": 2**40,
        "Float": -0.25,
        "Double": 0.125,
        "Boolean": 1,
        "String": 12.5,
    }
    assert send(Feed(manifest(expected), DEVICES), "DBIRTH", "types") == [(UNIX + 1, *expected.values())]


@pytest.mark.parametrize(
    ("name", "a"), [("by_name", 9), ("a_is_null", None), ("a_is_bad", None), ("a_is_good", 4)]
)
def test_a_change_may_be_named_null_or_of_bad_quality(born, name, a):
    assert send(born, "DDATA", name) == [(UNIX + 2, a, -2)]


def test_a_change_to_another_metric_is_no_sample(born):
    assert send(born, "DDATA", "note_changes") == []
    assert born.counts == {}


def test_stored_history_comes_in_order_and_does_not_become_the_present(born):
    assert send(born, "DDATA", "history") == [(UNIX + 2.1, 6, 6), (UNIX + 2.2, 7, 7)]
    assert send(born, "DDATA", "b_changes") == [(UNIX + 3, 1.5, -300)]


def test_template_members_are_channels():
    feed = Feed(SECONDS, DEVICES)
    assert send(feed, "DBIRTH", "template_birth") == [(UNIX + 1, 1.5, -3)]
    assert send(feed, "DDATA", "template_changes") == [(UNIX + 2, 2.5, -3)]


def test_a_new_birth_replaces_the_aliases(born):
    send(born, "DBIRTH", "birth_with_other_aliases")
    assert send(born, "DDATA", "a_changes") == [(UNIX + 2, 0, 2.5)]


def test_an_unknown_alias_is_counted(born):
    assert send(born, "DDATA", "unknown_alias") == []
    assert born.counts == {"no_birth": 1}


@pytest.mark.parametrize(("kind", "name"), [("DDEATH", "device_death"), ("NDEATH", "node_death")])
def test_silence_is_life_until_a_death(born, kind, name):
    assert born.intake.by_exception("pump")
    send(born, kind, name)
    assert born.batch.dead == born.batch.touched == {"pump"}
    assert not born.intake.by_exception("pump")
    assert send(born, "DDATA", "a_changes") == []


def test_a_nodes_new_birth_voids_those_of_its_devices(born):
    send(born, "NBIRTH", "node_birth")
    assert (born.batch.dead, born.batch.awaited, born.batch.touched) == (set(), {"pump"}, {"pump"})
    assert not born.intake.by_exception("pump")
    assert send(born, "DDATA", "a_changes") == []


def test_the_will_of_an_earlier_connection_kills_nobody(born):
    born.restart()
    send(born, "NDEATH", "earlier_node_death")
    assert born.batch.dead == set()


def test_another_nodes_death_kills_nobody(born):
    send(born, "NDEATH", "node_death", node="other")
    assert born.batch.dead == set()


def test_aliases_and_values_outlive_a_restart_with_a_notice(born):
    born.restart()
    assert send(born, "DDATA", "b_changes") == [(UNIX + 3, 1.5, -300)]
    assert born.counts == {"lost_messages": 1}


def test_a_birth_saved_in_format_1_is_still_read():
    feed = Feed(SECONDS, DEVICES)
    feed.intake.restore("pump", (FIXTURES / "birth-format-1.msgpack").read_bytes())
    send(feed, "NDEATH", "earlier_node_death")
    assert send(feed, "DDATA", "b_changes") == [(UNIX + 3, 1.5, -300)]


def test_a_skipped_seq_is_noticed(born):
    send(born, "DDATA", "b_changes")
    assert born.counts == {"lost_messages": 1}


def test_no_node_is_commanded_unless_the_settings_allow_it():
    feed = Feed(SECONDS, DEVICES)
    send(feed, "DDATA", "a_changes")
    assert feed.batch.requests == []
    assert feed.counts == {"no_birth": 1}
    assert "rebirth: true" in feed.advice


def test_a_rebirth_is_asked_for_once_a_minute_in_the_bytes_that_eclipse_writes():
    feed = Feed(SECONDS, DEVICES, rebirth=True)
    send(feed, "DDATA", "a_changes")
    assert feed.batch.requests == [("spBv1.0/plant/NCMD/gw", ENCODED_BY_ECLIPSE["rebirth_request"])]
    send(feed, "NCMD", "rebirth_request")
    send(feed, "DDATA", "b_changes")
    assert feed.batch.requests == []
    feed.wait(61)
    send(feed, "DDATA", "b_changes")
    assert len(feed.batch.requests) == 1


def test_without_a_unit_in_the_pattern_each_source_with_channels_is_one():
    feed = Feed(SECONDS, "spBv1.0/#")
    send(feed, "NBIRTH", "node_birth")
    send(feed, "DBIRTH", "birth")
    send(feed, "NBIRTH", "node_birth_with_channels", node="solo")
    assert set(feed.intake.units) == {"plant:gw:pump", "plant:solo"}


def test_two_devices_of_one_name_are_not_mixed(born):
    assert send(born, "DBIRTH", "birth_with_other_aliases", node="other") == []
    assert send(born, "DDATA", "a_changes", node="other") == []
    assert born.counts["ambiguous"] == 1


def test_births_and_deaths_are_subscribed_to_whatever_the_pattern_names():
    assert Feed(SECONDS, "spBv1.0/plant/DDATA/gw/{unit}").intake.filters == (
        "spBv1.0/plant/+/gw",
        "spBv1.0/plant/+/gw/+",
    )


@pytest.mark.parametrize("topic", ["spBv1.0/{unit}", "spBv1.0/g/{unit}/n", "spBv1.0/g/+/{unit}/{channel}"])
def test_a_pattern_that_cannot_be_sparkplug_is_refused(topic):
    with pytest.raises(InputError, match="Sparkplug pattern"):
        Feed(SECONDS, topic)


def test_a_flood_of_metrics_is_refused(born):
    born.send(b"\x12\x00" * (MAX_METRICS + 1), topic="spBv1.0/plant/DDATA/gw/pump")
    assert born.counts == {"too_large": 1}


def test_compressed_and_torn_payloads_are_named(born):
    send(born, "DDATA", "compressed")
    assert "compression" in born.advice
    born.send(ENCODED_BY_ECLIPSE["a_changes"][:-5], topic="spBv1.0/plant/DDATA/gw/pump")
    assert born.counts == {"malformed": 2}


def test_a_metric_that_one_device_leaves_unused_may_be_the_channel_of_another():
    feed, birth = Feed(manifest(["a"], "seconds"), DEVICES), ENCODED_BY_ECLIPSE["birth"]
    plain_a = b"\x12\x07\x0a\x01a\x20\x03\x50\x09"  # one more metric, `a`: an Int32 of 9
    assert feed.send(birth + plain_a, topic="spBv1.0/plant/DBIRTH/gw/fan") == [(UNIX + 1, 9)]
    assert send(feed, "DBIRTH", "birth") == [(UNIX + 1, 1.5)]
