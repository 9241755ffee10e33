"""Gets a connection on terms that the broker accepts, and takes nobody else's session in doing so.

A broker may derive the client id from the login, as Mosquitto does with `use_username_as_clientid`. It does
not say so, and then each connection ends the one before, and a clean start erases what was queued for it.
"""

import os
import time
from contextlib import suppress

from stepwatch.mqtt.broker import Broker, BrokerError
from stepwatch.mqtt.connection import Connection
from stepwatch.mqtt.failures import NoAnswerError, VersionError, WillError
from stepwatch.mqtt.handshake import AcceptedConnection, Attempt, ClientIdentity

PROMPT_SECONDS = 0.5
TWIN_SECONDS = 2.0


def guest_id(broker: Broker) -> str:
    """An id that no other client has. It starts with `client_id`, which an access rule can then allow."""
    if broker.client_id:
        return f"{broker.client_id}-{os.urandom(3).hex()}"
    return f"stepwatch{os.urandom(7).hex()}"  # the 23 letters and digits that every broker must accept


class Dialer:
    """Each `open` may block. One that `knocks` first makes sure that its login has no session to erase."""

    def __init__(self, broker: Broker, identity: ClientIdentity, knocks: bool) -> None:
        self.broker, self.identity = broker, identity
        self.sole_login: bool | None = None  # whether a second connection would end this one, if known
        self.session_seconds: int | None = None  # what the broker offered to the knock
        self._knocks = knocks
        self._tests_login = identity.persistent and broker.has_login
        self._spoke_version_5 = False

    def open(self) -> AcceptedConnection:
        """Raises BrokerError with the cause and the fix."""
        if self._knocks:
            self._knock()
        if self._tests_login:
            return self._open_beside_twin()
        return self._open_with_will()

    def _knock(self) -> None:
        """Ask for the session of a new id. The clean start that follows ends the one that this begins."""
        self.identity = self.identity._replace(client_id=guest_id(self.broker))
        knock = self._open_as(self.identity._replace(persistent=True))
        _leave(knock)
        if knock.session_present:
            raise BrokerError(
                f"{self.broker} has one session for this login whatever the client id, and it is in use. "
                "It was left as it is. Give this command a login of its own.",
                permanent=True,
            )
        self._knocks, self.session_seconds = False, knock.terms.session_seconds

    def _open_beside_twin(self) -> AcceptedConnection:
        """Once, another id connects first. If the real connection ends that one, they are one client."""
        twin_identity = ClientIdentity(guest_id(self.broker), persistent=True, will=None)
        try:
            twin = self._open_as(twin_identity)
        except BrokerError:
            accepted = self._open_with_will()
            self._tests_login = False
            return accepted
        self._tests_login = False
        try:
            accepted = self._open_with_will()
            self.sole_login = twin.session_present or not _is_alive(twin)
            return accepted
        finally:
            _leave(twin)
            if not (twin.session_present or self.sole_login):
                with suppress(BrokerError):
                    _leave(self._open_as(twin_identity._replace(persistent=False)))

    def _open_with_will(self) -> AcceptedConnection:
        """A broker that lacks QoS 1 or retained messages refuses a will that asks for them."""
        while True:
            try:
                return self._open_as(self.identity)
            except WillError as error:
                will = self.identity.will
                plainer = will and (will._replace(qos=0) if error.of_qos else will._replace(retain=False))
                if plainer == will:
                    raise
                self.identity = self.identity._replace(will=plainer)

    def _open_as(self, identity: ClientIdentity) -> AcceptedConnection:
        if version := self.broker.mqtt_version:
            return Attempt(self.broker, identity, version_5=version == "5").accepted()
        accepted = self._try_version_5(identity) or Attempt(self.broker, identity, version_5=False).accepted()
        self._spoke_version_5 = accepted.terms.version_5
        return accepted

    def _try_version_5(self, identity: ClientIdentity) -> AcceptedConnection | None:
        try:
            attempt = Attempt(self.broker, identity, version_5=True)
            if self._spoke_version_5 or attempt.wait(PROMPT_SECONDS) or not self._refuses_version_5():
                return attempt.accepted()
            attempt.abandon()
        except NoAnswerError:
            if self._spoke_version_5:  # it is restarting, not old
                raise
        except VersionError:
            pass
        return None

    def _refuses_version_5(self) -> bool:
        """Tell an old broker from a slow one.

        amqtt reads MQTT 5's properties as the length of a name, and waits for ever for the rest of it.
        It does answer a CONNECT that has no properties, will or login. That one is a clean start, so it
        is never sent with a certificate, from which the broker might know whose session to erase.
        """
        if self.broker.cert_file:
            return False
        try:
            _leave(Attempt(self.broker, None, version_5=True).accepted())
        except BrokerError as error:
            return isinstance(error, VersionError)
        return False


def _leave(accepted: AcceptedConnection) -> None:
    """What the broker has sent meanwhile goes unacknowledged, so it keeps that."""
    with suppress(OSError):
        Connection(accepted, max_message_bytes=0).hang_up(PROMPT_SECONDS)


def _is_alive(accepted: AcceptedConnection) -> bool:
    connection, deadline = Connection(accepted, max_message_bytes=0), time.monotonic() + TWIN_SECONDS
    connection.ask_for_ping()
    try:
        while not connection.pongs and time.monotonic() < deadline:
            connection.write(time.monotonic())
            time.sleep(0.005)
            connection.receive()
    except (OSError, ValueError):
        return False
    return True
