"""The events of a machine whose model knows no failure: it has an anomaly score, and no remaining life."""

from stepwatch.arrays import Floats
from stepwatch.errors import InputError
from stepwatch.model.manifest import Manifest
from stepwatch.monitor.rules import Rules, Thresholds
from stepwatch.monitor.wear_rules import WearState


class HealthyState(WearState, gc=False):
    """The state of any machine, so that a unit carries over to a model that knows failures."""

    started: bool = False


class HealthyRules(Rules[HealthyState]):
    state_type = HealthyState

    def __init__(self, manifest: Manifest, thresholds: Thresholds) -> None:
        super().__init__(manifest, thresholds)
        for name in ("warning", "critical"):
            if getattr(thresholds, name) is not None:
                raise InputError(
                    f"`{name}` is a remaining life, and {manifest.id} was trained with no failure, so it has "
                    "none. Leave the threshold out. `sensitivity` moves the alarm `anomaly`."
                )

    def step(self, state: HealthyState, estimates: list[float], drift: Floats) -> bool:
        if not state.started:
            state.started = True
            state.emit("started")
        self.doubt(state, estimates, drift)
        return False
