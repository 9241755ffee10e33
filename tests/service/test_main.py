"""`stepwatch run` as a process."""

import json
import re
import resource
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import pytest

from stepwatch.mqtt.link import Message
from tests.brokers import PATIENCE_SECONDS, wait_until
from tests.service.plant import (
    EVENTS,
    HEALTH,
    PATTERN,
    PROGRESS,
    STATUS,
    samples,
    send,
    undisturbed,
)

RUN = [sys.executable, "-m", "stepwatch", "run"]
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def get(agent, path):
    url = re.search(r"serving (http://[^/]+)", agent.logged("serving").log)[1]
    try:
        with build_opener(ProxyHandler({})).open(url + path, timeout=PATIENCE_SECONDS) as answer:
            return answer.status, answer.read().decode()
    except HTTPError as error:
        with error:
            return error.code, error.read().decode()


def status_where(listener, condition):
    return wait_until(lambda: next(filter(condition, listener.json(STATUS)), None))


def test_flags_alone_give_every_topic_and_sigterm_leaves_the_last_reading(broker, wear_model, wear_runs):
    listener, messages = broker.listen("stepwatch/#"), samples(wear_runs)
    expected = undisturbed(wear_model, messages)
    flags = ["--model", wear_model, "--broker", broker.url, "--topic", PATTERN, "--id", "gate"]
    with subprocess.Popen([*RUN, *flags]) as process:
        try:
            status_where(listener, lambda status: status["state"] == "online")
            send(broker, [Message(messages[0].topic, b"\xff{"), *messages])
            assert listener.wait(len(messages), PROGRESS) == expected.progress
        finally:
            process.terminate()
    assert process.returncode == 0
    last = status_where(listener, lambda status: status["state"] == "offline")
    assert (last["id"], last["counters"]["rejected"]) == ("gate", {"malformed": 1})
    assert listener.json(EVENTS) == expected.events
    retained = broker.listen(HEALTH).wait(1)[0]
    assert (retained["time"], retained["state"]) == (expected.progress[-1]["time"], "critical")


def test_a_killed_agent_is_shown_offline_by_its_will(broker, start):
    listener = broker.listen(STATUS)
    start(broker).online().end(signal.SIGKILL)
    assert status_where(listener, lambda status: status["state"] == "offline")["id"] == "one"


def test_a_second_agent_on_the_same_state_folder_stops_with_a_clear_error(broker, start):
    first = start(broker, state="state").online()
    second = subprocess.run([*RUN, "--config", first.config, "--id", "two"], capture_output=True, text=True)
    assert (second.returncode, second.stderr.count("\n")) == (2, 1)
    assert "another agent is using" in second.stderr


def test_a_damaged_state_file_is_reported_in_the_status(broker, start, tmp_path):
    (tmp_path / "state.sqlite").write_bytes(b"scrambled" * 500)
    listener = broker.listen(STATUS)
    start(broker, state=str(tmp_path))
    assert "is kept as damaged-" in listener.wait(1)[0]["problems"][0]


def test_sighup_swaps_a_model_under_load_and_refuses_a_bad_one(
    mosquitto, start, wear_model, wear_runs, tmp_path
):
    broker, messages = mosquitto(), samples(wear_runs)
    listener, agent = broker.listen("stepwatch/#"), start(broker).online()
    broken, renamed = (shutil.copytree(wear_model, tmp_path / name) for name in ("broken", "renamed"))
    (broken / "encoder.onnx").write_bytes(b"half a file")
    manifest = json.loads((renamed / "manifest.json").read_text())
    (renamed / "manifest.json").write_text(json.dumps(manifest | {"id": "wear-successor"}))

    agent.settings["models"][0]["folder"] = str(broken)
    agent.reload()
    send(broker, messages[:-20], qos=0)
    assert "encoder.onnx" in status_where(listener, lambda status: status["problems"])["problems"][0]
    listener.wait(len(messages) - 20, PROGRESS)
    agent.settings["models"][0]["folder"] = str(renamed)
    agent.reload()
    send(broker, messages[-20:-1], qos=0)
    agent.logged("reloaded")
    send(broker, messages[-1:], qos=0)

    readings = listener.wait(len(messages), PROGRESS)
    assert [reading["time"] for reading in readings] == wear_runs.runs[0].times.tolist()
    assert (readings[-21]["model"], readings[-1]["model"]) == (manifest["id"], "wear-successor")
    swapped = wait_until(lambda: [it for it in listener.json(HEALTH) if it["model"] == "wear-successor"])
    assert "warning" in swapped[0]["alarms"]
    assert [event.get("name") for event in listener.json(EVENTS)].count("warning") == 1


def test_probes_tell_a_lost_broker_and_name_no_unit(mosquitto, start, wear_runs):
    broker = mosquitto()
    agent = start(broker, http="127.0.0.1:0").online()
    send(broker, [*samples(wear_runs, unit="secret")[:3], Message("plant/secret/sensors", b"{")])
    wait_until(lambda: 'stepwatch_rejected_total{reason="malformed"} 1\n' in get(agent, "/metrics")[1])
    page = get(agent, "/metrics")[1]
    assert "stepwatch_samples_total 3\n" in page
    assert "secret" not in page
    assert get(agent, "/healthz") == (200, "ok\n")
    broker.stop()
    wait_until(lambda: get(agent, "/healthz") == (503, "not connected to the broker\n"))


def test_the_supervisor_hears_from_an_agent_whose_broker_is_away(
    mosquitto, start, tmp_path_factory, monkeypatch
):
    broker, address = mosquitto(), str(tmp_path_factory.mktemp("n") / "s")
    broker.stop()
    monkeypatch.setenv("NOTIFY_SOCKET", address)
    monkeypatch.setenv("WATCHDOG_USEC", "200000")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as supervisor:
        supervisor.bind(address)
        supervisor.settimeout(PATIENCE_SECONDS)

        def hear(*words):
            for word in words:
                while word not in supervisor.recv(4096):
                    pass

        agent = start(broker)
        hear(b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1")
        agent.reload()
        hear(b"RELOADING=1", b"READY=1")
        agent.process.terminate()
        hear(b"STOPPING=1")
    assert agent.process.wait(PATIENCE_SECONDS) == 0


@on_linux
def test_the_agent_talks_to_nobody_but_its_broker(broker, start, wear_runs):
    listener, agent = broker.listen(PROGRESS), start(broker).online()
    send(broker, samples(wear_runs)[:3])
    listener.wait(3)
    process = Path("/proc", str(agent.process.pid))
    own = {str(descriptor.readlink()) for descriptor in (process / "fd").iterdir()}
    tables = [table for name in ("tcp", "tcp6", "udp", "udp6") if (table := process / "net" / name).exists()]
    rows = [line.split() for table in tables for line in table.read_text().splitlines()[1:]]
    assert [row[2] for row in rows if f"socket:[{row[9]}]" in own] == [f"0100007F:{broker.port:04X}"]


@on_linux
def test_a_flood_is_refused_within_a_memory_cap(mosquitto, start, wear_runs):
    broker, good = mosquitto("max_queued_messages 0"), samples(wear_runs, unit="good")
    listener, agent = broker.listen(STATUS), start(broker, state="state", limits={"units": 1000}).online()
    send(broker, good[:1])
    status_where(listener, lambda status: status["counters"]["samples"])
    memory = Path("/proc", str(agent.process.pid), "status").read_text()
    cap = (int(re.search(r"VmData:\s+(\d+)", memory)[1]) << 10) + (64 << 20)
    resource.prlimit(agent.process.pid, resource.RLIMIT_DATA, (cap, cap))
    hostile = [b"x" * (80 << 20), b"[" * 1_000_000, b"[" + b"[1]," * 200_000 + b"[1]]"]
    for payload in hostile:
        broker.publish("plant/hostile/sensors", payload)
    send(
        broker, [Message(f"plant/{number}/sensors", good[0].payload) for number in range(10_000)] + good[1:2]
    )
    counters = status_where(listener, lambda status: status["counters"]["messages"] == 10_005)["counters"]
    assert counters["rejected"].pop("too_many_units") == 10_000 - 999
    assert (sum(counters["rejected"].values()), counters["samples"]) == (len(hostile), 1001)
    assert agent.end() == 0
