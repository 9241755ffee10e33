import pytest

from stepwatch_training.demo.pumps import pump_fleet
from stepwatch_training.demo.simulation import engine_fleet
from tests.training.anomaly.models import trained


@pytest.fixture(scope="session")
def pump_model(tmp_path_factory):
    """Learned from four simulated pumps that never failed."""
    return trained(pump_fleet(4, seed=0), tmp_path_factory.mktemp("pump") / "model")


@pytest.fixture(scope="session")
def engine_model(tmp_path_factory):
    """Learned from simulated engines that all failed."""
    return trained(engine_fleet(20, seed=0), tmp_path_factory.mktemp("engine") / "model", effort=0.1)


@pytest.fixture
def pump():
    return pump_fleet(1, seed=5).runs[0]
