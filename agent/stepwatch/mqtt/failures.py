"""Turns what went wrong in a handshake into an error that names the cause and the fix."""

import socket
import ssl

from paho.mqtt.client import WebsocketConnectionError

from stepwatch.mqtt.broker import PASSWORD_VARIABLE, Broker, BrokerError

BAD_LOGIN = ("Bad user name or password", "Not authorized")
PASSING_REFUSALS = ("Server unavailable", "Server busy", "Quota exceeded", "Connection rate exceeded")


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
    else:
        advice = "Check whether this port needs mqtts://, ws:// or wss://."
    return NoAnswerError(f"{broker} gave no answer in MQTT. {advice}")


def refused(broker: Broker, reason: str) -> BrokerError:
    if reason == "Unsupported protocol version":
        return VersionError(f"{broker} speaks neither MQTT 5 nor 3.1.1.", permanent=True)
    if reason not in BAD_LOGIN:
        return BrokerError(
            f"{broker} refused the connection: {reason}.", permanent=reason not in PASSING_REFUSALS
        )
    username = broker.address.username
    if username is None:
        advice = "It wants a username and a password: set username, or write USER@HOST in the URL."
    elif broker.password() is None:
        advice = f"No password was given for {username!r}: set password_file or {PASSWORD_VARIABLE}."
    else:
        advice = f"Check the username {username!r} and its password."
    return BrokerError(f"{broker} refused the login: {reason}. {advice}", permanent=True)
