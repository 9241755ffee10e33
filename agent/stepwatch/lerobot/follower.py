"""Follows one robot from inside its control loop. `ProgressStep` adds only what LeRobot asks of a step."""

import logging
import os
import threading
import time
from collections.abc import Mapping
from typing import Any

from stepwatch.errors import InputError
from stepwatch.messages import Reading
from stepwatch.monitor.monitor import Monitor
from stepwatch.monitor.sample import STATE_VECTOR

log = logging.getLogger(__name__)

FEWEST_OBSERVATIONS = 25  # in a typical episode: with fewer, its end is often missed
SPARSE_CALLS = 3  # in a row, so that a pause between episodes or a policy's slow first call is no cause


class Follower:
    """`ended` and `anomalous` stand until the next run begins, so that a slow loop cannot miss them."""

    def __init__(self, model: str | os.PathLike[str], unit: str = "robot", fps: float | None = None) -> None:
        if fps is not None and not fps > 0:
            raise InputError(f"fps is {fps!r}. Give the loop's rate, or None to time each observation.")
        self._model, self._unit, self._fps = os.fspath(model), unit, fps
        self._monitor = Monitor.load(model)
        manifest = self._monitor.manifest
        self._longest_interval = max(manifest.typical_run / FEWEST_OBSERVATIONS, 2 * manifest.period)
        self._lock = threading.Lock()  # real-time chunking runs the preprocessor in a thread of its own
        self._frames = self._sparse = 0
        self._observed = self._warned = False
        self.reading: Reading | None = None
        self.ended: str | None = None
        self.anomalous: bool | None = None

    def observe(self, observation: Mapping[str, Any]) -> Reading:
        """Take an observation from the control loop. From then on, the pipeline's calls only report."""
        with self._lock:
            self._observed = True
            return self._update(observation)

    def reset(self) -> None:
        """Begin a new run. LeRobot calls this before each episode."""
        with self._lock:
            self._monitor.reset(self._unit)
            self.reading = self.ended = self.anomalous = None

    def get_config(self) -> dict[str, Any]:
        return {"model": self._model, "unit": self._unit, "fps": self._fps}

    def __reduce__(self) -> tuple[Any, ...]:
        """LeRobot copies whole pipelines. A copy opens the model again, and follows no run yet."""
        return type(self), (self._model, self._unit, self._fps)

    def _report(self, observation: Mapping[str, Any]) -> dict[str, Any]:
        with self._lock:
            reading = self.reading if self._observed else self._update(observation)
            return {
                "progress": reading.progress if reading else 0.0,
                "phase": reading and reading.phase,
                "anomaly": reading and reading.anomaly,
                "ended": self.ended,
                "anomalous": self.anomalous,
            }

    def _update(self, observation: Mapping[str, Any]) -> Reading:
        now = time.time() if self._fps is None else self._frames / self._fps
        self._frames += 1
        if self.reading:
            self._watch_the_rate(now - self.reading.time)
        self.reading = reading = self._monitor.update(self._unit, _on_the_cpu(observation), now)
        for event in reading.events:
            if event.type == "started":
                self.ended = self.anomalous = None
            elif event.type in ("completed", "abandoned"):
                self.ended, self.anomalous = event.type, event.anomalous
            elif (event.type, event.name) == ("alarm", "anomaly"):
                self.anomalous = True
        return reading

    def _watch_the_rate(self, interval: float) -> None:
        timed = self._monitor.manifest.clock == "seconds"
        self._sparse = self._sparse + 1 if timed and interval > self._longest_interval else 0
        if self._sparse == SPARSE_CALLS and not self._warned:
            self._warned = True
            log.warning(
                "ProgressStep gets an observation only every %.1f s, and needs one every %.2g s to see a run "
                "end. Real-time chunking calls the preprocessor once a chunk: call step.observe(observation) "
                "on each tick of the control loop, or put the step in the robot's observation processor.",
                interval,
                self._longest_interval,
            )


def _on_the_cpu(observation: Mapping[str, Any]) -> Mapping[str, Any]:
    state = observation.get(STATE_VECTOR)
    if state is None or not hasattr(state, "shape"):
        return observation
    if any(size != 1 for size in state.shape[:-1]):
        raise InputError(
            f"{STATE_VECTOR} has the shape {tuple(state.shape)}, but ProgressStep follows one running robot. "
            "For training, write the progress file with `stepwatch score`."
        )
    return {**observation, STATE_VECTOR: state.tolist()}
