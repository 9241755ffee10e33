"""Writes a model folder so that no interruption leaves it half-written."""

import ctypes
import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path

from stepwatch.errors import InputError
from stepwatch.model.folder import ENCODER, MANIFEST, TRACKER

CHECKPOINT, REPORT = "checkpoint.pt", "report.html"
OURS = {MANIFEST, ENCODER, TRACKER, CHECKPOINT, REPORT}
AT_WORKING_FOLDER, EXCHANGE = -100, 2  # AT_FDCWD and RENAME_EXCHANGE, for Linux's renameat2


def check_destination(folder: Path) -> None:
    """Refuse, before any work is done, a place where a model cannot or should not go."""
    folder = folder.resolve()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give -o the name of a folder.")
    held = {path.name for path in folder.iterdir()} if folder.exists() else set()
    if held and ENCODER not in held and not {MANIFEST, CHECKPOINT} <= held:
        raise InputError(f"{folder} holds other files, and no model. Give -o a new or an empty folder.")
    if Path.cwd().is_relative_to(folder) or os.path.ismount(folder):
        raise InputError(
            f"{folder} is the current folder, above it, or a mount point, so it cannot be replaced in one "
            "step. Give -o a folder inside it."
        )
    parent = next(parent for parent in folder.parents if parent.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK | os.X_OK):
        raise InputError(f"cannot write in {parent}. Give -o another place, or change its permissions.")


def write_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    """Build the folder beside its place, then swap it in. Files of the user's own are carried over."""
    check_destination(folder)
    folder = folder.resolve()
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{folder.name}.", dir=folder.parent) as scratch:
        staged = Path(scratch, "new")
        if folder.exists():
            shutil.copytree(
                folder, staged, symlinks=True, ignore=lambda at, _: OURS if Path(at) == folder else ()
            )
        staged.mkdir(exist_ok=True)
        for name, content in files.items():
            with (staged / name).open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        if not folder.exists():
            staged.rename(folder)
        elif not _exchanged(staged, folder):
            _replace_in_two_steps(staged, folder, Path(scratch, "old"))


def _exchanged(first: Path, second: Path) -> bool:
    """Swap two folders in one step, where the system and the file system can."""
    swap = getattr(ctypes.CDLL(None), "renameat2", None) if os.name == "posix" else None
    arguments = AT_WORKING_FOLDER, bytes(first), AT_WORKING_FOLDER, bytes(second), EXCHANGE
    return swap is not None and swap(*arguments) == 0


def _replace_in_two_steps(staged: Path, folder: Path, aside: Path) -> None:
    try:
        folder.rename(aside)
        staged.rename(folder)
    finally:
        if not folder.exists():
            aside.rename(folder)
