import json
import logging
import socket
import ssl
import subprocess
from base64 import b64encode
from hashlib import sha1
from pathlib import Path

import pytest

from stepwatch.mqtt import dialer
from stepwatch.mqtt.broker import PASSWORD_VARIABLE, Broker, BrokerError
from stepwatch.mqtt.handshake import Attempt
from stepwatch.mqtt.link import Delivery, Link, Message
from stepwatch.service.loop import Loop, load_models
from stepwatch.settings.schema import Settings
from tests.brokers import HOST, PATIENCE_SECONDS, free_port, start_mosquitto, wait_until
from tests.mqtt.polling import poll_until, receive
from tests.needs import lacking, program
from tests.service.plant import model

PASSWORD, WRONG_PASSWORD = "right horse é#", "wrong battery"


@pytest.fixture(autouse=True)
def no_password_from_outside(monkeypatch):
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)
    monkeypatch.delenv("CREDENTIALS_DIRECTORY", raising=False)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")

    def issue(name, *extras):
        request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
        names = f"-subj /CN={name} -keyout {name}.key -out {name}.pem"
        command = [program("openssl"), *request.split(), *names.split(), *extras]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    def signed_by(ca):
        return ["-CA", f"{ca}.pem", "-CAkey", f"{ca}.key", "-addext", "basicConstraints=CA:FALSE"]

    for ca in ("ca", "other-ca"):
        issue(ca, "-addext", "keyUsage=keyCertSign")
    issue("broker", *signed_by("ca"), "-addext", f"subjectAltName=IP:{HOST}")
    issue("client", *signed_by("ca"))
    issue("stranger", *signed_by("other-ca"))
    lock = "pkey -in client.key -aes128 -passout pass:phrase -out locked.key"
    subprocess.run([program("openssl"), *lock.split()], cwd=folder, check=True)
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", folder / "users", "agent", PASSWORD], check=True)
    (folder / "password").write_text(PASSWORD + "\r\n", encoding="utf-8")
    (folder / "wrong").write_text(WRONG_PASSWORD)
    return folder


@pytest.fixture(scope="module")
def ports(keys):
    """One Mosquitto with a listener of each kind, all of which want the password."""
    tls = [f"cafile {keys}/ca.pem", f"certfile {keys}/broker.pem", f"keyfile {keys}/broker.key"]
    websockets = ["protocol websockets", "socket_domain ipv4"]
    kinds = {
        "mqtts": tls,
        "ws": websockets,
        "wss": websockets + tls,
        "mutual": [*tls, "require_certificate true"],
    }
    ports = {kind: free_port() for kind in kinds}
    listeners = [line for kind in kinds for line in (f"listener {ports[kind]} {HOST}", *kinds[kind])]
    server = start_mosquitto(keys, "allow_anonymous false", f"password_file {keys}/users", *listeners)
    yield {"mqtt": server.port, **ports}
    server.close()


@pytest.fixture
def settings(keys, ports):
    def of(scheme, listener=None, host=HOST, username="agent", **changes):
        files = {"password_file": "password", "ca_file": "ca.pem" if scheme in ("mqtts", "wss") else None}
        paths = {name: file and str(keys / file) for name, file in (files | changes).items()}
        return Broker(f"{scheme}://{host}:{ports[listener or scheme]}", username, **paths)

    return of


def assert_works(broker):
    """Messages span several TLS records. Mosquitto is slow with large WebSocket frames, so they are few."""
    count = 5 if broker.address.websocket_path else 40
    sent = [Message("a", bytes([number]) * 5000 * number) for number in range(count)]
    with Link(broker, {"a": 1}) as link:
        link.connect(PATIENCE_SECONDS)
        for message in sent:
            link.publish(message.topic, message.payload, qos=1)
        assert receive(link, len(sent)) == sent
        assert link.connections == 1


def failure_of(broker, subscriptions=None):
    with Link(broker, subscriptions) as link, pytest.raises(BrokerError) as raised:
        link.connect(PATIENCE_SECONDS)
    return raised.value


@pytest.mark.parametrize("scheme", ["mqtt", "mqtts", "ws", "wss"])
def test_each_transport_carries_messages_whole(settings, scheme):
    assert_works(settings(scheme))


def test_a_client_certificate_is_presented(settings):
    assert_works(settings("mqtts", "mutual", cert_file="client.pem", key_file="client.key"))


def test_the_password_can_come_from_the_environment(settings, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    assert_works(settings("mqtt", password_file=None))


def test_the_password_can_come_from_systemd_credentials(settings, keys, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(keys))
    assert_works(settings("mqtt", password_file=None))


def test_one_url_can_say_everything(keys, ports):
    files = f"ca_file={keys}/ca.pem&cert_file={keys}/client.pem&key_file={keys}/client.key"
    assert_works(
        Broker.from_url(f"mqtts://agent@{HOST}:{ports['mutual']}?{files}&password_file={keys}/password")
    )


@pytest.mark.parametrize("scheme", ["mqtt", "mqtts", "ws", "wss"])
def test_a_wrong_password_is_named(settings, scheme):
    failure = failure_of(settings(scheme, password_file="wrong"))
    assert "Check the username 'agent' and its password" in str(failure)
    assert failure.permanent


def test_a_password_mended_in_its_file_is_used_and_neither_is_logged(settings, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    file = tmp_path / "password"
    file.write_text(WRONG_PASSWORD)
    with Link(settings("mqtt", password_file=file)) as link:
        poll_until(link, lambda: "refused the login" in caplog.text)
        file.write_text(PASSWORD, encoding="utf-8")
        poll_until(link, lambda: link.online)
    assert "horse" not in caplog.text + repr(link.broker)
    assert "battery" not in caplog.text


@pytest.mark.parametrize(
    ("scheme", "changes", "words"),
    [
        ("mqtts", {"ca_file": "other-ca.pem"}, "is not trusted"),
        ("wss", {"ca_file": "other-ca.pem"}, "is not trusted"),
        ("mqtts", {"ca_file": None}, "Set ca_file"),
        ("mqtts", {"host": "localhost"}, "Hostname mismatch"),
        ("mqtts", {"ca_file": "absent.pem"}, "absent.pem: No such file"),
        ("mqtts", {"ca_file": "password"}, "not in PEM format"),
        ("mqtts", {"cert_file": "client.pem", "key_file": "stranger.key"}, "do not belong together"),
        ("mqtts", {"cert_file": "client.pem", "key_file": "locked.key"}, "has a passphrase"),
        ("mqtt", {"password_file": "absent"}, "cannot read the password"),
        ("mqtt", {"password_file": None}, "No password was given"),
        ("mqtt", {"password_file": None, "username": None}, "It wants a username"),
    ],
)
def test_a_mistake_in_the_credentials_is_named(settings, scheme, changes, words):
    failure = failure_of(settings(scheme, **changes))
    assert words in str(failure)
    assert failure.permanent


@pytest.mark.parametrize("files", [{}, {"cert_file": "stranger.pem", "key_file": "stranger.key"}])
def test_a_missing_or_foreign_client_certificate_is_named(settings, files):
    assert "client certificate" in str(failure_of(settings("mqtts", "mutual", **files)))


@pytest.mark.parametrize(
    ("scheme", "listener", "words"),
    [("mqtt", "mqtts", "needs mqtts://"), ("mqtts", "mqtt", "speaks TLS"), ("ws", "mqtt", "over WebSockets")],
)
def test_the_wrong_scheme_for_a_port_is_named(settings, scheme, listener, words):
    assert words in str(failure_of(settings(scheme, listener)))


@pytest.fixture
def guarded(mosquitto, tmp_path):
    """A broker that allows `open/#` alone. An `acl_file` grants any subscription, and delivers nothing."""
    plugins = [*Path("/usr").glob("lib*/mosquitto_dynamic_security.so")]
    plugins += Path("/usr/lib").glob("*/mosquitto_dynamic_security.so")
    if not plugins:
        lacking("needs Mosquitto's dynamic security plugin")
    rights = [
        {"acltype": right, "topic": "open/#", "allow": True}
        for right in ("subscribePattern", "publishClientSend")
    ]
    rules = {
        "defaultACLAccess": {"publishClientReceive": True, "unsubscribe": True},
        "roles": [{"rolename": "open", "acls": rights}],
        "groups": [{"groupname": "all", "roles": [{"rolename": "open"}]}],
        "anonymousGroup": "all",
    }
    (tmp_path / "rules.json").write_text(json.dumps(rules))
    return mosquitto(f"plugin {plugins[0]}", f"plugin_opt_config_file {tmp_path}/rules.json")


def test_a_refused_subscription_is_named(guarded):
    failure = failure_of(guarded.settings, {"open/a": 1, "secret/+": 1})
    assert "refused the subscription to 'secret/+' (Not authorized)." in str(failure)
    assert failure.permanent


def test_a_subscription_refused_later_does_not_end_the_others(guarded):
    with Link(guarded.settings, {"open/a": 1}) as link:
        link.connect(PATIENCE_SECONDS)
        link.subscribe({"open/a": 1, "secret": 1})
        assert "'secret'" in str(poll_until(link, lambda: link.failure))
        link.publish("open/a", b"1")
        assert receive(link, 1) == [Message("open/a", b"1")]
        link.subscribe({"open/a": 1})
        assert link.failure is None


def test_a_subscription_refused_after_a_reload_is_a_problem_until_it_is_mended(guarded, wear_model):
    def reading(pattern):
        return Settings(guarded.settings, (model(wear_model, pattern),), prefix="open/out")

    allowed = reading("open/in/{unit}")
    loop = Loop(allowed, load_models(allowed), None)
    with loop.link:
        wait_until(lambda: loop.turn() or loop.link.online)
        loop.reload(lambda: reading("secret/{unit}"))
        [problem] = wait_until(lambda: loop.turn() or loop.status.problems)
        assert "refused the subscription to 'secret/+'" in problem
        loop.reload(lambda: allowed)
        wait_until(lambda: loop.turn() or not loop.status.problems)


def test_a_refused_publish_is_not_taken_for_delivered(guarded, caplog):
    with Link(guarded.settings) as link:
        link.publish("secret", b"1", qos=1, receipt=7)
        assert poll_until(link, link.deliveries) == [Delivery(7, "Not authorized")]
    assert "refused a message to 'secret'" in caplog.text


def test_a_ca_made_as_mosquittos_manual_says_is_trusted_where_python_is_strict(
    mosquitto, keys, tmp_path, monkeypatch
):
    """It has no key usage, and the broker's certificate no extension at all."""
    new_key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for line in (
        f"req -x509 {new_key} -subj /CN=plant -keyout ca.key -out ca.pem",
        f"req {new_key} -subj /CN=localhost -keyout broker.key -out broker.csr",
        "x509 -req -in broker.csr -CA ca.pem -CAkey ca.key -CAcreateserial -out broker.pem",
    ):
        subprocess.run([program("openssl"), *line.split()], cwd=tmp_path, check=True, capture_output=True)
    usual, port = ssl.create_default_context, free_port()

    def strict(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    mosquitto(f"listener {port} {HOST}", f"certfile {tmp_path}/broker.pem", f"keyfile {tmp_path}/broker.key")
    assert_works(Broker(f"mqtts://localhost:{port}", ca_file=f"{tmp_path}/ca.pem"))
    assert "is not trusted" in str(failure_of(Broker(f"mqtts://localhost:{port}", ca_file=f"{keys}/ca.pem")))


def test_the_alpn_protocol_is_offered(keys):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(keys / "broker.pem", keys / "broker.key")
    context.set_alpn_protocols(["x-amzn-mqtt-ca"])
    with socket.create_server((HOST, 0)) as server:
        url = f"mqtts://{HOST}:{server.getsockname()[1]}?ca_file={keys}/ca.pem&alpn=x-amzn-mqtt-ca"
        with Link(Broker.from_url(url)) as link:
            link.poll(0)
            with context.wrap_socket(server.accept()[0], server_side=True) as stream:
                assert stream.selected_alpn_protocol() == "x-amzn-mqtt-ca"


def test_a_slow_broker_is_not_probed_with_a_certificate_that_may_name_a_session(settings, monkeypatch):
    attempts, wait = [], Attempt.wait
    monkeypatch.setattr(Attempt, "wait", lambda attempt, seconds: seconds > 1 and wait(attempt, seconds))
    monkeypatch.setattr(
        dialer, "Attempt", lambda *given, **more: attempts.append(given) or Attempt(*given, **more)
    )
    broker = settings("mqtts", "mutual", cert_file="client.pem", key_file="client.key")
    with Link(broker, client_id="agent", persistent=True) as link:
        link.connect(PATIENCE_SECONDS)
    assert (broker, None) not in attempts


def test_a_websockets_ping_is_answered_with_a_masked_pong():
    with (
        socket.create_server((HOST, 0)) as server,
        Link(Broker(f"ws://{HOST}:{server.getsockname()[1]}")) as link,
    ):
        link.poll(0)
        with server.accept()[0] as stream, stream.makefile("rb") as heard:
            headers = dict(line.strip().partition(b": ")[::2] for line in iter(heard.readline, b"\r\n"))
            key = next(value for name, value in headers.items() if name.lower() == b"sec-websocket-key")
            proof = b64encode(sha1(key + b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11").digest())
            stream.sendall(
                b"HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: %s\r\n\r\n" % proof
            )
            heard.read(4 + (heard.read(2)[1] & 127))  # CONNECT
            stream.sendall(b"\x82\x05\x20\x03\0\0\0")  # CONNACK
            link.connect(PATIENCE_SECONDS)
            stream.sendall(b"\x89\x02hi")
            link.poll(PATIENCE_SECONDS)
            pong = heard.read(8)
    assert pong[:2] == b"\x8a\x82"
    assert bytes(byte ^ mask for byte, mask in zip(pong[6:], pong[2:], strict=False)) == b"hi"
