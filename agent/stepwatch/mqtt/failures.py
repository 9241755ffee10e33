"""Turns what went wrong with a connection into an error that names the cause and the fix."""

import socket
import ssl

from paho.mqtt.client import WebsocketConnectionError

from stepwatch.mqtt.broker import PASSWORD_VARIABLE, Broker, BrokerError
from stepwatch.mqtt.packets import DISCONNECT, reason_of

BAD_LOGIN = ("Bad user name or password", "Not authorized")
NO_QOS_1, NO_RETAINING = "QoS not supported", "Retain not supported"
# Any other refusal may pass, and is tried again.
ADVICE_FOR_LASTING = {
    "Client identifier not valid": "Set client_id to one that it allows.",
    "Banned": "Ask the broker's owner.",
    "Bad authentication method": "It must accept a password or a client certificate.",
    "Topic name invalid": "Check the prefix and the agent's id, which name the topic of the last will.",
    "Server moved": "Set its new address.",
    **dict.fromkeys(("Malformed packet", "Protocol error", "Packet too large"), "Try mqtt_version 3.1.1."),
}
# Reason codes of a DISCONNECT that no one message has caused.
TOO_FAST = (0x89, 0x93, 0x96, 0x97)
OWN_REASONS = (*TOO_FAST, 0x8B, 0x8D, 0x8E, 0x98, 0x9C, 0x9D, 0x9F, 0xA0)


class DisconnectError(ConnectionError):
    """The broker said why it ends the connection."""

    def __init__(self, code: int) -> None:
        super().__init__(reason_of(DISCONNECT, code))
        self.code = code


class BusyError(BrokerError):
    """The broker is there, and refuses for the time being."""


class WillError(BrokerError):
    """The broker lacks the QoS of the last will, or else cannot retain it."""

    def __init__(self, message: str, of_qos: bool) -> None:
        super().__init__(message, permanent=True)
        self.of_qos = of_qos


class NoAnswerError(BrokerError):
    """The broker hung up or kept silent, as some do on a version that they do not know."""


class VersionError(BrokerError):
    """The broker said that it does not know this version."""


def describe(error: Exception) -> str:
    """An error's own words, without its number."""
    return getattr(error, "strerror", None) or str(error)


def unreachable(broker: Broker, error: OSError) -> BrokerError:
    if isinstance(error, ssl.SSLCertVerificationError):
        return BrokerError(
            f"the certificate of {broker} is not trusted: {error.verify_message.rstrip('.')}. "
            "Set ca_file to the CA that signed it, use the host name that it names, and check the clock.",
            # A gateway without a battery boots in the past, and its clock is set a moment later.
            permanent="not yet valid" not in error.verify_message,
        )
    if isinstance(error, WebsocketConnectionError):
        advice = "Check that this port and path serve MQTT over WebSockets."
    elif isinstance(error, ssl.SSLError | ConnectionResetError) and broker.address.tls:
        return hung_up(broker, str(error))
    elif isinstance(error, socket.gaierror):
        advice = "Check the host name."
    else:
        advice = "Check the host and port, and that the broker is running."
    return BrokerError(f"cannot reach {broker}: {describe(error)}. {advice}")


def hung_up(broker: Broker, complaint: str) -> BrokerError:
    if "ALERT" in complaint and any(word in complaint for word in ("CERTIFICATE", "UNKNOWN_CA")):
        return BrokerError(
            f"{broker} wants a client certificate that it trusts. Set cert_file and key_file to one.",
            permanent=True,
        )
    if broker.address.tls:
        advice = "Check that this port speaks TLS, and whether it wants a client certificate (cert_file)."
        if broker.cert_file:
            advice = "Check the port, alpn, and that it allows this client certificate and client_id."
    else:
        advice = "Check whether this port needs mqtts://, ws:// or wss://."
    return NoAnswerError(f"{broker} gave no answer in MQTT. {advice}")


def refused(broker: Broker, reason: str) -> BrokerError:
    if reason == "Unsupported protocol version":
        asked = broker.mqtt_version
        lack = (
            f"does not speak MQTT {asked}. Leave out mqtt_version"
            if asked
            else "speaks neither MQTT 5 nor 3.1.1"
        )
        return VersionError(f"{broker} {lack}.", permanent=True)
    refusal = f"{broker} refused the connection: {reason}."
    if reason in (NO_QOS_1, NO_RETAINING):
        return WillError(refusal, of_qos=reason == NO_QOS_1)
    if reason in ADVICE_FOR_LASTING:
        return BrokerError(f"{refusal} {ADVICE_FOR_LASTING[reason]}", permanent=True)
    if reason not in BAD_LOGIN:
        return BusyError(refusal)
    username = broker.address.username
    if username is None and broker.cert_file:
        advice = "Check that it knows this certificate, and allows the client id (client_id)."
    elif username is None:
        advice = "It wants a username and a password: set username, or write USER@HOST in the URL."
    elif broker.password() is None:
        advice = f"No password was given for {username!r}: set password_file or {PASSWORD_VARIABLE}."
    else:
        advice = f"Check the username {username!r} and its password."
    return BrokerError(f"{broker} refused the login: {reason}. {advice}", permanent=True)
