import json
import shutil

import numpy as np
import pytest
from msgspec import structs

from stepwatch import InputError, Monitor
from stepwatch.model.folder import read_manifest
from stepwatch.monitor.rules import Thresholds
from stepwatch.monitor.wear_rules import WearRules, WearState, alarm_levels
from stepwatch.scoring.playback import play
from tests.monitor.feeding import alarms_of, events_of, feed


@pytest.fixture
def monitor(wear_model):
    return Monitor.load(wear_model)


@pytest.fixture
def life(wear_runs):
    return wear_runs.runs[0].values.copy()


def test_each_life_has_its_phases_then_one_warning_then_one_critical(monitor, wear_runs):
    for readings in play(monitor, wear_runs.runs):
        assert [event.phase for event in events_of(readings, "phase")] == ["early", "middle", "late"]
        assert alarms_of(readings) == [("alarm", "warning"), ("alarm", "critical")]
        assert 10 <= readings[-1].time - events_of(readings, "alarm")[-1].time <= 60
        assert monitor.health(readings[0].unit).state == "critical"


def test_a_unit_that_has_outlived_training_is_critical_once_its_angle_is_worn(wear_model):
    manifest = read_manifest(wear_model)
    rules, angles = WearRules(manifest, Thresholds()), manifest.calibration.angles
    far_from_failure = [0.5, *[manifest.horizon] * 3, *[0.0] * len(manifest.failure_modes)]

    def alarms(lives, theta):
        state = WearState("slow")
        state.theta, state.age = theta, round(lives * manifest.run_lengths[-1])
        state.steps = manifest.window
        for _ in range(10):
            rules.step(state, far_from_failure, np.zeros(len(manifest.channels)))
        return set(state.alarms)

    assert alarms(10, angles[-1]) == {"warning", "critical"}
    assert alarms(10, angles[10]) == alarms(0.5, angles[-1]) == set()


def test_progress_does_not_jitter(monitor, wear_runs):
    for readings in play(monitor, wear_runs.runs):
        progress = [reading.progress for reading in readings]
        assert progress == sorted(progress)
        assert progress[15] < 0.25
        assert progress[-1] > 0.9


def test_an_alarm_names_channels_that_wear_and_the_failure_mode(monitor, wear_runs):
    criticals = [events_of(readings, "alarm")[-1] for readings in play(monitor, wear_runs.runs)]
    assert {event.failure_mode for event in criticals} == set(monitor.manifest.failure_modes)
    for event in criticals:
        assert len(event.channels) == 3
        assert not {"load", "ambient_temperature"} & set(event.channels)


def test_a_value_at_the_horizon_reads_as_at_least(monitor, wear_runs):
    longest = max(wear_runs.runs, key=lambda run: len(run.times))
    (readings,) = play(monitor, [longest])
    assert (readings[20].at_least, readings[-1].at_least) == (True, False)


def test_thresholds_move_the_alarms(wear_model, life):
    alarms = events_of(feed(Monitor.load(wear_model, warning=90, critical=50), life), "alarm")
    assert [event.remaining for event in alarms] == [pytest.approx(85, abs=6), pytest.approx(45, abs=6)]


@pytest.mark.parametrize(
    ("given", "levels"), [({}, (60, 30)), ({"warning": 20}, (20, 10)), ({"critical": 75}, (100, 75))]
)
def test_a_lone_threshold_keeps_warning_before_critical(wear_model, given, levels):
    manifest = structs.replace(read_manifest(wear_model), horizon=125)
    assert alarm_levels(manifest, Thresholds(**given)) == levels


@pytest.mark.parametrize("given", [{"warning": 10, "critical": 20}, {"warning": 500}, {"critical": -1}])
def test_impossible_thresholds_are_refused(wear_model, given):
    with pytest.raises(InputError, match="threshold"):
        Monitor.load(wear_model, **given)


def test_a_reset_clears_the_alarms_and_starts_a_new_run(monitor, wear_model, life):
    feed(monitor, life)
    assert [event.type for event in monitor.reset("u")] == ["cleared", "cleared", "reset"]
    assert monitor.health("u").state == "ok"
    fresh = feed(Monitor.load(wear_model), life)
    assert [reading.remaining for reading in feed(monitor, life)] == [reading.remaining for reading in fresh]


def test_two_joined_lives_are_told_apart_without_a_command(monitor, wear_runs):
    for index, (first, second) in enumerate(zip(wear_runs.runs, wear_runs.runs[1:], strict=False)):
        readings = feed(monitor, np.concatenate([first.values, second.values]), unit=str(index))
        (reset,) = events_of(readings, "reset")
        assert 0 < reset.time - len(first.values) < 30
        assert [name for kind, name in alarms_of(readings) if kind == "alarm"] == ["warning", "critical"] * 2
        assert readings[reset.time + 5].progress < 0.4


def test_a_counter_that_starts_again_is_a_new_run(monitor, life):
    feed(monitor, life, times=range(1, len(life) + 1))
    (reset,) = events_of(feed(monitor, life[:20], times=range(1, 21)), "reset")
    assert reset.reason == "counter restarted"
    assert reset.time <= 1 + monitor.manifest.window


def test_a_unit_met_in_mid_life_gets_a_wider_interval(monitor, wear_model, wear_runs):
    def width(readings):
        return readings[-1].remaining_high - readings[-1].remaining_low

    whole, told, counted = [], [], []
    for run in wear_runs.runs:
        whole.append(width(feed(monitor, run.values[:-70], run.unit)))
        told.append(width(feed(Monitor.load(wear_model, mid_life=True), run.values[-85:-70])))
        counted.append(width(feed(Monitor.load(wear_model), run.values[-85:-70], times=run.times[-85:-70])))
    assert np.mean(whole) < min(np.mean(told), np.mean(counted))


def test_a_worn_unit_is_seen_to_be_worn_though_nobody_says_so(monitor, life):
    assert ("alarm", "critical") in alarms_of(feed(monitor, life[-30:]))


@pytest.mark.parametrize(
    "fault",
    [
        lambda values: values[0],
        lambda values: values * 1.8 + 32,
        lambda values: np.nan,
        lambda values: np.inf,
    ],
    ids=["stuck", "other units", "missing", "infinite"],
)
def test_a_broken_channel_is_named_and_no_number_given_until_it_mends(monitor, life, fault):
    column = monitor.manifest.channels.index("exhaust_temperature")
    sound = feed(monitor, life[:120], "sound")
    life[40:70, column] = fault(life[40:70, column])
    readings = feed(monitor, life[:120])
    assert alarms_of(readings)[:2] == [("alarm", "unfamiliar"), ("cleared", "unfamiliar")]
    assert events_of(readings, "alarm")[0].channels == ("exhaust_temperature",)
    assert (readings[69].status, readings[69].remaining) == ("unfamiliar", None)
    assert readings[-1].remaining == pytest.approx(sound[-1].remaining, abs=12)


def test_another_machine_is_unfamiliar(monitor, life):
    readings = feed(monitor, life[:20, ::-1])
    assert {reading.status for reading in readings[3:]} == {"unfamiliar"}
    assert len(events_of(readings, "alarm")[0].channels) > 5


def test_short_gaps_and_glitches_are_bridged(monitor, life):
    sound = feed(monitor, life, "sound")
    life[60:68, 3], life[100, 4], life[::7, 5] = np.nan, 1e9, np.nan
    readings = feed(monitor, life)
    assert "unfamiliar" not in {reading.status for reading in readings}
    assert [r.remaining for r in readings[20:]] == pytest.approx([r.remaining for r in sound[20:]], abs=8)


def test_phases_follow_an_edited_manifest(wear_model, life, tmp_path):
    manifest = shutil.copytree(wear_model, tmp_path / "model") / "manifest.json"
    phases = [{"name": "running in", "start": 0}, {"name": "in service", "start": 0.3}]
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"phases": phases}))
    first, second = events_of(feed(Monitor.load(manifest.parent), life), "phase")
    assert (first.phase, second.phase) == ("running in", "in service")
    assert 0.3 <= second.progress < 0.35


@pytest.mark.parametrize(
    ("known", "peak", "share", "standing"),
    [
        ({"age": 1000}, 0.98, 0.9, ("warning", "critical")),
        ({"mid_life": True}, 0.98, 0.9, ("warning", "critical")),
        ({"age": 1000}, 0.98, 0.6, ()),
        ({"age": 1000}, 0.85, 0.85, ()),
        ({"age": 200}, 0.98, 0.9, ()),
    ],
)
def test_a_recovered_estimate_clears_alarms_unless_an_old_unit_still_looks_worn(
    monitor, known, peak, share, standing
):
    manifest, angles = monitor.manifest, monitor.manifest.calibration.angles
    rules, drift = WearRules(manifest, Thresholds()), np.ones(len(manifest.channels))
    state = WearState("u", steps=manifest.window, **known)
    for place, left in [(peak, 1.0)] * 5 + [(share, 0.9 * manifest.horizon)] * 5:
        state.theta = angles[int(place * len(angles))]
        rules.step(state, [peak, left, left, left], drift)
    assert [event.name for event in state.events if event.type == "alarm"] == ["warning", "critical"]
    assert state.alarms == standing
