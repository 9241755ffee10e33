"""An intake for a small model, and a short way to feed it and see what comes out."""

import json
import math
from pathlib import Path

from stepwatch.model.manifest import Calibration, Manifest, Phase
from stepwatch.payloads import Input, Intake, Rejects

FIXTURES = Path(__file__).parent / "fixtures"
NOW = 1_800_000_000.0
UNIX = 1_700_000_000
TOPIC = "plant/u/sensors"


def manifest(channels=("a", "b"), clock="counter", **changes):
    period = 1.0 if clock == "counter" else 0.1
    fields = {
        "kind": "wear",
        "clock": clock,
        "channels": tuple(channels),
        "recorded_channels": tuple(channels),
        "unit_column": "unit",
        "time_column": "cycle" if clock == "counter" else None,
        "window": 1,
        "period": period,
        "sample_period": period,
        "horizon": 125,
        "typical_run": 200,
        "run_lengths": (100, 300),
        "first_count": 1 if clock == "counter" else None,
        "modes": 1,
        "failure_modes": (),
        "phases": (Phase("all", 0),),
        "calibration": Calibration(0, 1, (0, 1)),
        "signals": (),
        "example": (0,) * len(channels),
    }
    return Manifest(**fields | changes)


COUNTER, SECONDS = manifest(), manifest(clock="seconds")


class Feed:
    def __init__(self, model=COUNTER, topic="plant/{unit}/sensors", admit=None, **settings):
        self.model, self.settings = model, Input(topic=topic, **settings)
        self.rejects = Rejects()
        self.intake = Intake(self.settings, model, self.rejects, admit)
        self.now = NOW

    def send(self, *payloads, topic=TOPIC, retained=False):
        """What the payloads give, as (time, value, ...) with None for a missing value."""
        for payload in payloads:
            text = payload if isinstance(payload, str | bytes) else json.dumps(payload)
            assert self.intake.feed(
                topic, text.encode() if isinstance(text, str) else text, retained, self.now
            )
        return self.take()

    def times(self, *times):
        """Send a sample with values of its own for each time, and give the times that come out."""
        self.sent = getattr(self, "sent", 0) + len(times)
        samples = [{"time": time, "a": self.sent - place, "b": 0} for place, time in enumerate(times)]
        return [sample[0] for sample in self.send(*samples)]

    def wait(self, seconds):
        self.now += seconds
        if self.intake.due is not None and self.intake.due <= self.now:
            self.intake.expire(self.now)
        return self.take()

    def take(self):
        self.batch = self.intake.take()
        return [
            (time, *(None if math.isnan(value) else round(value, 4) for value in values))
            for time, values in zip(self.batch.times, self.batch.values.tolist(), strict=True)
        ]

    def restart(self, model=None):
        """As after a crash, or a change of model: a new intake that has only what was saved."""
        saved = {unit: self.intake.save(unit) for unit in self.intake.units}
        self.intake = Intake(self.settings, model or self.model, self.rejects)
        for unit, data in saved.items():
            self.intake.restore(unit, data)

    @property
    def counts(self):
        return dict(self.rejects.counts + self.rejects.notices)

    @property
    def advice(self):
        return " ".join(reject.detail for reject in self.rejects.recent)


ENCODED_BY_ECLIPSE = {
    name: bytes.fromhex(text) for name, text in json.loads((FIXTURES / "sparkplug.json").read_text()).items()
}
