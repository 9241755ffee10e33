from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from stepwatch import Health, InputError, Monitor
from stepwatch.model.folder import Model
from stepwatch.scoring.playback import play
from tests.monitor.feeding import alarms_of, events_of, feed


@pytest.fixture(params=["wear", "task"])
def either(request):
    kind = request.param
    return request.getfixturevalue(f"{kind}_model"), request.getfixturevalue(f"{kind}_runs")


@pytest.mark.parametrize("largest_batch", [1, 7, 300])
def test_interleaving_and_batching_change_no_reading(either, largest_batch):
    model, recording = either
    runs, random = recording.runs[:3], np.random.default_rng(0)
    expected = play(Monitor.load(model), runs)
    owners = random.permutation([index for index, run in enumerate(runs) for _ in run.times])
    cursors = [iter(zip(run.values, run.times.tolist(), strict=True)) for run in runs]
    rows = [(runs[owner].unit, *next(cursors[owner])) for owner in owners]
    monitor, readings = Monitor.load(model), []
    while batch := rows[len(readings) :][: random.integers(1, largest_batch + 1)]:
        units, values, times = zip(*batch, strict=True)
        readings += monitor.update_many(units, np.array(values), times)
    assert [[reading for reading in readings if reading.unit == run.unit] for run in runs] == expected


def test_a_mapping_and_a_list_give_the_same_reading(either):
    model, recording = either
    run, monitor = recording.runs[0], Monitor.load(model)
    expected = play(Monitor.load(model), [run])[0][:20]
    named = [dict(zip(recording.channels, row, strict=True)) for row in run.values[:20]]
    extras = [{"time": time, "camera": np.zeros((2, 2))} for time in run.times[:20]]
    assert [
        monitor.update(run.unit, row | extra) for row, extra in zip(named, extras, strict=True)
    ] == expected
    monitor.forget(run.unit)
    assert [monitor.update(run.unit, run.values[i].tolist(), run.times[i]) for i in range(20)] == expected


def test_status_is_warming_until_the_window_is_full(wear_model, wear_runs):
    monitor = Monitor.load(wear_model)
    statuses = [reading.status for reading in feed(monitor, wear_runs.runs[0].values[:30])]
    window = monitor.manifest.window
    assert statuses == ["warming"] * (window - 1) + ["ok"] * (31 - window)


def test_a_sample_between_two_steps_repeats_the_last_reading(task_model, task_runs):
    (readings,) = play(Monitor.load(task_model), task_runs.runs[:1])
    pairs = [(before, after) for before, after in pairwise(readings) if after.repeated]
    assert len(pairs) > len(readings) / 3
    assert all((a.theta, a.progress, ()) == (b.theta, b.progress, b.events) for a, b in pairs)
    assert [reading.time for reading in readings] == task_runs.runs[0].times.tolist()


def test_a_datetime_is_taken_as_seconds(task_model, task_runs):
    moment = datetime(2026, 1, 1, tzinfo=UTC)
    assert (
        Monitor.load(task_model).update("arm", task_runs.runs[0].values[0], moment).time == moment.timestamp()
    )


@pytest.mark.parametrize("time", ["2023-11-14T23:13:20+01:00", "2023-11-14 22:13:20", "1700000000", 1.7e12])
def test_a_samples_own_time_is_read_as_the_agent_reads_it(task_model, task_runs, time):
    sample = dict(zip(task_runs.channels, task_runs.runs[0].values[0], strict=True))
    assert Monitor.load(task_model).update("arm", sample | {"timestamp": time}).time == 1.7e9


def test_an_empty_cell_is_a_missing_value(wear_model, wear_runs):
    sample = dict(zip(wear_runs.channels, wear_runs.runs[0].values[0], strict=True))
    empty, missing = (Monitor.load(wear_model).update("u", sample | {"load": cell}) for cell in ("", None))
    assert empty == missing


@pytest.mark.parametrize(
    ("sample", "time", "cause"),
    [
        ({"load": 1.0}, None, "lacks shaft_speed"),
        ([1.0, 2.0], None, "has 2 values"),
        ("text", None, "a sample is a mapping"),
        ([1.0] * 10, float("nan"), "the time is nan"),
        ([1.0] * 10, "noon", "time is 'noon'"),
    ],
)
def test_a_bad_sample_is_refused_and_leaves_no_unit_behind(wear_model, sample, time, cause):
    monitor = Monitor.load(wear_model)
    with pytest.raises(InputError, match=cause):
        monitor.update("u", sample, time)
    assert not monitor.units


def test_a_time_that_is_no_number_is_refused_before_any_unit_moves(wear_model, wear_runs):
    monitor = Monitor.load(wear_model)
    with pytest.raises(InputError, match="time"):
        monitor.update_many(["a", "b"], wear_runs.runs[0].values[:2], [1, float("nan")])
    assert not monitor.units


def test_a_forgotten_unit_leaves_nothing_to_the_next(wear_model, wear_runs):
    monitor, values = Monitor.load(wear_model), wear_runs.runs[0].values
    first = feed(monitor, values)
    monitor.forget("u")
    assert feed(monitor, values) == first


def test_stale_is_raised_once_and_cleared_by_the_next_sample(either):
    model, recording = either
    monitor, values = Monitor.load(model), recording.runs[0].values
    feed(monitor, values[:3])
    assert [event.name for event in monitor.mark_stale("u") + monitor.mark_stale("u")] == ["stale"]
    assert (monitor.health("u").state, monitor.health("u").alarms) == ("warning", ("stale",))
    assert alarms_of(feed(monitor, values[3:5])) == [("cleared", "stale")]


def test_event_ids_differ_even_when_a_life_repeats_exactly(wear_model, wear_runs):
    run = wear_runs.runs[0]
    ids = [
        event.id for readings in play(Monitor.load(wear_model), [run, run]) for event in events_of(readings)
    ]
    assert len(set(ids)) == len(ids) > 10


@pytest.fixture(scope="module")
def models(wear_model, task_model):
    return [Model.load(wear_model), Model.load(task_model)]


ANY_VALUE = st.floats(width=32)
ACTION = st.one_of(
    st.tuples(
        st.sampled_from("ab"),
        st.none() | st.floats(-1e3, 1e3) | st.floats(-1e18, 1e18),
        st.none() | ANY_VALUE,
    ),
    st.tuples(st.sampled_from("ab"), st.sampled_from(["reset", "mark_stale", "forget"])),
)


@settings(max_examples=60, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(kind=st.sampled_from([0, 1]), actions=st.lists(ACTION, min_size=20, max_size=60))
def test_no_input_breaks_the_invariants(models, kind, actions):
    monitor, restarted = Monitor(models[kind]), Monitor(models[kind])
    for unit, what, *value in actions:
        if not value:
            assert getattr(monitor, what)(unit) == getattr(restarted, what)(unit)
            continue
        sample = [
            value[0] if value[0] is not None and i % 2 else x for i, x in enumerate(monitor.manifest.example)
        ]
        reading = monitor.update(unit, sample, what)
        assert reading == restarted.update(unit, sample, what)
        restarted.restore(unit, restarted.save(unit))
        assert 0 <= reading.progress <= 1
        assert np.isfinite([reading.theta, reading.radius]).all()
        if reading.status == "unfamiliar":
            assert reading.remaining is None
        if reading.remaining is not None:
            assert 0 <= reading.remaining_low <= reading.remaining <= reading.remaining_high
            assert reading.remaining_high <= monitor.manifest.horizon


def test_a_batch_takes_the_times_that_one_sample_takes(task_model):
    monitor = Monitor.load(task_model)
    times = [datetime.fromtimestamp(1.7e9, UTC), 1.7e9 + 1, datetime.fromtimestamp(1.7e9 + 2, UTC)]
    readings = feed(monitor, [monitor.manifest.example] * 3, times=times)
    assert [reading.time for reading in readings] == [1.7e9, 1.7e9 + 1, 1.7e9 + 2]
    assert isinstance(monitor.health("u"), Health)


@pytest.mark.parametrize("time", ["noon", [1], 10**400, np.inf], ids=["text", "list", "huge", "infinite"])
def test_a_batch_with_an_unusable_time_changes_nothing(task_model, time):
    monitor = Monitor.load(task_model)
    with pytest.raises(InputError, match="time is"):
        feed(monitor, [monitor.manifest.example] * 2, times=[1.0, time])
    assert not monitor.units


def test_time_with_a_joint_missing_does_not_count_towards_a_stall(task_model, task_runs):
    values = task_runs.runs[0].values
    half = len(values) // 2
    blind = np.tile(values[half], (2 * len(values), 1))
    blind[:, 0] = np.nan
    readings = feed(Monitor.load(task_model), np.concatenate([values[:half], blind, values[half:]]))
    assert alarms_of(readings) == [("alarm", "unfamiliar"), ("cleared", "unfamiliar")]


class Column(list):
    """Like a column of a sorted data frame: it iterates in order, and is indexed by other labels."""

    def __getitem__(self, label):
        return super().__getitem__(-1 - label)


def test_columns_of_a_data_frame_are_read_by_position(wear_model, wear_runs):
    units, values, times = ["a", "a", "b"], wear_runs.runs[0].values[:3], [1, 2, 3]
    expected = Monitor.load(wear_model).update_many(units, values, times)
    assert Monitor.load(wear_model).update_many(Column(units), values, Column(times)) == expected


@pytest.mark.parametrize("tick", ["s", "us", "ns"])
def test_numpy_dates_are_taken_as_seconds(task_model, tick):
    monitor, dates = Monitor.load(task_model), np.array(["2023-11-14T22:13:20"], f"datetime64[{tick}]")
    assert monitor.update("a", monitor.manifest.example, dates[0]).time == 1.7e9
    assert monitor.update_many(["b"], [monitor.manifest.example], dates)[0].time == 1.7e9


@pytest.mark.parametrize("time", [np.datetime64("NaT", "ns"), np.timedelta64(5, "ns"), ""], ids=repr)
def test_what_only_resembles_a_time_is_refused(task_model, time):
    monitor = Monitor.load(task_model)
    with pytest.raises(InputError, match="time is"):
        monitor.update("u", monitor.manifest.example, time)
    with pytest.raises(InputError, match="time is"):
        feed(monitor, [monitor.manifest.example], times=[time])


def test_a_unit_named_by_a_numpy_string_is_the_same_unit_and_can_be_saved(wear_model):
    plain, other = Monitor.load(wear_model), Monitor.load(wear_model)
    assert other.update(np.str_("u"), plain.manifest.example) == plain.update("u", plain.manifest.example)
    other.restore(np.str_("u"), other.save("u"))
    assert other.save("u") == plain.save("u")


def test_a_unit_that_could_not_be_restored_is_refused_at_once(wear_model):
    monitor = Monitor.load(wear_model)
    with pytest.raises(InputError, match="the unit is None"):
        monitor.update(None, monitor.manifest.example)
    with pytest.raises(InputError, match=r"the unit is 7\.5"):
        monitor.update_many(["a", 7.5], [monitor.manifest.example] * 2, [1, 1])
    assert not monitor.units


@pytest.mark.parametrize("unit", [7, np.int64(7)])
def test_a_numbered_unit_is_named_by_its_digits(wear_model, unit):
    monitor = Monitor.load(wear_model)
    example = monitor.manifest.example
    readings = [monitor.update(unit, example), *monitor.update_many([unit, "7"], [example] * 2, [None] * 2)]
    assert [(reading.unit, reading.time) for reading in readings] == [("7", 1), ("7", 2), ("7", 3)]
    monitor.restore(unit, monitor.save(unit))
    assert [event.name for event in monitor.mark_stale(unit)] == ["stale"]
    assert monitor.health(unit).alarms == ("stale",)
    assert [event.type for event in monitor.reset(unit)] == ["cleared", "reset"]
    monitor.forget(unit)
    assert not monitor.units


def test_a_tensor_with_a_gradient_reads_as_its_numbers(wear_model, wear_runs):
    values = wear_runs.runs[0].values[:1]
    torch = pytest.importorskip("torch")  # a gateway has none
    tensor, expected = torch.tensor(values, requires_grad=True), Monitor.load(wear_model).update("u", values)
    assert Monitor.load(wear_model).update("u", tensor) == expected
    assert Monitor.load(wear_model).update_many(["u"], tensor, [None]) == [expected]


@pytest.mark.parametrize("values", [[["high"] * 10], [{"load": 1.0}], [[1.0] * 10, [1.0]]])
def test_a_batch_that_is_not_rows_of_numbers_is_refused(wear_model, values):
    with pytest.raises(InputError, match="row of numbers"):
        Monitor.load(wear_model).update_many(["u"] * len(values), values, [None] * len(values))
