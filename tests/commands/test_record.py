import resource
import signal
import subprocess
import sys

import numpy as np
import pytest

from stepwatch.model.folder import read_manifest
from stepwatch.recordings import read_recording
from tests.brokers import PATIENCE_SECONDS, wait_until

PATTERN = "plant/{unit}/sensors"


class Recording:
    """`stepwatch record` as a process."""

    def __init__(self, folder, *flags, **options):
        self.path, self._log = folder / "plant.csv", folder / "record.log"
        command = [sys.executable, "-B", "-m", "stepwatch", "record", "-o", self.path, *flags]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(command, stderr=log, **options)
        wait_until(lambda: "Ctrl-C" in self.log or self.process.poll() is not None)

    @property
    def log(self):
        return self._log.read_text()

    def wait_for(self, rows):
        wait_until(lambda: self.path.read_text().count("\n") > rows)

    def end(self, number=signal.SIGINT):
        if number:
            self.process.send_signal(number)
        return self.process.wait(PATIENCE_SECONDS)


@pytest.fixture
def record(broker, tmp_path):
    started = []

    def start(*flags, **options):
        source = () if "--config" in flags else ("--broker", broker.url, "--topic", PATTERN)
        started.append(Recording(tmp_path, *source, *flags, **options))
        return started[-1]

    yield start
    for recording in started:
        recording.end(signal.SIGKILL)


def test_what_was_written_before_kill_9_is_read_with_its_runs(broker, record):
    recording = record()
    broker.publish("plant/a/sensors", [{"time": time, "x": 642.15, "y": -time} for time in (1, 2, 3)])
    broker.publish("stepwatch/units/a/command", {"action": "reset"})
    broker.publish("plant/a/sensors", [{"time": time, "x": 1, "y": -time} for time in (4, 5)])
    recording.wait_for(5)
    recording.end(signal.SIGKILL)
    read = read_recording(recording.path)
    assert read.channels == ("x", "y")
    assert [(run.unit, run.times.tolist()) for run in read.runs] == [("a", [1, 2, 3]), ("a", [4, 5])]
    assert "a,1,1,642.15,-1.0" in recording.path.read_text()


def test_stopping_writes_the_samples_that_were_held_back(broker, record, tmp_path):
    source = f"{{topic: '{PATTERN}', reorder: 600}}"  # so that only stopping can release the sample
    config = tmp_path / "agent.yaml"
    config.write_text(f"broker: {broker.url}\nmodels: [{{folder: untrained, inputs: [{source}]}}]")
    recording = record("--config", config, "--time", "cycle")
    broker.publish("plant/held/sensors", {"cycle": 7, "x": 1})
    broker.publish("plant/other/sensors", [{"cycle": 1, "x": 1}, {"cycle": 2, "x": 1}])
    recording.wait_for(2)
    assert recording.end() == 0
    assert recording.path.read_text().endswith("held,1,7,1.0\n")
    assert "3 samples, 1 channel, 2 units, 2 runs" in recording.log


def test_the_agents_settings_bring_its_model_and_its_scaling(broker, record, tmp_path, wear_model):
    manifest = read_manifest(wear_model)
    source = f"{{topic: '{PATTERN}', channels: {{{manifest.channels[0]}: {{offset: 10}}}}}}"
    config = tmp_path / "agent.yaml"
    config.write_text(f"broker: {broker.url}\nmodels: [{{folder: {wear_model}, inputs: [{source}]}}]")
    recording = record("--config", config)
    broker.publish("plant/a/sensors", [[1] * len(manifest.channels)] * 2)
    recording.wait_for(2)
    recording.end()
    read = read_recording(recording.path)
    assert (read.channels, read.runs[0].times.tolist()) == (manifest.channels, [1, 2])
    np.testing.assert_array_equal(read.runs[0].values[0, :2], [11, 1])


def test_an_existing_file_is_never_overwritten(record, tmp_path):
    (tmp_path / "plant.csv").write_text("precious")
    recording = record()
    assert recording.end(None) == 2
    assert recording.path.read_text() == "precious"


def test_a_silent_topic_is_an_error_and_leaves_no_file(record):
    recording = record("--seconds", "0.1")
    assert recording.end(None) == 2
    assert "no sample came on plant/+/sensors" in recording.log
    assert not recording.path.exists()


def test_a_full_disk_is_named_without_a_traceback(broker, record):
    recording = record(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)))
    broker.publish("plant/a/sensors", [{"time": time, "x": time} for time in range(1, 500)])
    assert recording.end(None) == 2
    assert "error: cannot write to" in recording.log
