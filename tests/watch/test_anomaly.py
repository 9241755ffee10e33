"""How watch shows an anomaly, a machine that is off, and a model that knows no failure."""

import json
import re

import pytest

from stepwatch.mqtt.link import Message
from stepwatch.watch.page import View
from tests.watch.scene import DEPARTED, NEVER_FAILED, NOW, event, fleet_of, health, reading

ROBOT = {"kind": "task", "clock": "seconds", "horizon": 20.0}


def page(fleet, **query):
    return View(fleet, query, NOW).draw()


def scores(fleet, unit="pump"):
    return [point.anomaly for point in fleet.units[unit].history.points()]


def test_messages_of_a_released_agent_show_no_anomaly():
    def released(message):
        fields = json.loads(message.payload)
        kept = {name: fields[name] for name in fields.keys() - {"anomaly", "deviations"}}
        return Message(message.topic, json.dumps(kept).encode())

    fleet = fleet_of(released(health("pump")), released(reading("pump", time=101, remaining=79.0)))
    assert fleet.rows(NOW)[0].remaining == "79 cycles"
    assert "anomaly" not in page(fleet, unit="pump").lower()


def test_a_model_without_failures_shows_no_progress_and_no_remaining_life():
    fleet = fleet_of(health("pump", **NEVER_FAILED), reading("pump", **NEVER_FAILED, time=101, anomaly=0.4))
    drawn = page(fleet, unit="pump")
    assert "alarm level" in drawn
    assert "What moved" in drawn
    assert [word for word in ("Progress", "Remaining", ">0%<") if word in drawn] == []


def test_a_machines_history_counts_back_from_its_last_sample():
    fleet = fleet_of(
        *(health("pump", clock="seconds", time=NOW - days * 86400, anomaly=0.2) for days in (9, 0))
    )
    chart = page(fleet, unit="pump").partition("Anomaly over time")[2].partition(">days before the last")[0]
    assert re.findall(r'<text class="x"[^>]*>([^<]+)', chart) == ["8", "6", "4", "2", "0"]


def test_a_machine_that_is_off_keeps_its_remaining_life_and_its_alarm():
    (row,) = fleet_of(health("pump", status="idle", state="critical", alarms=("critical",))).rows(NOW)
    assert (row.phase, row.remaining, row.group, row.doubt) == ("idle", "80 cycles", "critical", None)


def test_a_stop_does_not_end_the_history_but_learning_anew_does():
    steps = [{"anomaly": 0.5}, {"anomaly": 0.5, "status": "idle"}, {"anomaly": 0.7}]
    readings = (reading("pump", **NEVER_FAILED | step, time=101 + n) for n, step in enumerate(steps))
    fleet = fleet_of(health("pump", **NEVER_FAILED, anomaly=0.4), *readings)
    assert scores(fleet) == [0.4, 0.5, 0.5, 0.7]
    fleet.receive([reading("pump", **NEVER_FAILED, time=200)], NOW)
    assert len(scores(fleet)) == 1


@pytest.mark.parametrize("spike", [2, 100, 101, 777, 1999])
def test_thinning_a_history_keeps_its_highest_score(spike):
    readings = (reading("pump", time=time, anomaly=3.0 if time == spike else 0.2) for time in range(2, 2001))
    assert max(scores(fleet_of(health("pump", time=1), *readings))) == 3


def test_the_worst_anomaly_comes_first_and_calm_machines_keep_their_places():
    units = {"a": {"anomaly": 0.1}, "b": {"anomaly": 0.5}, "c": DEPARTED, "d": DEPARTED | {"anomaly": 9.0}}
    fleet = fleet_of(*(health(name, **NEVER_FAILED | fields) for name, fields in units.items()))
    assert [row.name for row in fleet.rows(NOW)] == ["d", "c", "a", "b"]


def test_a_search_finds_the_units_on_which_a_channel_has_moved():
    fleet = fleet_of(health("pump", **DEPARTED), health("fan"))
    assert [row.name for row in fleet.rows(NOW) if row.matches("vibration")] == ["pump"]


def test_a_robots_anomalous_run_is_flagged_until_the_next_ends_and_explained_after_that():
    fleet = fleet_of(
        health("arm", **ROBOT, time=1, anomaly=0.2),
        reading("arm", time=2, anomaly=4.0),
        event("arm", "1", "alarm", time=2, name="anomaly", deviations={"torque": 9.0}, reason="held up"),
        event("arm", "2", "completed", time=3, anomalous=True, anomaly=4.0),
        event("arm", "2", "completed", time=3, anomalous=True, anomaly=4.0),
        reading("arm", time=3, phase=None, status="idle"),
        reading("arm", time=4, anomaly=0.1),
    )
    assert fleet.rows(NOW)[0].alarms == ("anomalous run",)
    fleet.receive([event("arm", "3", "completed", time=5, anomalous=False, anomaly=0.3)], NOW)
    arm = fleet.units["arm"]
    assert (fleet.rows(NOW)[0].alarms, arm.runs, arm.anomalous_runs) == ((), 2, 1)
    assert [point.anomaly for point in arm.departure.history.points()] == [0.2, 4.0]
    past = page(fleet, unit="arm").partition("Last anomalous run")[2].partition("</section>")[0]
    assert "torque" in past
    assert "held up" in past
