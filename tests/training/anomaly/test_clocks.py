"""A clock alone clears no `anomaly`."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from stepwatch import Monitor
from stepwatch.model.folder import Model
from stepwatch_training.demo.pumps import pump_fleet
from stepwatch_training.demo.simulation import engine_fleet
from tests.clocks import CLOCKS, times_of
from tests.monitor.feeding import events_of, feed


@pytest.fixture(scope="module")
def anomalous(pump_model, engine_model):
    """Machines well into an `anomaly`: the model, the saved state, and the rest of the run."""
    pump, engine = pump_fleet(1, seed=6, wearing=1).runs[0], engine_fleet(1, seed=1).runs[0]
    machines = []
    for folder, run, times in (
        (pump_model, pump, pump.times),
        (pump_model, pump, pump.times - pump.times[0]),
        (engine_model, engine, engine.times),
    ):
        model = Model.load(folder)
        monitor = Monitor(model)
        rows = enumerate(zip(run.values, times.tolist(), strict=True))
        place = next(at for at, (row, time) in rows if (monitor.update("u", row, time).anomaly or 0) > 1.5)
        machines.append((model, monitor.save("u"), run.values[place + 1 :]))
    return machines


@settings(
    max_examples=120, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
@given(which=st.integers(0, 2), clock=CLOCKS, at_reboot=st.sampled_from([1, 1, 0, np.nan]))
def test_no_clock_clears_a_standing_anomaly(anomalous, which, clock, at_reboot):
    model, saved, rest = anomalous[which]
    monitor = Monitor(model)
    monitor.restore("u", saved)
    times = times_of(clock, model.manifest.period)[: len(rest)]
    values = rest[: len(times)].copy()
    values[0] *= at_reboot
    events = events_of(feed(monitor, values, times=times), "cleared", "reset")
    assert [event for event in events if event.name != "unfamiliar"] == []
    assert "anomaly" in monitor.health("u").alarms
