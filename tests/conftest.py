"""Fixtures for every test: a broker, two small models trained on simulated data, and runs they never saw."""

import pytest

from stepwatch_training.demo.simulation import arm_episodes, engine_fleet
from tests.brokers import broker, mosquitto  # noqa: F401
from tests.needs import ROOT

MODELS = ROOT / "tests" / "fixtures" / "models"


@pytest.fixture(scope="session")
def wear_model():
    return MODELS / "wear"


@pytest.fixture(scope="session")
def task_model():
    return MODELS / "task"


@pytest.fixture(scope="session")
def wear_runs():
    return engine_fleet(6, seed=1)


@pytest.fixture(scope="session")
def task_runs():
    return arm_episodes(4, seed=1)
