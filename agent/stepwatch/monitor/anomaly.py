"""The alarm `anomaly`, for machines and robots alike."""

from stepwatch.arrays import Floats
from stepwatch.messages import ALARM_LEVEL
from stepwatch.model.manifest import Manifest
from stepwatch.monitor.unit_state import UnitState

CLEARING_LEVEL = 0.7
NAMED_CHANNELS = 3
WORTH_NAMING = 0.5  # of the drift of the channel that moved most
WORSE = 1.05  # the channels are named anew each time that the score has grown by this factor
DECIMALS = 3


class AnomalyAlarm:
    """Reads the tracker's signal `anomaly`, which is smoothed already, and negative while it is not known."""

    def __init__(self, manifest: Manifest, sensitivity: float) -> None:
        self._column = manifest.signals.index("anomaly")
        self._channels, self._sensitivity = manifest.channels, sensitivity

    def step(
        self, state: UnitState, estimates: list[float], drift: Floats, reason: str | None = None
    ) -> None:
        if estimates[self._column] < 0:
            state.anomaly = None
            return
        state.anomaly = score = round(estimates[self._column] * self._sensitivity, DECIMALS)
        if score > state.peak_anomaly:
            state.peak_anomaly = score
        if "anomaly" not in state.alarms:
            if score >= ALARM_LEVEL:
                moved = self._name_channels(state, score, drift)
                state.raise_alarm(
                    "anomaly",
                    phase=state.phase,
                    channels=tuple(moved),
                    anomaly=score,
                    deviations=moved,
                    reason=reason,
                )
        elif score < CLEARING_LEVEL and not state.latched:
            state.clear_alarm("anomaly")
        elif score > WORSE * state.named_at:
            self._name_channels(state, score, drift)

    def _name_channels(self, state: UnitState, score: float, drift: Floats) -> dict[str, float]:
        moved, worst = drift.tolist(), (-abs(drift)).argsort(kind="stable")[:NAMED_CHANNELS].tolist()
        least = WORTH_NAMING * abs(moved[worst[0]])
        state.deviations = {
            self._channels[at]: round(moved[at], 1) for at in worst if abs(moved[at]) >= least
        }
        state.named_at = score
        return state.deviations
