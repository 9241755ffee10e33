import json
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.console import ConsoleDimensions

from stepwatch.mqtt.link import Message
from stepwatch.mqtt.topics import OutputTopics, TopicPattern
from stepwatch.service.status import ModelStatus
from stepwatch.watch import fleet as limits
from stepwatch.watch.notices import notices
from stepwatch.watch.page import View
from stepwatch.watch.row import tally
from stepwatch.watch.terminal import dashboard
from stepwatch.watch.unit import MAX_POINTS
from tests.watch.scene import NOW, TOPICS, event, fleet_of, health, reading, status


def only_row(fleet, now=NOW):
    (row,) = fleet.rows(now)
    return row


def test_alarms_come_first_then_old_values_then_the_shortest_life():
    fleet = fleet_of(
        health("new", remaining=125.0, at_least=True),
        health("worn", remaining=70.0),
        health("orphan", agent="gone"),
        health("warned", state="warning", remaining=50.0),
        health("failing", state="critical", remaining=20.0),
        health("failing sooner", state="critical", remaining=5.0),
    )
    assert [row.name for row in fleet.rows(NOW)] == [
        "failing sooner",
        "failing",
        "warned",
        "orphan",
        "worn",
        "new",
    ]


def test_robots_keep_their_places_in_natural_order():
    fleet = fleet_of(
        health("arm-10", kind="task", remaining=1.0), health("arm-9", kind="task", remaining=9.0)
    )
    assert [row.name for row in fleet.rows(NOW)] == ["arm-9", "arm-10"]


@pytest.mark.parametrize(
    ("message", "seconds_later", "doubt"),
    [
        (status(), 25, None),
        (status(), 35, "agent silent"),
        (status(state="offline", updated=None, interval=None), 0, "agent offline"),
        (status(updated=NOW - 3600, retained=True), 0, "agent silent"),
        (status(started=NOW + 1, updated=NOW + 2), 0, "no samples"),
        (health("pump", updated=NOW - 86400), 0, None),
        (health("pump", clock="seconds", horizon=15.0, updated=NOW - 60), 0, "no samples"),
        (health("pump", clock="seconds", horizon=15.0, updated=NOW - 60, status="idle"), 0, None),
        (Message(TOPICS.status("gate"), b""), 0, "agent unknown"),
        (health("pump", state="warning", alarms=("stale",)), 0, "no samples"),
    ],
)
def test_old_values_do_not_pass_for_live_ones(message, seconds_later, doubt):
    assert only_row(fleet_of(health("pump"), message), NOW + seconds_later).doubt == doubt


def test_nothing_is_live_without_the_broker():
    fleet = fleet_of(health("pump"))
    fleet.outage = "refused"
    assert only_row(fleet).doubt == "no connection"
    assert notices(fleet, NOW)[0].grave


def test_an_alarm_still_counts_after_its_agent_has_gone_but_an_ok_does_not():
    fleet = fleet_of(health("a", state="critical"), health("b"), status(state="offline"))
    assert tally(fleet.rows(NOW)) == {"critical": 1, "warning": 0, "not live": 2, "ok": 0}


def test_a_retired_agent_without_units_raises_no_notice():
    assert notices(fleet_of(health("pump"), status("old", state="offline")), NOW) == []


def test_an_agents_standing_problem_is_shown():
    assert notices(fleet_of(status(problems=("the disk is full",))), NOW) == [
        ("Agent gate: the disk is full", False)
    ]


def test_units_that_the_broker_dropped_are_missed():
    fleet = fleet_of(
        status(models=(ModelStatus("m", "engine", "wear", "counter", (), units=2),)), health("a")
    )
    assert notices(fleet, NOW)[0].text.startswith("Not all units of agent gate have arrived")
    fleet.receive([health("b")], NOW)
    assert notices(fleet, NOW) == []


@pytest.mark.parametrize("error", [-86400, 86400])
def test_a_gateway_with_a_wrong_clock_gives_true_ages(error):
    row = only_row(fleet_of(status(updated=NOW + error), health("pump", updated=NOW + error - 4)), NOW + 1)
    assert (row.doubt, row.age) == (None, "5 s")


def test_an_evicted_unit_leaves_the_table():
    assert fleet_of(health("pump"), Message(TOPICS.health("pump"), b"")).rows(NOW) == []


def test_a_repeated_event_is_news_once_even_before_its_units_health():
    fleet = fleet_of()
    assert len(fleet.receive([event("pump", "1"), health("pump"), event("pump", "1")], NOW)) == 1
    assert len(fleet.events_of["pump"]) == 1


@pytest.mark.parametrize(
    "damaged",
    [
        Message(TOPICS.health("pump"), b"\xff\xfe"),
        Message(TOPICS.health("pump"), b'{"unit": "\xff"}'),
        Message(TOPICS.health("pump"), b'{"a":' + b"[" * 4000),
        Message(TOPICS.health("pump"), b"", oversize=1 << 20),
        Message(TOPICS.health("pump"), health("another").payload),
        Message(TOPICS.status("gate"), b"online"),
        Message(TOPICS.event("pump"), b"[]"),
        health("pump", phase="x" * 5000),
        reading("pump", theta=1e300),
        reading("pump", mode=10**400),
        health("pump", deviations={"flow": 1e300}),
    ],
    ids=lambda message: message.topic,
)
def test_a_damaged_message_is_reported_and_changes_nothing(damaged):
    fleet = fleet_of(health("pump"), damaged)
    assert (only_row(fleet).phase, only_row(fleet).doubt) == ("wearing", None)
    assert notices(fleet, NOW)[0].text.startswith(f"Ignored 1 message, last on {damaged.topic}")


def test_fields_from_a_newer_agent_are_passed_over():
    newer = json.dumps(json.loads(health("pump").payload) | {"colour": "red"}).encode()
    assert only_row(fleet_of(Message(TOPICS.health("pump"), newer))).name == "pump"


NUMBERS = (
    "time",
    "theta",
    "radius",
    "progress",
    "remaining",
    "remaining_low",
    "remaining_high",
    "horizon",
    "updated",
    "anomaly",
)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(
    st.lists(st.dictionaries(st.sampled_from(NUMBERS), st.floats(-1e21, 1e21)), min_size=1, max_size=3),
    st.sampled_from(["counter", "seconds"]),
)
def test_no_numbers_can_break_the_page_or_the_terminal(changes, clock):
    fleet = fleet_of(health("pump"), *(health("pump", clock=clock, **change) for change in changes))
    assert "Compass" in View(fleet, {"unit": "pump"}, NOW).draw()
    assert dashboard(fleet, "", ConsoleDimensions(80, 24), NOW)


def test_memory_stays_bounded_however_many_names_appear(monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNITS", 20)
    monkeypatch.setattr(limits, "MAX_AGENTS", 5)
    fleet = fleet_of()
    for name in map(str, range(100)):
        fleet.receive([status(name), event(name, name), event("busy", name), health(name)], NOW)
        fleet.open(name, NOW)
    assert (len(fleet.units), len(fleet.events_of), len(fleet.agents)) == (20, 20, 5)
    assert (len(fleet.events_of["busy"]), len(fleet.events)) == (limits.UNIT_EVENTS, limits.FLEET_EVENTS)
    assert "at most 20 units" in notices(fleet, NOW)[-1].text


def test_a_long_history_is_thinned_evenly_and_keeps_both_ends():
    fleet = fleet_of(health("pump", time=1), *(reading("pump", time=time) for time in range(2, 5001)))
    times = [point.time for point in fleet.units["pump"].history.points()]
    assert (times[0], times[-1]) == (1, 5000)
    assert MAX_POINTS / 3 < len(times) <= MAX_POINTS + 1
    assert max(later - earlier for earlier, later in pairwise(times)) < 5000 / 25


@pytest.mark.parametrize(
    "next_run",
    [
        [reading("pump", time=1)],
        [reading("pump", time=102, progress=0.0)],
        [reading("pump", time=102, phase=None), reading("pump", time=103)],
    ],
)
def test_a_new_run_starts_a_new_history(next_run):
    fleet = fleet_of(health("pump"), reading("pump", time=101), *next_run)
    assert len(fleet.units["pump"].history.points()) == 1


def test_health_that_a_reading_overtook_sets_the_state_and_keeps_the_newer_numbers():
    fleet = fleet_of(
        health("pump"), reading("pump", time=102, remaining=9.0), health("pump", time=101, state="critical")
    )
    assert (only_row(fleet).group, only_row(fleet).remaining) == ("critical", "9 cycles")


def test_a_large_fleet_sends_readings_only_for_the_unit_that_is_open():
    fleet = fleet_of(*(health(f"pump/{number}") for number in range(limits.SMALL_FLEET + 1)))
    View(fleet, {"unit": "pump/7"}, NOW).draw()

    def readings(now):
        return [topic for topic in fleet.subscriptions(now) if topic.endswith("progress")]

    assert readings(NOW) == ["stepwatch/units/pump%2F7/progress"]
    assert readings(NOW + 60) == []


def test_names_and_a_prefix_whose_dots_the_broker_made_into_levels_are_put_together_again():
    def as_on_rabbitmq(message):
        return Message(f"site.a/{message.topic}".replace(".", "/"), message.payload)

    fleet = limits.Fleet(OutputTopics("site.a/stepwatch"))
    sent = [status("gate.local"), health("10.0.0.7/a", agent="gate.local"), event("10.0.0.7/a", "1")]
    filters = [TopicPattern(text.replace(".", "/")) for text in fleet.subscriptions(NOW)]
    assert all(any(pattern.match(as_on_rabbitmq(each).topic) for pattern in filters) for each in sent)
    assert len(fleet.receive(map(as_on_rabbitmq, sent), NOW)) == 1
    assert (only_row(fleet).name, only_row(fleet).doubt) == ("10.0.0.7/a", None)


def test_no_filter_is_deeper_than_aws_allows():
    filters = limits.Fleet(OutputTopics("a/b/c/stepwatch")).subscriptions(NOW)
    assert max(text.count("/") for text in filters) == 7


def test_a_unit_that_is_only_stale_is_counted_once():
    quiet = health("quiet", state="warning", alarms=("stale",))
    worn = health("worn", state="warning", alarms=("warning", "stale"))
    hourly = health("hourly", clock="seconds", horizon=360_000.0, updated=NOW - 7200)
    assert tally(fleet_of(quiet, worn, hourly).rows(NOW)) == {
        "critical": 0,
        "warning": 1,
        "not live": 2,
        "ok": 1,
    }


def test_a_needle_just_left_of_zero_reads_zero():
    assert "latest, 0°" in View(fleet_of(health("pump", theta=-0.001)), {"unit": "pump"}, NOW).draw()
