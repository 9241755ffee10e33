"""The events of a machine whose model knows no failure: it has an anomaly score, and no remaining life."""

from stepwatch.arrays import Floats
from stepwatch.errors import InputError
from stepwatch.model.manifest import Manifest
from stepwatch.monitor.rules import Rules, Thresholds
from stepwatch.monitor.wear_rules import WearState


class HealthyRules(Rules[WearState]):
    """Its units have the state of any machine, so they carry over to a model that knows failures."""

    state_type = WearState

    def __init__(self, manifest: Manifest, thresholds: Thresholds) -> None:
        super().__init__(manifest, thresholds)
        for name in ("warning", "critical"):
            if getattr(thresholds, name) is not None:
                raise InputError(
                    f"`{name}` is a remaining life, and {manifest.id} was trained with no failure, so it has "
                    "none. Leave the threshold out. `sensitivity` moves the alarm `anomaly`."
                )

    def step(self, state: WearState, estimates: list[float], drift: Floats) -> bool:
        if state.age == 1:
            state.emit("started")
        self.doubt(state, estimates, drift)
        return False
