"""A broker that takes the client id from the login has one session for it, which only the agent may use."""

import subprocess
from contextlib import closing

import pytest

from stepwatch.commands.check import check
from stepwatch.mqtt.broker import Broker, BrokerError
from stepwatch.mqtt.link import Link
from stepwatch.service.loop import Loop, load_models
from stepwatch.service.store import Store
from stepwatch.settings.schema import read_settings
from tests.brokers import HOST, PATIENCE_SECONDS, free_port, wait_until
from tests.mqtt.polling import receive
from tests.needs import program


@pytest.fixture
def logins(mosquitto, tmp_path):
    """A broker, and the URL of a second listener with a password and these lines."""

    def start(*lines):
        port, users = free_port(), tmp_path / "users"
        subprocess.run([program("mosquitto_passwd"), "-c", "-b", users, "agent", "secret"], check=True)
        (tmp_path / "password").write_text("secret")
        broker = mosquitto(f"password_file {users}", f"listener {port} {HOST}", *lines)
        return broker, Broker(f"mqtt://agent@{HOST}:{port}", password_file=str(tmp_path / "password"))

    return start


def test_a_guest_leaves_what_is_queued_for_its_login(logins):
    broker, login = logins("use_username_as_clientid true")
    with Link(login, {"a": 1}, client_id="one", persistent=True) as agent:
        agent.connect(PATIENCE_SECONDS)
    broker.publish("a", b"queued")
    with Link(login, {"a": 1}) as guest, pytest.raises(BrokerError, match="a login of its own"):
        guest.connect(PATIENCE_SECONDS)
    with Link(login, {"a": 1}, client_id="one", persistent=True) as agent:
        assert [message.payload for message in receive(agent, 1)] == [b"queued"]


@pytest.mark.parametrize("derived", [True, False])
def test_check_never_ends_the_agents_connection(logins, derived, wear_model, tmp_path, capsys):
    _, login = logins(f"use_username_as_clientid {str(derived).lower()}")
    config = tmp_path / "agent.yaml"
    config.write_text(
        f"broker: {{url: '{login}', password_file: password, client_id: one}}\nstate: state\n"
        f"models: {{folder: '{wear_model}', inputs: 'plant/{{unit}}'}}\n"
    )
    settings = read_settings(config)
    with closing(Store(settings.state)) as store:
        loop = Loop(settings, load_models(settings), store)
        with loop.link as link:
            wait_until(lambda: loop.turn() or link.online)
            check(config, seconds=0)
            link.publish("a", b"", qos=1)
            assert link.drain(PATIENCE_SECONDS)
            assert link.connections == 1
    assert ("not tried" if derived else "connected and subscribed") in capsys.readouterr().out


def test_check_reports_what_the_broker_lacks(scripted, wear_model, capsys):
    scripted.terms = {"RetainAvailable": 0, "SessionExpiryInterval": 7200, "MaximumPacketSize": 4096}
    check(model=wear_model, broker=scripted.url, topic="plant/{unit}", seconds=0)
    shown = capsys.readouterr().out
    assert all(words in shown for words in ("up to 4,096 bytes", "retains nothing", "session for 2 h"))
