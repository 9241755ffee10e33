"""Sparkplug as edge nodes send it: stored and forwarded, with frozen times, and in aliased templates."""

import pytest

from stepwatch.payloads.sparkplug import HISTORY_SECONDS
from tests.payloads.edge_node import BAD, metric, payload
from tests.payloads.feeding import ENCODED_BY_ECLIPSE, FIXTURES, SECONDS, UNIX, Feed


class Device:
    """Gives what each message brings out as (seconds, a, b)."""

    def __init__(self, name="pump", feed=None, **settings):
        self.name, self.feed = name, feed or Feed(SECONDS, "spBv1.0/plant/+/+/{unit}", **settings)

    def send(self, kind, at, *metrics):
        topic = f"spBv1.0/plant/{kind}/gw" + f"/{self.name}" * kind.startswith("D")
        return self._seconds(self.feed.send(payload(at, *metrics), topic=topic))

    def born(self, at, a, b, stamp=None):
        return self.send("DBIRTH", at, metric("a", a, alias=1, at=stamp), metric("b", b, alias=2, at=stamp))

    def data(self, sent, **details):
        values = {alias: details.pop(name) for alias, name in enumerate("ab", 1) if name in details}
        return self.send(
            "DDATA", sent, *(metric(None, it, alias=alias, **details) for alias, it in values.items())
        )

    def wait(self, seconds):
        return self._seconds(self.feed.wait(seconds))

    def _seconds(self, samples):
        return [(round(time - UNIX, 3), *values) for time, *values in samples]


def after_an_outage(until, name="pump", feed=None):
    device = Device(name, feed)
    assert device.born(1, 1, 10) + device.data(2, a=2) == [(1, 1, 10), (2, 2, 10)]
    device.send("DDEATH", 2)
    assert device.born(until, 99, 990) == []
    return device


def test_these_payloads_are_written_as_eclipse_writes_them():
    assert payload(2, metric(None, 2.5, alias=1), seq=0) == ENCODED_BY_ECLIPSE["a_changes"]
    assert payload(2, metric(None, 0, alias=1, quality=BAD), seq=0) == ENCODED_BY_ECLIPSE["a_is_bad"]


@pytest.mark.parametrize("until", [63, 100_000])
@pytest.mark.parametrize("restarts", [False, True])
def test_history_goes_on_from_before_the_outage_and_the_present_follows_it(until, restarts):
    device, samples = after_an_outage(until), []
    for second in range(3, 63):
        samples += device.data(until + 1, a=second, at=second, stored=True) + device.wait(1)
        if second == 30:
            samples += device.data(until + 2, b=991)
        if restarts:
            device.feed.restart()
    samples += device.wait(0) + device.wait(HISTORY_SECONDS)
    assert samples == [*((n, n, 10) for n in range(3, 63)), (until, 99, 990), (until + 2, 99, 991)]
    assert device.feed.rejects.counts == {}


def test_the_values_from_before_an_outage_outlive_a_restart_of_the_agent():
    device = Device()
    device.born(1, 1, 10)
    device.send("NDEATH", None)
    device.feed.restart()
    assert not device.feed.intake.by_exception("pump")
    assert device.born(9, 99, 990) + device.data(9, a=2, at=2, stored=True) == [(2, 2, 10)]


def test_a_birth_saved_in_format_2_goes_on_with_its_history():
    device = Device()
    device.feed.intake.restore("pump", (FIXTURES / "birth-format-2.msgpack").read_bytes())
    assert device.data(52, b=11, at=4, stored=True) + device.wait(0) == [(4, 3, 11)]
    assert device.wait(HISTORY_SECONDS) == [(50, 99, 990), (51, 98, 990)]


def test_a_birth_that_no_history_follows_is_only_delayed():
    device = after_an_outage(50)
    assert device.data(51, a=98) == []
    assert device.wait(HISTORY_SECONDS) == [(50, 99, 990), (51, 98, 990)]
    assert device.data(52, a=97) == [(52, 97, 990)]


def test_history_that_reaches_the_birth_ends_the_wait():
    device = after_an_outage(4)
    assert device.data(5, a=3, at=3, stored=True) == [(3, 3, 10)]
    assert device.data(5, a=5, at=5, stored=True) == [(4, 99, 990), (5, 5, 990)]


def test_a_device_waits_while_its_node_forwards_the_history_of_another():
    pump = after_an_outage(50)
    fan = after_an_outage(50, "fan", pump.feed)
    for second in range(3, 13):
        assert fan.data(51, a=0, at=second, stored=True) + fan.wait(1) == [(second, 0, 10)]
    assert pump.data(51, b=11, at=3, stored=True) == [(3, 2, 11)]


def test_what_was_held_back_goes_before_a_death():
    device = after_an_outage(50)
    assert device.send("DDEATH", 51) == [(50, 99, 990)]
    assert device.feed.batch.dead == {"pump"}


def test_history_that_comes_too_late_is_counted_and_never_mixed_with_the_present():
    device = after_an_outage(100_000)
    device.wait(HISTORY_SECONDS)
    assert [device.data(100_001, a=second, at=second, stored=True) for second in range(3, 13)] == [[]] * 10
    assert device.feed.rejects.counts == {"late": 10}
    assert device.data(100_002, b=5) == [(100_002, 99, 5)]


def test_with_reorder_even_the_first_birth_waits_for_history():
    device = Device(reorder=10)
    assert device.born(50, 99, 990) + device.data(51, a=3, b=4, at=3, stored=True) == [(3, 3, 4)]
    assert device.wait(10) == [(50, 99, 990)]


@pytest.mark.parametrize("in_the_birth", [True, False])
def test_a_timestamp_frozen_at_import_gives_way_to_the_payloads(in_the_birth):
    device = Device()
    device.born(1, 1, 1, stamp=0.5 if in_the_birth else None)
    assert [device.data(n, a=n, at=0.5) for n in (2, 3)] == [[(2, 2, 1)], [(3, 3, 1)]]


def test_a_frozen_timestamp_that_lies_ahead_gives_way_too():
    device = Device()
    device.born(1, 1, 1, stamp=5000)
    assert device.data(2, a=2, at=5000) == [(2, 2, 1)]


def test_a_timestamp_that_moves_is_preferred_to_the_payloads():
    device = Device()
    device.born(1, 1, 1, stamp=0.5)
    assert [device.data(n, a=n, at=n - 0.25) for n in (2, 3)] == [[(1.75, 2, 1)], [(2.75, 3, 1)]]


@pytest.fixture
def templated():
    device = Device()
    members = [metric("a", 1, alias=11), metric("b", 2, alias=12)]
    assert device.send("DBIRTH", 1, metric("Pump", alias=1, members=members)) == [(1, 1, 2)]
    return device


def test_a_member_may_come_by_alias_alone_inside_its_template_or_outside(templated):
    inside = metric(alias=1, members=[metric(None, 5, alias=12)])
    assert templated.send("DDATA", 2, inside) == [(2, 1, 5)]
    assert templated.send("DDATA", 3, metric(None, 7, alias=11)) == [(3, 7, 5)]
    assert templated.feed.rejects.counts == {}


def test_a_templates_own_quality_covers_all_its_members_until_it_is_good_again(templated):
    bad = metric(alias=1, quality=BAD, members=[metric("a", 5)])
    assert templated.send("DDATA", 2, bad) == [(2, None, None)]
    assert templated.send("DDATA", 3, metric(alias=1, quality=192, members=[])) == [(3, 5, 2)]
