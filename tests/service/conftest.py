import signal

import pytest

from tests.service.plant import Process


@pytest.fixture
def start(tmp_path, wear_model):
    """Starts an agent as a process, with the wear model unless its settings list others."""
    started = []

    def start(broker, id="one", **settings):
        started.append(Process(tmp_path / id, broker, wear_model, id, **settings))
        return started[-1]

    yield start
    for agent in started:
        agent.end(signal.SIGKILL)
