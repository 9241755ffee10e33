import os
import signal
import socket
import subprocess
import sys
import threading
import time
from itertools import islice, pairwise, takewhile
from urllib.request import urlopen

import pytest

from stepwatch import Monitor
from stepwatch.commands.inspect import inspect
from stepwatch.errors import InputError
from stepwatch_training.demo import plant, tour
from stepwatch_training.demo.pumps import TRAINING_PUMPS, pump_fleet
from stepwatch_training.demo.simulation import TRAINING_SEED
from tests.brokers import PATIENCE_SECONDS


def test_the_plant_sends_in_time_order_and_overhauls_a_failed_engine():
    samples = list(islice(plant.samples(), 9000))
    assert all(first.due_seconds <= second.due_seconds for first, second in pairwise(samples))
    assert len({sample.topic for sample in samples}) == plant.ENGINES + plant.PUMPS + plant.ARMS
    assert sum(sample.fields.get("cycle") == 1 for sample in samples) > plant.ENGINES


def test_engines_and_arms_reach_the_page_and_no_thread_outlives_the_plant(wear_model, task_model):
    before, wanted = set(threading.enumerate()), {"arm-1", "engine-01"}
    models = {plant.ENGINE_TOPIC: wear_model, plant.ARM_TOPIC: task_model}
    with tour.live_plant(models, "0") as (watcher, broken):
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


@pytest.fixture(scope="module")
def pump_model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "pump"
    return tour.train_model(pump_fleet(TRAINING_PUMPS, TRAINING_SEED), "wear", folder)


def test_inspect_says_what_is_normal_for_the_pump_and_gives_it_no_horizon(pump_model, capsys):
    inspect(pump_model)
    facts, verdict = capsys.readouterr().out.split("\n\n")[:2]
    named = {line[:14].strip(): line[15:] for line in facts.splitlines()}
    assert named["conditions"] == "speed, air_temperature"
    assert {"learning", "idle when"} <= named.keys()
    assert not {"horizon", "typical run", "phases"} & named.keys()
    assert "false alarm for every" in verdict


def test_the_pump_that_wears_is_caught_before_the_demo_ends_and_the_other_is_left_alone(pump_model):
    monitor = Monitor.load(pump_model)
    shown = takewhile(lambda sample: sample.due_seconds < tour.SHOW_SECONDS, plant.samples())
    readings = [monitor.update(topic, fields) for _, topic, fields in shown if "pump" in topic]
    (alarm,) = (event for reading in readings for event in reading.events if event.name)
    assert (alarm.unit, alarm.name) == ("plant/pumps/pump-2", "anomaly")
    assert alarm.deviations["vibration"] > 0
    assert "idle" in {reading.status for reading in readings}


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
