"""A small broker that misbehaves to order, in the ways that MQTT allows. It retains nothing.

Like RabbitMQ and AWS IoT, it gives a redelivered message a new packet id.
"""

import socket
import threading
from collections import namedtuple
from contextlib import suppress
from itertools import count

import pytest
from paho.mqtt.client import topic_matches_sub
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from tests.brokers import HOST, Server, free_port

CONNECT, PUBLISH, PUBACK, SUBSCRIBE, UNSUBSCRIBE, PINGREQ, DISCONNECT = 1, 3, 4, 8, 10, 12, 14
TAKE, UNSPECIFIED, NOT_AUTHORIZED, QUOTA_EXCEEDED = 0, 0x80, 0x87, 0x97
SILENCE, HANG_UP = "silence", "hang up"
MOST_FILTERS = 8

Hello = namedtuple("Hello", "client_id version clean will_qos will_retain")
Published = namedtuple("Published", "topic payload qos retain")


class ScriptedBroker(Server):
    """Each `on_` hook gives a reason code, SILENCE or HANG_UP. Only stepwatch's own clients meet them."""

    def __init__(self):
        self.terms = {}  # the properties of its CONNACK
        self.on_connect = self.on_subscribe = self.on_publish = lambda _: TAKE
        self.hellos, self.published, self.sessions = [], [], {}
        self.lock = threading.RLock()
        super().__init__([free_port()], None, None)

    def start(self):
        self._server = socket.create_server((HOST, self.port))
        threading.Thread(target=self._accept, daemon=True).start()

    def stop(self):
        self._dismiss_sender()
        with suppress(OSError), self._server:
            self._server.shutdown(socket.SHUT_RDWR)
        with self.lock:
            for session in self.sessions.values():
                session.hang_up()

    def route(self, topic, payload, qos):
        for session in self.sessions.values():
            if any(topic_matches_sub(text, topic) for text in session.filters):
                session.deliver(topic, payload, qos)

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=_Client(self, self._server.accept()[0]).serve, daemon=True).start()


class _Session:
    def __init__(self):
        self.client, self.filters = None, set()
        self.unacknowledged, self._ids = {}, count(1)  # packet id -> topic, payload, whether it was sent

    def resume(self, client):
        self.client = client
        waiting, self.unacknowledged = self.unacknowledged, {}
        for topic, payload, sent in waiting.values():
            self.deliver(topic, payload, 1, dup=sent)

    def deliver(self, topic, payload, qos, dup=False):
        packet_id = next(self._ids) if qos else 0
        if qos:
            self.unacknowledged[packet_id] = topic, payload, dup or self.client is not None
        if client := self.client:
            header = len(topic.encode()).to_bytes(2) + topic.encode() + packet_id.to_bytes(2) * qos
            client.send(PUBLISH << 4 | dup << 3 | qos << 1, header + client.no_properties + payload)

    def hang_up(self):
        if self.client:
            with suppress(OSError):
                self.client.socket.shutdown(socket.SHUT_RDWR)
        self.client = None


class _Client:
    def __init__(self, broker, stream):
        self.broker, self.socket, self.session = broker, stream, None
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, first, body):
        length, size = bytearray(), len(body)
        while not length or size:
            size, low = divmod(size, 128)
            length.append(low | 128 * bool(size))
        with suppress(OSError):
            self.socket.sendall(bytes([first]) + length + body)

    def serve(self):
        handlers = {CONNECT: self._connect, PUBLISH: self._publish, PUBACK: self._acknowledged}
        handlers |= {SUBSCRIBE: self._subscribe, UNSUBSCRIBE: self._unsubscribe}
        handlers |= {PINGREQ: lambda *_: self.send(0xD0, b""), DISCONNECT: lambda *_: HANG_UP}
        with self.socket, self.socket.makefile("rb") as stream:
            with suppress(OSError, IndexError):
                outcome = None
                while outcome != HANG_UP:
                    first, body = stream.read(1)[0], _Body(stream.read(_length(stream.read)))
                    with self.broker.lock:
                        outcome = handlers[first >> 4](first, body)
            with self.broker.lock:
                if self.session and self.session.client is self:
                    self.session.client = None

    def _ask(self, hook, question):
        return hook(question) if self.scripted else TAKE

    def _connect(self, _, body):
        body.text()
        version, flags = body.read(4)[:2]
        self.no_properties = b"\0" * (version == 5)
        self._skip_properties(body)
        hello = Hello(body.text(), version, bool(flags & 2), flags >> 3 & 3, bool(flags & 32))
        self.scripted, broker = not hello.client_id.startswith(("listener", "sender")), self.broker
        broker.hellos += [hello] * self.scripted
        if (code := self._ask(broker.on_connect, hello)) != TAKE:
            if code not in (SILENCE, HANG_UP):
                self.send(0x20, bytes([0, code]) + self.no_properties)
            return None if code == SILENCE else HANG_UP
        if former := broker.sessions.get(hello.client_id):
            former.hang_up()
        present = former is not None and not hello.clean
        self.session = broker.sessions[hello.client_id] = former if present else _Session()
        terms = Properties(PacketTypes.CONNACK)
        for name, value in broker.terms.items():
            setattr(terms, name, value)
        self.send(0x20, bytes([present, 0]) + (terms.pack() if self.no_properties else b""))
        return self.session.resume(self)

    def _publish(self, first, body):
        topic, qos = body.text(), first >> 1 & 3
        packet_id = body.read(2 * qos)
        self._skip_properties(body)
        message = Published(topic, body.rest(), qos, bool(first & 1))
        self.broker.published += [message] * self.scripted
        code = self._ask(self.broker.on_publish, message)
        if code == TAKE:
            self.broker.route(topic, message.payload, qos)
        if qos and code not in (SILENCE, HANG_UP):
            self.send(PUBACK << 4, packet_id + bytes([code] * bool(code)))
        return code

    def _acknowledged(self, _, body):
        if self.session.client is self:
            self.session.unacknowledged.pop(int.from_bytes(body.read(2)), None)

    def _subscribe(self, _, body):
        packet_id, filters = body.read(2), []
        self._skip_properties(body)
        while body.data:
            filters.append(body.text())
            body.read(1)
        codes = [self._ask(self.broker.on_subscribe, text) for text in filters]
        if len(filters) > MOST_FILTERS or HANG_UP in codes or SILENCE in codes:
            return None if SILENCE in codes else HANG_UP
        self.session.filters |= {text for text, code in zip(filters, codes, strict=True) if code == TAKE}
        return self.send(0x90, packet_id + self.no_properties + bytes(code or 1 for code in codes))

    def _unsubscribe(self, _, body):
        packet_id, filters = body.read(2), []
        self._skip_properties(body)
        while body.data:
            filters.append(body.text())
        if len(filters) > MOST_FILTERS:
            return HANG_UP
        self.session.filters -= set(filters)
        return self.send(0xB0, packet_id + self.no_properties * (1 + len(filters)))

    def _skip_properties(self, body):
        if self.no_properties:
            body.read(_length(body.read))


class _Body:
    def __init__(self, data):
        self.data = data

    def read(self, size):
        taken, self.data = self.data[:size], self.data[size:]
        return taken

    def rest(self):
        return self.read(len(self.data))

    def text(self):
        return self.read(int.from_bytes(self.read(2))).decode()


def _length(read):
    byte = read(1)[0]
    return byte if byte < 128 else (byte & 127) + 128 * _length(read)


@pytest.fixture
def scripted():
    broker = ScriptedBroker()
    yield broker
    broker.close()
