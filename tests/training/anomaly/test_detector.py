"""Models with a detector, on simulated machines that they never saw."""

from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs

from stepwatch import InputError, Monitor
from stepwatch.model.folder import Model, read_manifest
from stepwatch_training.anomaly.conditions import named_conditions
from stepwatch_training.checkpoint import Checkpoint
from stepwatch_training.data.channel_selection import only_channels
from stepwatch_training.demo.pumps import CHANNELS, pump_fleet
from stepwatch_training.demo.simulation import ENGINE, engine_fleet
from tests.monitor.feeding import alarms_of, events_of, feed
from tests.training.anomaly.models import trained

SPEED, FLOW, _, _, VIBRATION, BEARING, AIR = range(len(CHANNELS))
LATE = 6 * 168 + 30  # a Tuesday morning in the seventh week
RAISED = ("alarm", "anomaly")
ARRAYS = ("times", "values", "rows")


def followed(model, run, values=None, **settings):
    return feed(Monitor.load(model, **settings), run.values if values is None else values, times=run.times)


def worn_pump():
    return pump_fleet(1, seed=6, wearing=1).runs[0]


def test_a_model_with_no_failure_gives_the_compass_and_anomaly_alone(pump_model, pump):
    readings = followed(pump_model, pump)
    assert {(r.progress, r.phase, r.remaining, r.at_least) for r in readings} == {(None, None, None, False)}
    assert [event.type for event in events_of(readings)] == ["started"]
    assert len({reading.theta for reading in readings}) > 100
    known = [reading.anomaly is not None for reading in readings]
    assert known == sorted(known)
    assert 200 < known.index(True) < 2 * 168
    assert 0.1 < max(reading.anomaly or 0 for reading in readings) < 1


def test_wear_raises_the_alarm_once_and_names_what_moved(pump_model):
    monitor, run = Monitor.load(pump_model), worn_pump()
    (alarm,) = events_of(feed(monitor, run.values, times=run.times), "alarm", "cleared")
    assert 3 * 168 < (run.times[-1] - alarm.time) / 3600 < 5 * 168
    assert set(alarm.channels) <= {"vibration", "bearing_temperature", "flow", "motor_current"}
    health = monitor.health("u")
    assert (health.state, health.alarms) == ("warning", ("anomaly",))
    assert health.deviations["vibration"] > 10


def test_weather_beyond_any_in_training_is_no_anomaly(pump_model, pump):
    values = pump.values.copy()
    values[:, [BEARING, AIR]] += np.linspace(0, 20, len(values))[:, None]
    assert alarms_of(followed(pump_model, pump, values)) == []


def test_a_load_that_stays_after_changing_all_the_time_is_no_anomaly(engine_model):
    table = np.array(list(ENGINE.values())).T
    random = np.random.default_rng(0)
    loads = np.r_[random.integers(3, size=60), [2] * 100, [0] * 100]
    readings = feed(Monitor.load(engine_model), table[loads] + random.normal(0, table[3], (260, len(ENGINE))))
    assert RAISED not in alarms_of(readings)
    assert readings[-1].anomaly is not None


def test_wear_is_not_absorbed_however_slow(pump_model, pump):
    values = np.tile(pump.values, (3, 1))
    values[:, VIBRATION] *= np.linspace(1, 1.2, len(values))
    assert alarms_of(feed(Monitor.load(pump_model), values))[-1] == RAISED


def test_each_unit_has_a_level_of_its_own_and_learns_it_again_after_a_reset(pump_model, pump):
    monitor, hotter = Monitor.load(pump_model), pump.values + 40 * (np.arange(len(CHANNELS)) == BEARING)
    assert alarms_of(feed(monitor, hotter[:LATE])) == []
    assert alarms_of(feed(monitor, pump.values[LATE:][:20])) == [RAISED]
    assert [(event.type, event.name) for event in monitor.reset("u")] == [
        ("cleared", "anomaly"),
        ("reset", None),
    ]
    again = feed(monitor, pump.values)
    assert (again[0].anomaly, alarms_of(again)) == (None, [])


@pytest.mark.parametrize("at", [100, 130, 1500])
def test_a_restart_changes_nothing(pump_model, at):
    run, first, second = worn_pump(), Monitor.load(pump_model), Monitor.load(pump_model)
    feed(first, run.values[:at], times=run.times[:at])
    second.restore("u", first.save("u"))
    assert feed(second, run.values[at:], times=run.times[at:]) == followed(pump_model, run)[at:]


def test_a_new_model_does_not_clear_the_alarm_by_taking_the_fault_for_normal(pump_model, pump):
    first, model = Monitor.load(pump_model), Model.load(pump_model)
    model.manifest = structs.replace(model.manifest, id="another")
    second, louder = Monitor(model), pump.values * np.where(np.array(CHANNELS) == "vibration", 1.5, 1)
    assert alarms_of(feed(first, np.vstack([pump.values[:LATE], louder[LATE:][:20]]))) == [RAISED]
    second.restore("u", first.save("u"))
    assert feed(second, louder[:500])[-1].anomaly < 0.7
    assert second.health("u").alarms == ("anomaly",)


def test_batching_changes_no_result(pump_model):
    runs = pump_fleet(5, seed=7, wearing=1).runs
    units = [run.unit for run in runs for _ in range(400)]
    values = np.vstack([run.values[-400:] for run in runs])
    together = Monitor.load(pump_model).update_many(units, values, [None] * len(units))
    assert together[-400:] == feed(Monitor.load(pump_model), values[-400:], unit=units[-1])


def test_a_fault_far_out_of_range_is_an_anomaly_within_a_few_steps_and_clears(pump_model, pump):
    values = pump.values.copy()
    values[LATE : LATE + 20, VIBRATION] *= 50
    readings = followed(pump_model, pump, values)
    raised, cleared = events_of(readings, "alarm", "cleared")
    assert (raised.name, raised.channels, raised.time) == ("anomaly", ("vibration",), pump.times[LATE + 2])
    assert cleared.time < pump.times[LATE + 80]


def test_a_fault_out_of_range_does_not_hide_behind_unfamiliar(engine_model, wear_runs):
    values, vibration = wear_runs.runs[0].values[:60].copy(), list(ENGINE).index("vibration")
    values[50:, vibration] *= 50
    monitor = Monitor.load(engine_model)
    assert alarms_of(feed(monitor, values))[0] == RAISED
    assert list(monitor.health("u").deviations) == ["vibration"]


@pytest.mark.parametrize("channel", [VIBRATION, SPEED, AIR])
@pytest.mark.parametrize("reads", [0, -999, np.nan, np.inf])
def test_a_dead_sensor_is_unfamiliar_and_no_anomaly(pump_model, pump, channel, reads):
    values = pump.values[: LATE + 80].copy()
    values[LATE : LATE + 40, channel] = reads
    assert alarms_of(feed(Monitor.load(pump_model), values)) == [
        ("alarm", "unfamiliar"),
        ("cleared", "unfamiliar"),
    ]


def test_a_glitch_does_not_bring_a_dead_sensor_to_life(pump_model, pump):
    values = pump.values[: LATE + 60].copy()
    values[LATE:, FLOW] = 3
    values[LATE + 30, FLOW] = -9999
    assert alarms_of(feed(Monitor.load(pump_model), values)) == [("alarm", "unfamiliar")]


def test_a_record_of_hours_is_not_called_fit(tmp_path):
    fleet = pump_fleet(1, seed=0)
    brief = replace(fleet, runs=(replace(fleet.runs[0], times=fleet.runs[0].times / 3600),))
    validation = read_manifest(trained(brief, tmp_path / "model")).validation
    assert (validation.fit, "Record at least a week" in validation.verdict) == (False, True)


def test_a_fault_shows_while_another_sensor_is_dead(pump_model, pump):
    values = pump.values[: LATE + 40].copy()
    values[LATE:, FLOW] = np.nan
    values[LATE + 20 :, VIBRATION] *= 2
    assert alarms_of(feed(Monitor.load(pump_model), values)) == [("alarm", "unfamiliar"), RAISED]


def test_values_in_the_wrong_unit_are_unfamiliar(pump_model, pump):
    values = pump.values[:20] * np.where(np.array(CHANNELS) == "pressure", 1e5, 1)
    (alarm,) = events_of(feed(Monitor.load(pump_model), values), "alarm")
    assert (alarm.name, alarm.channels) == ("unfamiliar", ("pressure",))


def glitched(values, seed):
    random, values = np.random.default_rng(seed), values.copy()
    rows = np.flatnonzero(random.random(len(values)) < 0.01)
    values[rows, random.integers(values.shape[1], size=len(rows))] *= random.choice([0, 100], len(rows))
    values[0, VIBRATION] = 1e6
    return values


def test_glitches_neither_raise_the_alarm_nor_dull_it(pump_model, pump, tmp_path):
    fleet = pump_fleet(4, seed=0)
    runs = tuple(replace(run, values=glitched(run.values, seed)) for seed, run in enumerate(fleet.runs))
    model, worn = trained(replace(fleet, runs=runs), tmp_path / "model"), worn_pump()
    assert alarms_of(followed(model, pump, glitched(pump.values, 7))) == []
    clean = events_of(followed(pump_model, worn), "alarm")[0]
    noisy = events_of(followed(model, worn, glitched(worn.values, 8)), "alarm")[0]
    assert (noisy.name, noisy.time) == ("anomaly", pytest.approx(clean.time, abs=7 * 86400))


@pytest.mark.parametrize("channel", ["exhaust_temperature", "vibration", "fuel_flow"])
def test_a_stuck_sensor_leaves_no_trace(engine_model, wear_runs, channel):
    """It sticks where a worn engine's would be, which is no value out of range."""
    life, at = wear_runs.runs[0].values, list(ENGINE).index(channel)
    values, monitor = life[:90].copy(), Monitor.load(engine_model)
    values[40:70, at] = life[-10:, at].max()
    readings = feed(monitor, values)
    assert alarms_of(readings) == [("alarm", "unfamiliar"), ("cleared", "unfamiliar")]
    assert len({reading.progress for reading in readings[40:70]}) == 1
    clean = feed(Monitor.load(engine_model), life[:90])
    assert readings[-1].remaining == pytest.approx(clean[-1].remaining, abs=0.1 * monitor.manifest.horizon)


def test_an_engine_is_anomalous_well_before_it_is_critical(engine_model, wear_runs):
    for run in wear_runs.runs:
        raised = {event.name: event.time for event in events_of(followed(engine_model, run), "alarm")}
        assert 0.4 * len(run.times) < raised["anomaly"] < raised["critical"]


def test_sensitivity_moves_the_alarm(pump_model):
    times = [
        events_of(followed(pump_model, worn_pump(), sensitivity=s), "alarm")[0].time for s in (1.3, 1, 0.3)
    ]
    assert times[0] < times[1] < times[2]


@pytest.mark.parametrize("channels", [CHANNELS, ["vibration"]])
def test_one_machine_is_enough_and_so_is_one_channel(channels, pump, tmp_path):
    model = trained(only_channels(pump_fleet(1, seed=0), channels), tmp_path / "model")
    columns, worn = [CHANNELS.index(name) for name in channels], worn_pump()
    validation = read_manifest(model).validation
    assert (validation.fit, "none of 8 healthy stretches" in validation.verdict) == (True, True)
    assert alarms_of(followed(model, pump, pump.values[:, columns])) == []
    worn.values[LATE:, VIBRATION] *= 1.5
    assert alarms_of(followed(model, worn, worn.values[:, columns]))[0] == RAISED


def test_a_condition_is_found_by_what_it_explains_when_its_name_says_nothing(tmp_path):
    fleet = replace(pump_fleet(3, seed=0), channels=tuple("abcdefg"))
    model = trained(fleet, tmp_path / "model")
    assert read_manifest(model).conditions[0] in "abcd"
    assert alarms_of(followed(model, pump_fleet(1, seed=5).runs[0])) == []
    assert alarms_of(followed(model, worn_pump()))[0] == RAISED


@pytest.mark.parametrize(
    ("channels", "conditions"),
    [
        (["op_speed_rpm", "AmbientTemp", "overload", "Air temperature [K]", "discharge air temp"], [0, 1, 3]),
        (["speed"], []),
        ([*(f"speed_{order}x" for order in range(9)), "rms"], []),
    ],
)
def test_conditions_are_known_by_whole_words(channels, conditions):
    assert named_conditions(channels) == conditions


def test_a_faulty_run_among_the_healthy_is_named_and_does_not_dull_the_alarm(tmp_path):
    model = trained(pump_fleet(8, seed=0, wearing=1), tmp_path / "model")
    validation = read_manifest(model).validation
    assert "about one false alarm for every" in validation.verdict
    assert any("taken for healthy: 'pump-8'" in notice for notice in validation.notices)
    assert alarms_of(followed(model, worn_pump())) == [RAISED]


def test_too_short_a_record_is_not_called_fit(tmp_path):
    fleet = engine_fleet(1, seed=0)
    short = replace(
        fleet, runs=(replace(fleet.runs[0], **{n: getattr(fleet.runs[0], n)[:9] for n in ARRAYS}),)
    )
    validation = read_manifest(trained(short, tmp_path / "model", healthy=True)).validation
    assert (validation.fit, validation.verdict[:11]) == (False, "Not tested.")


def test_remaining_life_cannot_be_asked_of_a_model_that_has_none(pump_model):
    with pytest.raises(InputError, match=r"no failure.*sensitivity"):
        Monitor.load(pump_model, critical="48h")


def test_a_checkpoint_gives_the_same_graphs(pump_model, engine_model):
    for model in (pump_model, engine_model):
        assert (
            Checkpoint.load(model / "checkpoint.pt").graphs()["tracker.onnx"]
            == (model / "tracker.onnx").read_bytes()
        )
