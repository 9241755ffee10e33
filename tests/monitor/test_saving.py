import msgspec
import pytest

from stepwatch import InputError, Monitor
from stepwatch.model.folder import Model
from stepwatch.monitor.unit_state import UnitState
from tests.monitor.feeding import alarms_of, events_of, feed
from tests.needs import ROOT


def retrained(folder):
    """The same graphs under another id, as after a swap of models."""
    model = Model.load(folder)
    model.manifest = msgspec.structs.replace(model.manifest, id="another")
    return Monitor(model)


def test_a_restored_unit_goes_on_as_if_nothing_happened(wear_model, wear_runs):
    values, before, after = wear_runs.runs[0].values, Monitor.load(wear_model), Monitor.load(wear_model)
    feed(before, values[:90])
    after.restore("u", before.save("u"))
    assert after.health("u") == before.health("u")
    assert feed(after, values[90:]) == feed(before, values[90:])


@pytest.mark.parametrize("kind", ["wear", "task"])
def test_a_unit_saved_in_format_1_loses_no_field_and_goes_on(request, kind):
    model, run = request.getfixturevalue(f"{kind}_model"), request.getfixturevalue(f"{kind}_runs").runs[0]
    saved = (ROOT / "tests" / "fixtures" / f"{kind}-unit-format-1.msgpack").read_bytes()
    monitor, half, times = Monitor.load(model), len(run.times) // 2, run.times.tolist()
    monitor.restore("u", saved)
    stored, kept = (msgspec.msgpack.decode(data)[4] for data in (saved, monitor.save("u")))
    assert kept | stored == kept  # a field that was renamed would fall back to its default unnoticed
    resumed = feed(monitor, run.values[half:], times=times[half:])
    unbroken = feed(Monitor.load(model), run.values, times=times)[half:]
    assert [r.theta for r in resumed] == pytest.approx([r.theta for r in unbroken], abs=1e-3)
    assert [r.progress for r in resumed] == pytest.approx([r.progress for r in unbroken], abs=1e-3)


def test_an_event_keeps_its_id_from_one_release_to_the_next():
    """Or an event that is raised again after an upgrade would pass for a new one."""
    state = UnitState("engine-7", run=2, time=178)
    state.raise_alarm("critical")
    assert state.events[0].id == "9a1929df342cf5dcca47"


def test_age_and_alarms_outlive_a_swap_of_models(wear_model, wear_runs):
    values, before, after = wear_runs.runs[0].values, Monitor.load(wear_model), retrained(wear_model)
    feed(before, values[:-14])
    after.restore("u", before.save("u"))
    readings = feed(after, values[-14:])
    assert after.health("u").alarms == ("warning", "critical")
    assert (alarms_of(readings), events_of(readings, "started")) == ([], [])
    assert readings[-1].time == len(values)
    assert readings[-1].remaining < 15


def test_state_of_another_kind_of_model_starts_afresh(wear_model, task_model, wear_runs):
    wear, task = Monitor.load(wear_model), Monitor.load(task_model)
    feed(wear, wear_runs.runs[0].values[:5])
    task.restore("u", wear.save("u"))
    assert not task.units


@pytest.mark.parametrize(
    ("damage", "cause"),
    [(lambda data: data[:50], "damaged"), (lambda data: b"", "damaged"), (lambda data: b"\x91\x63", "newer")],
)
def test_unreadable_state_is_refused_and_the_unit_kept(wear_model, wear_runs, damage, cause):
    monitor = Monitor.load(wear_model)
    feed(monitor, wear_runs.runs[0].values[:5])
    saved = monitor.save("u")
    with pytest.raises(InputError, match=cause):
        monitor.restore("u", damage(saved))
    assert monitor.save("u") == saved


def test_the_time_of_untimed_samples_goes_on_after_a_swap_of_models(hourly_model, wear_runs):
    values, before, after = wear_runs.runs[0].values, Monitor.load(hourly_model), retrained(hourly_model)
    feed(before, values[:5])
    after.restore("u", before.save("u"))
    assert after.update("u", values[5]).time == 5 * 3600
