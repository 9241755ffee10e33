"""Where the broker is, and how to prove to it who we are."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple, Self
from urllib.parse import parse_qsl, unquote, urlsplit

from msgspec import Meta, Struct
from typer import Option

from stepwatch.errors import InputError

PORT_OF_SCHEME = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
MQTT_VERSIONS = ("5", "3.1.1")
MAX_NAME_BYTES = 255  # of a client id or an ALPN protocol
PASSWORD_VARIABLE = "STEPWATCH_PASSWORD"
PASSWORD_CREDENTIAL = "password"

BROKER_HELP = (
    "mqtt://, mqtts://, ws:// or wss://[USER@]HOST[:PORT]. "
    "Add ?ca_file=FILE, cert_file, key_file, password_file, client_id, alpn or mqtt_version, joined by &."
)
BrokerFlag = Annotated[str, Option("--broker", metavar="URL", help=BROKER_HELP)]


class BrokerError(InputError):
    """Why the broker cannot be used. An outage passes by itself; a `permanent` failure needs a person."""

    def __init__(self, message: str, *, permanent: bool = False) -> None:
        super().__init__(message)
        self.permanent = permanent


class Address(NamedTuple):
    """The parts of a broker's URL."""

    host: str
    port: int
    username: str | None
    tls: bool
    websocket_path: str | None


class Broker(Struct, frozen=True, forbid_unknown_fields=True):
    """The `broker` section of the settings. It never holds the password, so it is safe to show."""

    FILES: ClassVar = ("password_file", "ca_file", "cert_file", "key_file")
    IN_QUERY: ClassVar = (*FILES, "client_id", "alpn", "mqtt_version")

    url: str
    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    keepalive: Annotated[int, Meta(ge=1, le=65535)] = 30  # seconds
    client_id: str | None = None
    alpn: str | None = None
    mqtt_version: str | None = None  # unset, 5 is tried first

    def __post_init__(self) -> None:
        address = self.address
        if not address.tls and (self.ca_file or self.cert_file or self.key_file):
            raise InputError(
                f"certificates are set, but {self.url} is not encrypted. Use mqtts:// or wss://."
            )
        if self.key_file and not self.cert_file:
            raise InputError("key_file is set without cert_file. Name the client certificate too.")
        if self.password_file and not address.username:
            raise InputError("password_file is set without a username. Set one, as in mqtts://USER@HOST.")
        if self.mqtt_version not in (None, *MQTT_VERSIONS):
            raise InputError(f"mqtt_version is {self.mqtt_version!r}. Write 5 or 3.1.1, or leave it out.")
        for key, name in (("client_id", self.client_id), ("alpn", self.alpn)):
            if name is not None and not (name.isprintable() and 0 < len(name.encode()) <= MAX_NAME_BYTES):
                raise InputError(f"{key} must be 1 to {MAX_NAME_BYTES} printable characters, or be left out.")
        if self.alpn and not (address.tls and self.alpn.isascii()):
            raise InputError("alpn names a protocol inside TLS, in ASCII. Use it with mqtts:// or wss://.")

    def __str__(self) -> str:
        return self.url

    @classmethod
    def from_url(cls, text: str) -> Self:
        """Read a `--broker` flag, whose query may hold what settings give as keys."""
        _refuse_password(text)
        url, _, query = text.partition("?")
        keys: dict[str, Any] = dict(parse_qsl(query.replace("+", "%2B"), keep_blank_values=True))
        if not keys.keys() <= set(cls.IN_QUERY):
            raise InputError(f"after its '?', a broker's URL takes only {', '.join(cls.IN_QUERY)}.")
        return cls(url, **keys)

    @property
    def has_login(self) -> bool:
        return bool(self.address.username or self.cert_file)

    @property
    def address(self) -> Address:
        _refuse_password(self.url)
        advice = "Write mqtt://HOST:PORT, or mqtts://, ws:// or wss://."
        try:
            parts = urlsplit(self.url)
            port = parts.port
            (parts.hostname or "").encode("idna")
        except ValueError:
            raise InputError(f"the broker's URL has a bad host or port. {advice}") from None
        if parts.query:
            raise InputError(
                "the broker's url takes no '?'. Set password_file and the like as keys beside it."
            )
        websocket = parts.scheme in ("ws", "wss")
        stray_path = parts.path.strip("/") and not websocket
        if parts.scheme not in PORT_OF_SCHEME or not parts.hostname or port == 0 or stray_path:
            raise InputError(f"{self.url!r} is not a broker's URL. {advice}")
        return Address(
            host=parts.hostname,
            port=port or PORT_OF_SCHEME[parts.scheme],
            username=self.username or unquote(parts.username or "") or None,
            tls=parts.scheme in ("mqtts", "wss"),
            websocket_path=(parts.path or "/mqtt") if websocket else None,
        )

    def password(self) -> str | None:
        """From the file, the environment or systemd, in that order. Read anew, so that it can be rotated."""
        if self.password_file:
            return _read_password(Path(self.password_file))
        if password := os.environ.get(PASSWORD_VARIABLE):
            return password
        credentials = os.environ.get("CREDENTIALS_DIRECTORY")
        if credentials and (path := Path(credentials, PASSWORD_CREDENTIAL)).exists():
            return _read_password(path)
        return None


def _refuse_password(url: str) -> None:
    """Looks at the raw text, because a password with '/', '?' or '#' in it confuses a URL parser."""
    before_keys = re.split(f"(?:{'|'.join(Broker.IN_QUERY)})=", url.split("://", 1)[-1])[0]
    before_host, at, _ = before_keys.rpartition("@")
    if at and ":" in before_host:
        raise InputError(
            "a password in the broker's URL would show in process lists and logs. "
            f"Put it in a password_file or in {PASSWORD_VARIABLE}."
        )


def _read_password(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeDecodeError) as error:
        reason = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise BrokerError(f"cannot read the password from {path}: {reason}.", permanent=True) from None
