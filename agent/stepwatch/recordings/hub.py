"""Finds a recording on this machine, fetching it first if it is named by a Hugging Face Hub id."""

import logging
import os
import re
from pathlib import Path

from stepwatch.errors import InputError

log = logging.getLogger(__name__)

HUB_ID = re.compile(r"[A-Za-z0-9][\w.-]*/\w[\w.-]*")
FILE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".parquet", ".xlsx", ".xlsm", ".gz", ".zip")
WITHOUT_VIDEOS = ["meta/*", "data/*"]


def is_lerobot(path: Path) -> bool:
    """Whether a path is the root of a LeRobot data set."""
    return (path / "meta" / "info.json").is_file()


def locate(name: str | Path) -> Path:
    """The file or folder that `name` stands for. What could be a mistyped path is never sent to the Hub."""
    path = Path(name)
    if path.exists():
        return path
    if not HUB_ID.fullmatch(str(name)) or path.suffix.lower() in FILE_ENDINGS:
        raise InputError(f"{name} does not exist. Check the path.")
    # What was recorded on this machine lies in LeRobot's own folder, and may never have been pushed.
    cache = Path(os.environ.get("XDG_CACHE_HOME", "~/.cache"))
    home = os.environ.get("HF_LEROBOT_HOME") or Path(
        os.environ.get("HF_HOME", cache / "huggingface"), "lerobot"
    )
    recorded = Path(home).expanduser() / path
    if is_lerobot(recorded) and (recorded / "data").is_dir():
        log.info("Reading %s from %s.", name, recorded)
        return recorded
    if path.parent.exists():
        raise InputError(f"{name} does not exist. Check the path; for a Hub id, work in another folder.")
    return _download(str(name))


def _download(name: str) -> Path:
    try:
        from huggingface_hub import snapshot_download
    except ModuleNotFoundError:
        raise InputError(
            f"{name} does not exist. Check the path. A Hub id needs the lerobot extra: "
            "in stepwatch's checkout, run: pip install '.[lerobot]'"
        ) from None
    try:
        folder = Path(snapshot_download(name, repo_type="dataset", allow_patterns=WITHOUT_VIDEOS))
    except Exception as error:  # the Hub's client has changed its HTTP library, and with it its errors
        cause = str(error).strip().partition("\n")[0]
        raise InputError(
            f"{name} is not a path, and the Hub did not give it ({cause}). "
            "Check the name and the network; for a private data set, run: hf auth login"
        ) from None
    if not is_lerobot(folder):
        raise InputError(f"{name} on the Hub has no meta/info.json. Name a LeRobot data set.")
    return folder
