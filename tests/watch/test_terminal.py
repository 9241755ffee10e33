import os
import pty
import select
import signal
import socket
import subprocess
import sys
import time

import pytest
from rich.cells import cell_len
from rich.console import Console

from stepwatch.watch.terminal import Lines, dashboard
from tests.brokers import PATIENCE_SECONDS, wait_until
from tests.watch.scene import DEPARTED, NEVER_FAILED, NOW, event, fleet_of, health, status

WATCH = [sys.executable, "-m", "stepwatch", "watch", "--broker"]
STEERING = "[bold]:smile:\x1b[2J"


def drawn(fleet, width=120, height=30):
    console = Console(width=width, height=height, color_system=None)
    with console.capture() as capture:
        console.print(dashboard(fleet, "mqtt://broker", console.size, NOW))
    return capture.get()


@pytest.mark.parametrize("width", [80, 120])
def test_a_row_has_all_that_an_operator_needs(width):
    pump = health("pump", state="warning", alarms=("warning",), updated=NOW - 7)
    line = next(line for line in drawn(fleet_of(pump), width).splitlines() if "pump" in line)
    words = "Warning pump 50% wearing 80 cycles 60 to 100 7 s warning"
    assert line.replace("█", "").replace("░", "").split() == words.split()


def test_a_fleet_that_has_never_failed_shows_its_anomaly_and_no_empty_columns():
    fleet = fleet_of(health("pump", **NEVER_FAILED | DEPARTED), health("fan", **NEVER_FAILED))
    assert [" ".join(line.split()) for line in drawn(fleet, 80).splitlines()[3:6]] == [
        "STATE UNIT ANOMALY PHASE AGE ALARMS",
        "Warning pump 2.4 running 0 s anomaly (vibration up, flow down)",
        "OK fan learning 0 s",
    ]


def test_a_narrow_terminal_drops_columns_and_never_cuts_a_number():
    line = next(
        line for line in drawn(fleet_of(health("pump" * 20)), width=60).splitlines() if "pump" in line
    )
    assert line.split()[2:] == ["80", "cycles", "0", "s"]


@pytest.mark.parametrize(("width", "height"), [(80, 24), (50, 16), (200, 60)])
def test_a_large_fleet_fits_the_screen_and_says_how_many_are_left_out(width, height):
    units = (health(f"泵{number}" * 30) for number in range(1000))
    events = (event("pump" * 60, str(number)) for number in range(50))
    lines = drawn(fleet_of(*units, *events, status(state="offline")), width, height).splitlines()
    assert len(lines) == height
    assert max(map(cell_len, lines)) <= width
    assert f"and {1000 - sum('泵' in line for line in lines)} less urgent" in lines


def test_a_name_cannot_steer_the_terminal(capsys):
    fleet = fleet_of(health(STEERING, phase=STEERING, agent=STEERING), status(STEERING, state="offline"))
    Lines()(fleet, fleet.receive([event(STEERING, "1", "phase", phase=STEERING)], NOW), NOW)
    for output in (drawn(fleet), capsys.readouterr().out):
        assert "[bold]:smile:\\x1b[2J" in output
        assert "\x1b" not in output


def test_plain_output_has_a_line_only_when_something_changes(capsys):
    fleet, show = fleet_of(), Lines()
    for message in (
        health("pump"),
        health("pump", remaining=70.0),
        event("pump", "1"),
        status(state="offline"),
    ):
        show(fleet, fleet.receive([message], NOW), NOW)
    assert [line[10:].partition("  50%")[0] for line in capsys.readouterr().out.splitlines()] == [
        "pump  OK",
        "pump  started",
        "Agent gate is offline. Its units are not live.",
        "pump  NOT LIVE (agent offline)",
    ]


@pytest.fixture
def plant(broker):
    for message in (status(updated=time.time(), interval=600), health("pump")):
        broker.publish(f"site/{message.topic}", message.payload, retain=True)
    return [broker.url, "--prefix", "site/stepwatch"]


@pytest.mark.parametrize(("encoding", "dot"), [("utf-8", "·"), ("ascii", "?")])
def test_a_pipe_gets_plain_lines_at_once(plant, monkeypatch, encoding, dot):
    monkeypatch.setenv("PYTHONIOENCODING", encoding)
    with subprocess.Popen(WATCH + plant, stdout=subprocess.PIPE, encoding=encoding) as process:
        line = process.stdout.readline()
        process.terminate()
    assert line[10:].startswith(f"pump  OK  50% {dot} wearing {dot} remaining 80 cycles (60 to 100)")


def test_ctrl_c_gives_the_terminal_back_as_it_was(plant):
    ours, theirs = pty.openpty()
    output = bytearray()

    def has_shown(text):
        if select.select([ours], [], [], 0)[0]:
            output.extend(os.read(ours, 1 << 16))
        return text in output

    with subprocess.Popen(
        WATCH + plant, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ) as process:
        try:
            wait_until(lambda: has_shown(b"pump"))
            process.send_signal(signal.SIGINT)
            wait_until(
                lambda: has_shown(b"\x1b[?25h") and has_shown(b"\x1b[?1049l")
            )  # the cursor, and the old screen
            assert process.wait(PATIENCE_SECONDS) == 0
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)


def test_a_broker_that_is_not_there_is_an_error_and_not_an_empty_table():
    with socket.socket() as deaf:  # holds the port, so that no other test's broker can take it
        deaf.bind(("127.0.0.1", 0))
        url = f"mqtt://127.0.0.1:{deaf.getsockname()[1]}"
        result = subprocess.run([*WATCH, url], capture_output=True, text=True, timeout=PATIENCE_SECONDS)
    assert (result.returncode, result.stdout) == (2, "")
    assert url in result.stderr
