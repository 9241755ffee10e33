"""`stepwatch init`: write the two files that a deployment starts from."""

import logging
import re
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from stepwatch.errors import InputError
from stepwatch.files import bundled

log = logging.getLogger(__name__)

SETTINGS, SERVICE = "agent.yaml", "stepwatch.service"
USUAL_PYTHON, USUAL_FOLDER = "/opt/stepwatch/bin/python", "/etc/stepwatch"
HIDDEN_FROM_SERVICE = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")


def init(
    folder: Annotated[Path, typer.Argument(metavar="[FOLDER]", help="Such as /etc/stepwatch.")] = Path(),
) -> None:
    """Write commented settings and a systemd unit. A file that is already there is left alone."""
    folder = folder.absolute()
    texts = {SETTINGS: bundled(f"configs/{SETTINGS}").read_text("utf-8"), SERVICE: _service(folder)}
    folder.mkdir(parents=True, exist_ok=True)
    written = [name for name, text in texts.items() if _create(folder / name, text)]
    if not written:
        raise InputError(
            f"{folder} already has {SETTINGS} and {SERVICE}. Move them away, or name another folder."
        )
    for name in texts:
        print(f"{'wrote' if name in written else 'kept '} {folder / name}")
    settings, service = (shlex.quote(str(folder / name)) for name in (SETTINGS, SERVICE))
    print(
        "\nSet the broker, the model and the topic in the settings. Then:\n"
        f"  stepwatch check --config {settings}\n"
        f"  sudo systemctl enable --now {service}"
    )
    needed = {folder.resolve(), Path(sys.prefix).resolve(), Path(sys.base_prefix).resolve()}
    if hidden := sorted(str(path) for path in needed if any(map(path.is_relative_to, HIDDEN_FROM_SERVICE))):
        log.warning(
            "\nThe service is sandboxed, and will not see %s. For systemd, install into /opt/stepwatch "
            "with the system's Python, and run `stepwatch init %s` from there.",
            " or ".join(hidden),
            USUAL_FOLDER,
        )


def _service(folder: Path) -> str:
    """The bundled unit, pointed at this Python and this folder."""
    if not str(folder).isprintable():
        raise InputError(f"systemd cannot use the folder {str(folder)!r}. Choose a plainer name.")
    changes = {
        USUAL_PYTHON: _word(sys.executable),
        f"{USUAL_FOLDER}/{SETTINGS}": _word(str(folder / SETTINGS).replace("$", "$$")),
    }
    service = bundled(f"systemd/{SERVICE}").read_text("utf-8")
    return re.sub("|".join(map(re.escape, changes)), lambda found: changes[found[0]], service)


def _word(text: str) -> str:
    """One argument on a unit's command line, where % begins a specifier."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")
    return f'"{escaped}"' if re.search(r"""[\s'"\\]""", text) else escaped


def _create(path: Path, text: str) -> bool:
    try:
        file = path.open("x", encoding="utf-8")
    except FileExistsError:
        return False
    try:
        with file:
            file.write(text)
    except BaseException:
        path.unlink()  # or the next `init` would keep half a file
        raise
    return True
