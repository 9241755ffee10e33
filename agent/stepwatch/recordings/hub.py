"""Finds a recording on this machine, fetching it first if it is named by a Hugging Face Hub id."""

import json
import logging
import os
import re
from contextlib import suppress
from pathlib import Path

from stepwatch.errors import InputError

log = logging.getLogger(__name__)

HUB_ID = re.compile(r"[A-Za-z0-9][\w.-]*/\w[\w.-]*")
FILE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".parquet", ".xlsx", ".xlsm", ".gz", ".zip")
BAG_ENDINGS = (".bag", ".db3", ".mcap")
WITHOUT_VIDEOS = ["meta/*", "data/*"]
# LeRobot loads the tag of its format's version, which `main` may have left behind.
REVISIONS = ("v3.0", "v2.1", "v2.0", "main")


def is_lerobot(path: Path) -> bool:
    """Whether a path is the root of a LeRobot data set."""
    return (path / "meta" / "info.json").is_file()


def locate(name: str | Path) -> Path:
    """The file or folder that `name` stands for. What could be a mistyped path is never sent to the Hub."""
    path = Path(name)
    if path.exists():
        return path
    if not HUB_ID.fullmatch(str(name)) or path.suffix.lower() in FILE_ENDINGS + BAG_ENDINGS:
        raise InputError(f"{name} does not exist. Check the path.")
    hugging_face = os.environ.get("HF_HOME") or Path(
        os.environ.get("XDG_CACHE_HOME", "~/.cache"), "huggingface"
    )
    home = Path(os.environ.get("HF_LEROBOT_HOME") or Path(hugging_face, "lerobot")).expanduser()
    # What was recorded on this machine lies in LeRobot's own folder, and may never have been pushed.
    found = home / path if _has_frames(home / path) else None
    cached = _snapshots(home / "hub", str(name))
    if found is None and cached and _is_whole(cached[0]):
        found = cached[0]
    if found is None:
        try:
            if path.parent.exists():
                raise InputError(
                    f"{name} does not exist. Check the path; for a Hub id, work in another folder."
                )
            return _download(str(name), home / "hub")
        except InputError:
            shared = Path(os.environ.get("HF_HUB_CACHE") or Path(hugging_face, "hub")).expanduser()
            found = next(iter(cached + _snapshots(shared, str(name))), None)
            if found is None:
                raise
    log.info("Reading %s from %s.", name, found)
    return found


def _has_frames(folder: Path) -> bool:
    return is_lerobot(folder) and (folder / "data").is_dir()


def _snapshots(cache: Path, name: str) -> list[Path]:
    """The copies of a data set in a cache of the Hub's client: by revision, and then the newest first."""
    repository = cache / f"datasets--{name.replace('/', '--')}"
    references = (repository / "refs" / revision for revision in REVISIONS)
    named = [repository / "snapshots" / ref.read_text().strip() for ref in references if ref.is_file()]
    others = sorted(repository.glob("snapshots/*"), key=lambda folder: -folder.stat().st_mtime)
    return [folder for folder in named + others if _has_frames(folder)]


def _is_whole(folder: Path) -> bool:
    """LeRobot fetches only the episodes that it is asked for."""
    from stepwatch.recordings.parquet import opened

    frames = 0
    with suppress(ValueError, TypeError, AttributeError):
        for path in (folder / "data").rglob("*.parquet"):
            with opened(str(path), path) as file:
                frames += file.metadata.num_rows
        return bool(frames >= json.loads((folder / "meta" / "info.json").read_bytes()).get("total_frames", 1))
    return False


def _download(name: str, cache: Path) -> Path:
    try:
        from huggingface_hub import snapshot_download
    except ModuleNotFoundError:
        raise InputError(
            f"{name} does not exist. Check the path. A Hub id needs the lerobot extra: "
            "in stepwatch's checkout, run: pip install '.[lerobot]'"
        ) from None
    for revision in REVISIONS:
        try:
            folder = Path(
                snapshot_download(
                    name,
                    repo_type="dataset",
                    revision=revision,
                    cache_dir=cache,
                    allow_patterns=WITHOUT_VIDEOS,
                )
            )
            break
        except Exception as error:  # the Hub's client has moved its errors, and changed its HTTP library
            if type(error).__name__ == "RevisionNotFoundError" and revision != REVISIONS[-1]:
                continue
            cause = str(error).strip().partition("\n")[0]
            raise InputError(
                f"{name} is not a path, and the Hub did not give it ({cause}). "
                "Check the name and the network; for a private data set, run: hf auth login"
            ) from None
    if not is_lerobot(folder):
        raise InputError(f"{name} on the Hub has no meta/info.json. Name a LeRobot data set.")
    log.info("Reading %s at %s.", name, revision)
    return folder
