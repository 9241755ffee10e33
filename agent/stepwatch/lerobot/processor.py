"""A step for LeRobot's processor pipelines that adds to each transition how the run is going."""

from typing import Any

from lerobot.processor import ProcessorStep, TransitionKey

from stepwatch.errors import InputError
from stepwatch.lerobot.follower import Follower


# It is left out of LeRobot's registry on purpose. A saved pipeline then names it by its import path, and
# loads in a program that never imported stepwatch.
class ProgressStep(Follower, ProcessorStep):  # type: ignore[misc]
    """Puts `progress`, `phase`, `anomaly`, `ended` and `anomalous` in the complementary data.

    It reads raw joint values, so it goes before the normaliser. Observations are timed as they arrive;
    give `fps` where the loop does not run in real time, as in a simulation. Where the pipeline runs only
    once for each chunk of actions, give every observation to `observe`.
    """

    def __call__(self, transition: dict[Any, Any]) -> dict[Any, Any]:
        observation = transition.get(TransitionKey.OBSERVATION)
        if not observation:
            raise InputError(
                "the transition has no observation. Put ProgressStep in the policy's preprocessor."
            )
        others = transition.get(TransitionKey.COMPLEMENTARY_DATA) or {}
        return {**transition, TransitionKey.COMPLEMENTARY_DATA: {**others, **self._report(observation)}}

    def transform_features(self, features: Any) -> Any:
        """The policy's inputs stay as they were."""
        return features
