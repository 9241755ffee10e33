"""Fixtures for every test: a broker, two small models trained on simulated data, and runs they never saw."""

import json
import shutil

import pytest

from stepwatch_training.demo.simulation import arm_episodes, engine_fleet
from tests.brokers import broker, mosquitto  # noqa: F401
from tests.needs import ROOT
from tests.rabbitmq import rabbitmq  # noqa: F401
from tests.scripted_broker import scripted  # noqa: F401

MODELS = ROOT / "tests" / "fixtures" / "models"


def pytest_make_parametrize_id(val, argname):
    """Keeps bytes out of test names: an archive holds the time, and parallel workers must agree on names."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def wear_model():
    return MODELS / "wear"


@pytest.fixture(scope="session")
def hourly_model(wear_model, tmp_path_factory):
    """The wear model with an hour for each cycle, and a horizon of 100 h."""
    folder = shutil.copytree(wear_model, tmp_path_factory.mktemp("hourly") / "model")
    fields = json.loads((folder / "manifest.json").read_text())
    fields |= {"clock": "seconds", "first_count": None, "period": 3600, "sample_period": 3600}
    fields |= {"horizon": 360_000, "typical_run": 720_000, "run_lengths": [360_000, 1_080_000]}
    (folder / "manifest.json").write_text(json.dumps(fields))
    return folder


@pytest.fixture(scope="session")
def task_model():
    return MODELS / "task"


@pytest.fixture(scope="session")
def wear_runs():
    return engine_fleet(6, seed=1)


@pytest.fixture(scope="session")
def task_runs():
    return arm_episodes(4, seed=1)
