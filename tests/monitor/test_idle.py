"""A machine that is switched off while its sensors go on reporting."""

import numpy as np
import pytest
from msgspec import structs

from stepwatch import InputError, Monitor
from stepwatch.model.folder import Model
from stepwatch.model.manifest import Idle
from tests.monitor.feeding import alarms_of, feed


def switched_off(samples):
    """The simulated engine at rest, cooling down."""
    heat = 0.8 ** np.arange(samples)[:, None] * [0, 0, 0, 0, 250, 400, 60, 0, 0, 0]
    return heat + np.array([0, 0, 0, 1, 20, 20, 20, 0, 0.02, 17])


def estimates(readings):
    return [(r.progress, r.remaining, r.theta, [(e.type, e.name) for e in r.events]) for r in readings]


@pytest.mark.parametrize("model", ["wear_model", "hourly_model"])
def test_a_stop_is_idle_and_all_goes_on_from_where_it_was(model, wear_runs, request):
    folder, life = request.getfixturevalue(model), wear_runs.runs[0].values
    plain, stop = feed(Monitor.load(folder), life), len(life) - 15
    monitor = Monitor.load(folder)
    before, off = feed(monitor, life[:stop]), feed(monitor, switched_off(30))
    assert {(reading.status, reading.remaining) for reading in off} == {("idle", before[-1].remaining)}
    assert alarms_of(off) == []
    assert (monitor.health("u").status, monitor.health("u").state) == ("idle", "critical")
    assert estimates(feed(monitor, life[stop:])) == estimates(plain[stop:])


def test_a_machine_that_is_first_met_at_rest_starts_when_it_runs(wear_model, wear_runs):
    life = wear_runs.runs[0].values[:20]
    readings = feed(Monitor.load(wear_model), np.vstack([switched_off(5), life]))
    assert [reading.status for reading in readings[4:6]] == ["idle", "warming"]
    assert estimates(readings[5:]) == estimates(feed(Monitor.load(wear_model), life))


def test_one_dead_sensor_is_no_stop(wear_model, wear_runs):
    values = wear_runs.runs[0].values[:40].copy()
    values[20:, 1] = 0
    assert feed(Monitor.load(wear_model), values)[-1].status == "unfamiliar"


@pytest.mark.parametrize(("stop", "warming"), [(1, 0), (3, 2), (30, 4)])
def test_a_warm_up_lasts_no_longer_than_the_stop(wear_model, wear_runs, stop, warming):
    model, life = Model.load(wear_model), wear_runs.runs[0].values
    model.manifest = structs.replace(model.manifest, idle=Idle({"load": 1}, warm_up=5))
    readings = feed(Monitor(model), np.vstack([life[:20], switched_off(stop), life[20:30]]))
    assert [r.status for r in readings[20 + stop :]] == ["warming"] * warming + ["ok"] * (10 - warming)


def test_a_setting_says_outright_when_a_machine_is_off(wear_model, wear_runs):
    life = wear_runs.runs[0].values[:40]
    readings = feed(Monitor.load(wear_model, idle="load < 40 and shaft_speed<7e3"), life)
    assert [reading.status == "idle" for reading in readings] == (life[:, 0] < 40).tolist()
    assert "idle" not in {r.status for r in feed(Monitor.load(wear_model, idle="never"), switched_off(9))}


@pytest.mark.parametrize(
    ("rule", "advice"),
    [("load > 3", "as 'load < 10'"), ("load < low", "as 'load < 10'"), ("rpm < 3", "from: load,")],
)
def test_a_rule_that_cannot_be_followed_is_refused(wear_model, rule, advice):
    with pytest.raises(InputError, match=advice):
        Monitor.load(wear_model, idle=rule)


def test_a_robot_takes_no_rule(task_model):
    with pytest.raises(InputError, match="for machines"):
        Monitor.load(task_model, idle="never")
