import os
import socket

import pytest

from stepwatch.service.systemd import Notifier


@pytest.fixture(params=["path", "abstract"])
def systemd(request, tmp_path_factory, monkeypatch):
    """A function that gives the datagrams sent so far."""
    name = (
        f"@notify{os.urandom(8).hex()}"
        if request.param == "abstract"
        else f"{tmp_path_factory.mktemp('s')}/n"
    )
    monkeypatch.setenv("NOTIFY_SOCKET", name)
    monkeypatch.delenv("WATCHDOG_USEC", raising=False)
    monkeypatch.delenv("WATCHDOG_PID", raising=False)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(name.replace("@", "\0"))

        def heard():
            listener.sendto(b"end", listener.getsockname())
            return list(iter(lambda: listener.recv(4096).decode(), "end"))

        yield heard


def test_each_stage_of_life_is_one_datagram(systemd):
    notifier = Notifier()
    notifier.ready()
    notifier.reloading()
    notifier.stopping()
    ready, reloading, stopping = systemd()
    assert (ready, stopping) == ("READY=1", "STOPPING=1")
    assert reloading.removeprefix("RELOADING=1\nMONOTONIC_USEC=").isdecimal()


def test_the_watchdog_is_fed_several_times_a_period_and_not_on_every_turn(systemd, monkeypatch):
    monkeypatch.setenv("WATCHDOG_USEC", "60000000")
    notifier = Notifier()
    for second in range(1, 61):
        with monkeypatch.context() as clock:
            clock.setattr("time.monotonic", lambda second=second: second)
            notifier.alive()
    assert systemd() == ["WATCHDOG=1"] * 4


def test_the_watchdog_of_another_process_is_not_fed(systemd, monkeypatch):
    monkeypatch.setenv("WATCHDOG_USEC", "60000000")
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid() + 1))
    Notifier().alive()
    assert systemd() == []


def test_a_missing_socket_is_reported_once_and_survived(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "gone"))
    notifier = Notifier()
    notifier.ready()
    notifier.stopping()
    assert caplog.text.count("cannot notify systemd") == 1
