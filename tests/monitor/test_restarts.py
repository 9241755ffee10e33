"""A clock alone clears no alarm."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from stepwatch import Monitor
from stepwatch.model.folder import Model
from tests.clocks import CLOCKS, WINTER, times_of
from tests.monitor.feeding import alarms_of, events_of, feed


@pytest.fixture(scope="module")
def worn(wear_model, hourly_model, wear_runs):
    """Machines as `warning` or `critical` is raised: the model, the saved state, and the rest of the life."""
    machines = []
    for model in map(Model.load, (wear_model, hourly_model)):
        for run in wear_runs.runs[:3]:
            monitor = Monitor(model)
            for place, row in enumerate(run.values):
                if alarms_of([monitor.update("u", row, (place + 1) * model.manifest.period)]):
                    machines.append((model, monitor.save("u"), run.values[place + 1 :]))
    assert len(machines) == 12
    return machines


@settings(
    max_examples=120, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
@given(which=st.integers(0, 11), clock=CLOCKS, at_reboot=st.sampled_from([1, 1, 0, np.nan]))
def test_no_clock_clears_the_alarms_of_a_worn_machine(worn, which, clock, at_reboot):
    model, saved, rest = worn[which]
    monitor, step = Monitor(model), model.manifest.period
    monitor.restore("u", saved)
    times = times_of(clock, step)[: len(rest)]
    values = rest[: len(times)].copy()
    values[0] *= at_reboot
    events = events_of(feed(monitor, values, times=times), "cleared", "reset")
    assert [event for event in events if event.name != "unfamiliar"] == []
    assert "warning" in monitor.health("u").alarms


def test_a_standing_anomaly_outlasts_a_restart_of_a_young_machine(wear_model, wear_runs):
    monitor, life = Monitor.load(wear_model), wear_runs.runs[1].values
    feed(monitor, life[:30], times=range(1, 31))
    monitor._states["u"].raise_alarm("anomaly")
    assert events_of(feed(monitor, life[30:60], times=range(1, 31)), "cleared", "reset") == []


@pytest.mark.parametrize(("first", "samples"), [(1, 30), (1, None), (5001, None)])
@pytest.mark.parametrize("model", ["wear_model", "hourly_model"])
def test_a_machine_that_looks_new_begins_its_run_at_once(model, wear_runs, request, first, samples):
    monitor, life = Monitor.load(request.getfixturevalue(model)), wear_runs.runs[1].values[:samples]
    times = (first + np.arange(len(life))) * monitor.manifest.period
    feed(monitor, life, times=times)
    (reading,) = feed(monitor, life[:1], times=times[:1])
    assert [event.type for event in reading.events if event.type != "cleared"][:2] == ["reset", "started"]
    assert monitor.health("u").alarms == ()


def test_a_new_machine_whose_first_sample_is_unusable_begins_its_run_a_window_later(wear_model, wear_runs):
    monitor, life = Monitor.load(wear_model), wear_runs.runs[1].values.copy()
    feed(monitor, life, times=range(1, len(life) + 1))
    life[0, 3] = np.nan
    feed(monitor, life[:5], times=range(1, 6))
    assert monitor.health("u").state == "critical"
    monitor.restore("u", monitor.save("u"))
    (reset,) = events_of(feed(monitor, life[5:30], times=range(6, 31)), "reset")
    assert (reset.time, reset.reason) == (monitor.manifest.window + 1, "counter restarted")


def test_a_first_time_from_before_the_clock_was_set_does_not_age_a_new_machine(wear_model, wear_runs):
    life, dates = wear_runs.runs[1].values[:40], range(WINTER, WINTER + 40)
    unset, right = (feed(Monitor.load(wear_model), life, times=times) for times in ([180, *dates[1:]], dates))
    assert unset[-1].remaining == pytest.approx(right[-1].remaining, rel=0.02)
    assert unset[-1].progress == pytest.approx(right[-1].progress, abs=0.05)


def test_a_count_that_spans_several_lives_leaves_it_to_the_machine_to_show_its_age(wear_model, wear_runs):
    def remaining(values, first, **options):
        times = range(first, first + len(values))
        return [
            reading.remaining for reading in feed(Monitor.load(wear_model, **options), values, times=times)
        ]

    life = wear_runs.runs[1].values
    assert remaining(life, 60_000) == remaining(life, 1)
    assert remaining(life[-40:], 60_000) == remaining(life[-40:], WINTER, mid_life=True)


def test_a_robot_whose_time_starts_again_abandons_its_run(task_model, task_runs):
    monitor, (first, second) = Monitor.load(task_model), task_runs.runs[:2]
    readings = feed(monitor, first.values[:120], times=first.times[:120])
    readings += feed(monitor, second.values, times=second.times)
    kinds = [event.type for event in events_of(readings) if event.type != "phase"]
    assert kinds == ["started", "abandoned", "reset", "started", "completed"]


def test_milliseconds_that_wrap_in_mid_task_change_nothing(task_model, task_runs):
    run = task_runs.runs[0]
    steady = feed(Monitor.load(task_model), run.values, times=run.times)
    wrapped = feed(Monitor.load(task_model), run.values, times=(run.times - 4) % (2**32 / 1000))
    assert [reading.progress for reading in wrapped] == pytest.approx([r.progress for r in steady], abs=1e-3)
