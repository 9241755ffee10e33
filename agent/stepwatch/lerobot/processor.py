"""A step for LeRobot's processor pipelines that adds progress and phase to each transition."""

import os
import time
from typing import Any

from lerobot.processor import ProcessorStep, TransitionKey

from stepwatch.errors import InputError
from stepwatch.messages import Reading
from stepwatch.monitor.monitor import Monitor
from stepwatch.monitor.sample import STATE_VECTOR


# It is left out of LeRobot's registry on purpose. A saved pipeline then names it by its import path, and
# loads in a program that never imported stepwatch.
class ProgressStep(ProcessorStep):  # type: ignore[misc]
    """Puts `progress` and `phase` in the complementary data, and keeps the whole last `reading`.

    It reads raw joint values, so it goes before the normaliser. Observations are timed as they arrive;
    give `fps` where the loop does not run in real time, as in a simulation.
    """

    def __init__(self, model: str | os.PathLike[str], unit: str = "robot", fps: float | None = None) -> None:
        if fps is not None and not fps > 0:
            raise InputError(f"fps is {fps!r}. Give the loop's rate, or None to time each observation.")
        self._model, self._unit, self._fps = os.fspath(model), unit, fps
        self._monitor = Monitor.load(model)
        self._frames = 0
        self.reading: Reading | None = None

    def __call__(self, transition: dict[Any, Any]) -> dict[Any, Any]:
        observation = transition.get(TransitionKey.OBSERVATION)
        if not observation:
            raise InputError(
                "the transition has no observation. Put ProgressStep in the policy's preprocessor."
            )
        now = time.time() if self._fps is None else self._frames / self._fps
        self._frames += 1
        self.reading = reading = self._monitor.update(self._unit, _on_the_cpu(observation), now)
        others = transition.get(TransitionKey.COMPLEMENTARY_DATA) or {}
        added = {**others, "progress": reading.progress, "phase": reading.phase}
        return {**transition, TransitionKey.COMPLEMENTARY_DATA: added}

    def reset(self) -> None:
        """Begin a new run. LeRobot calls this before each episode."""
        self._monitor.reset(self._unit)
        self.reading = None

    def get_config(self) -> dict[str, Any]:
        return {"model": self._model, "unit": self._unit, "fps": self._fps}

    def transform_features(self, features: Any) -> Any:
        """The policy's inputs stay as they were."""
        return features


def _on_the_cpu(observation: dict[str, Any]) -> dict[str, Any]:
    state = observation.get(STATE_VECTOR)
    if state is None or not hasattr(state, "shape"):
        return observation
    if any(size != 1 for size in state.shape[:-1]):
        raise InputError(
            f"{STATE_VECTOR} has the shape {tuple(state.shape)}, but ProgressStep follows one running robot. "
            "For training, write the progress file with `stepwatch score`."
        )
    return {**observation, STATE_VECTOR: state.tolist()}
