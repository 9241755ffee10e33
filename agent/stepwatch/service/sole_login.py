"""A note in the state folder: at this broker, a second connection with the agent's login ends the first.

The agent finds that out as it starts, when it does no harm. `check` could find out only by doing the harm.
"""

from contextlib import suppress
from pathlib import Path

from stepwatch.mqtt.broker import Broker

NOTE_FILE = "sole-login"


def note_sole_login(folder: Path, broker: Broker, sole: bool) -> None:
    with suppress(OSError):  # the store reports a disk that fails
        if sole:
            (folder / NOTE_FILE).write_bytes(_login(broker))
        else:
            (folder / NOTE_FILE).unlink(missing_ok=True)


def is_sole_login(folder: Path | None, broker: Broker) -> bool:
    try:
        return folder is not None and (folder / NOTE_FILE).read_bytes() == _login(broker)
    except OSError:
        return False


def _login(broker: Broker) -> bytes:
    address = broker.address
    certificate = Path(broker.cert_file).name if broker.cert_file else ""
    return f"{address.host}:{address.port} {address.username or ''} {certificate}\n".encode()
