import os
import signal
import socket
import subprocess
import sys
import threading
import time
from itertools import islice, pairwise
from urllib.request import urlopen

import pytest

from stepwatch.errors import InputError
from stepwatch_training.demo import plant, tour
from tests.brokers import PATIENCE_SECONDS


def test_the_plant_sends_in_time_order_and_overhauls_a_failed_engine():
    samples = list(islice(plant.samples(), 6000))
    assert all(first.due_seconds <= second.due_seconds for first, second in pairwise(samples))
    assert len({sample.topic for sample in samples}) == plant.ENGINES + plant.ARMS
    assert sum(sample.fields.get("cycle") == 1 for sample in samples) > plant.ENGINES


def test_engines_and_arms_reach_the_page_and_no_thread_outlives_the_plant(wear_model, task_model):
    before, wanted = set(threading.enumerate()), {"arm-1", "engine-01"}
    with tour.live_plant(wear_model, task_model, "0") as (watcher, broken):
        fleet, deadline = watcher.fleet, time.monotonic() + PATIENCE_SECONDS
        watcher.run(
            lambda: (
                wanted <= fleet.events_of.keys() & fleet.units.keys()
                or broken()
                or time.monotonic() > deadline
            )
        )
        with urlopen(f"{watcher.url}view?unit=arm-1") as response:
            view = response.read().decode()
    assert "engine-01" in view
    assert "started" in view
    assert [thread for thread in set(threading.enumerate()) - before if not thread.daemon] == []


def test_a_taken_port_is_reported_before_training(monkeypatch):
    monkeypatch.delattr(tour, "train_models")
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="free port"):
        tour.tour(str(taken.getsockname()[1]), stay=False)


def test_ctrl_c_during_training_leaves_no_file_and_no_traceback(tmp_path):
    command, environment = [sys.executable, "-m", "stepwatch", "demo"], os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(
        command, cwd=tmp_path, env=environment, stderr=subprocess.PIPE, text=True
    ) as process:
        next(line for line in process.stderr if "step/s" in line)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert (process.returncode, list(tmp_path.iterdir())) == (0, [])
