import numpy as np
import pytest

from stepwatch import InputError, Monitor
from stepwatch.model.folder import read_manifest
from stepwatch.monitor.rules import Thresholds
from stepwatch.monitor.task_rules import TaskRules
from stepwatch.monitor.thresholds import alarms_in_words
from tests.monitor.feeding import events_of, feed


def test_durations_move_the_alarms_of_an_hourly_model(hourly_model, wear_runs):
    life = wear_runs.runs[0].values
    monitor = Monitor.load(hourly_model, warning="3d", critical="36h")
    alarms = events_of(feed(monitor, life, times=3600.0 * np.arange(len(life))), "alarm")
    assert [event.remaining / 3600 for event in alarms] == pytest.approx([68, 32], abs=5)


@pytest.mark.parametrize("name", ["warning", "critical"])
def test_hours_given_as_a_plain_number_are_refused(hourly_model, name):
    with pytest.raises(InputError, match=f"`{name}` is 48 s, less than one step.*48h"):
        Monitor.load(hourly_model, **{name: 48})


@pytest.mark.parametrize("stalled", [None, 0.01, 4])
def test_the_stall_that_is_shown_is_the_one_that_the_rules_use(task_model, stalled):
    manifest, thresholds = read_manifest(task_model), Thresholds(stalled=stalled)
    seconds = TaskRules(manifest, thresholds)._stall_steps * manifest.period
    assert alarms_in_words(manifest, thresholds, 0) == f"stalled after {seconds:.3g} s, never stale"
