"""Opens a connection through paho: TCP, TLS, WebSocket and MQTT's own handshake. Each step may block."""

import selectors
import ssl
import time
from typing import NamedTuple, NoReturn

from msgspec import Struct
from paho.mqtt.client import Client, ConnectFlags
from paho.mqtt.enums import CallbackAPIVersion, LogLevel, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from stepwatch.mqtt.broker import Broker, BrokerError
from stepwatch.mqtt.failures import describe, hung_up, refused, unreachable
from stepwatch.mqtt.terms import SESSION_SECONDS, Terms
from stepwatch.mqtt.websocket import mend_control_frames

HANDSHAKE_SECONDS = 10.0
# Mosquitto would stop at 20 unacknowledged messages, which is too few to store them in groups.
RECEIVE_MAXIMUM = 1000


class Will(NamedTuple):
    """What the broker publishes if the connection ends without a goodbye."""

    topic: str
    payload: bytes
    qos: int = 1
    retain: bool = True


class ClientIdentity(NamedTuple):
    """Who is connecting. The broker keeps a `persistent` client's messages while it is away."""

    client_id: str
    persistent: bool
    will: Will | None


class AcceptedConnection(Struct, frozen=True):
    """A connection that the broker has accepted, and the limits that it set."""

    client: Client  # owns the socket, and closes it when collected
    session_present: bool
    keepalive: int
    terms: Terms


class Attempt:
    """One CONNECT and its answer. Without an identity it is as bare as a CONNECT can be."""

    def __init__(self, broker: Broker, identity: ClientIdentity | None, *, version_5: bool) -> None:
        self._broker, self._version_5 = broker, version_5
        self._answer: tuple[ConnectFlags, ReasonCode, Properties | None] | None = None
        self._complaints = ""
        self._client = client = _client(broker, identity, version_5)
        client.on_connect, client.on_log = self._on_connect, self._on_log
        address = (broker.address.host, broker.address.port, broker.keepalive)
        try:
            if version_5 and identity:
                wishes = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
                wishes.ReceiveMaximum = RECEIVE_MAXIMUM
                wishes.SessionExpiryInterval = SESSION_SECONDS if identity.persistent else 0
                client.connect(*address, clean_start=not identity.persistent, properties=wishes)
            else:
                client.connect(*address)
        except OSError as error:
            self.abandon()
            raise unreachable(broker, error) from None

    def wait(self, seconds: float) -> bool:
        """Whether the attempt ended in time. paho reads up to the end of CONNACK, and no further.

        Its own loop is not used, because that fails on a descriptor past 1023.
        """
        client, deadline = self._client, time.monotonic() + seconds
        with selectors.DefaultSelector() as selector:
            if stream := client.socket():
                selector.register(stream, selectors.EVENT_READ)
            while self._answer is None and client.socket():
                if time.monotonic() > deadline:
                    return False
                client.loop_write()
                selector.select(0.05)  # brief, because TLS may hold bytes that the selector cannot see
                client.loop_read()
        return True

    def accepted(self) -> AcceptedConnection:
        self.wait(HANDSHAKE_SECONDS)
        if self._answer is None:
            self.abandon()
            raise hung_up(self._broker, self._complaints)
        flags, reason, limits = self._answer
        if reason.is_failure:
            self.abandon()
            raise refused(self._broker, str(reason))
        self._unhook()
        terms = Terms.from_connack(self._version_5, limits)
        keepalive = terms.keepalive or self._broker.keepalive
        return AcceptedConnection(self._client, flags.session_present, keepalive, terms)

    def abandon(self) -> None:
        self._unhook()
        if stream := self._client.socket():
            stream.close()

    def _unhook(self) -> None:
        self._client.on_connect = self._client.on_log = None

    def _on_connect(
        self, _: Client, __: object, flags: ConnectFlags, reason: ReasonCode, limits: Properties | None
    ) -> None:
        self._answer = flags, reason, limits

    def _on_log(self, _: Client, __: object, level: int, text: str) -> None:
        """paho reports a TLS alert that follows the handshake only in its log."""
        if level == LogLevel.MQTT_LOG_ERR:
            self._complaints += text


def _client(broker: Broker, identity: ClientIdentity | None, version_5: bool) -> Client:
    address = broker.address
    client = Client(
        CallbackAPIVersion.VERSION2,
        identity.client_id if identity else "",
        clean_session=None if version_5 else not (identity and identity.persistent),
        protocol=MQTTProtocolVersion.MQTTv5 if version_5 else MQTTProtocolVersion.MQTTv311,
        transport="websockets" if address.websocket_path else "tcp",
        reconnect_on_failure=False,
    )
    client.connect_timeout = HANDSHAKE_SECONDS
    if address.websocket_path:
        client.ws_set_options(address.websocket_path)
        client.on_socket_open = lambda _, __, stream: mend_control_frames(stream)
    if address.tls:
        client.tls_set_context(_tls_context(broker))
    if identity and address.username:
        client.username_pw_set(address.username, broker.password())
    if identity and identity.will:
        client.will_set(*identity.will)
    return client


def _tls_context(broker: Broker) -> ssl.SSLContext:
    """Verifies the broker's certificate and name, against `ca_file` alone if there is one."""

    def refuse_passphrase() -> NoReturn:
        raise ValueError("the key has a passphrase; store it without one, readable only by the agent")

    files = f"ca_file {broker.ca_file}"
    try:
        context = ssl.create_default_context(cafile=broker.ca_file)
        if broker.cert_file:
            files = f"cert_file {broker.cert_file} with key_file {broker.key_file or broker.cert_file}"
            context.load_cert_chain(broker.cert_file, broker.key_file, refuse_passphrase)
    except ssl.SSLError as error:
        reason = "they do not belong together" if "MISMATCH" in str(error) else "not in PEM format"
        raise BrokerError(f"cannot use {files}: {reason}.", permanent=True) from None
    except (OSError, ValueError) as error:
        raise BrokerError(f"cannot use {files}: {describe(error)}.", permanent=True) from None
    # Python 3.13 also wants every extension of RFC 5280, which a CA made with `openssl req -x509` lacks.
    # The signatures, the dates and the name are verified without that.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if broker.alpn:
        context.set_alpn_protocols([broker.alpn])
    return context
