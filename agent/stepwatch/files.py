"""Finds the files that ship with stepwatch, and writes the files that a user asks for."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from stepwatch.errors import InputError

NOT_TEXT = (".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".gz", ".zip")


def bundled(name: str) -> Path:
    """A path under `configs/` or `systemd/`: inside the package in a wheel, at the root of a checkout."""
    package = Path(__file__).parent
    in_wheel = package / "bundled"
    return (in_wheel if in_wheel.is_dir() else package.parents[1]) / name


def refuse_misnaming(path: Path | None, ending: str) -> None:
    """Text of the format that `ending` stands for must not go under a name that promises another."""
    if path is not None and path.suffix.lower() in NOT_TEXT:
        raise InputError(f"{path} would hold plain text, not {path.suffix}. Name a {ending} file.")


@contextmanager
def replacing(path: Path | None) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole, or else standard output."""
    if path is None:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    # A pipe or a device is written to, never replaced; nor is the file that /dev/stdout may lead to.
    if path.parent.as_posix() in ("/dev", "/dev/fd") or (path.exists() and not path.is_file()):
        with path.open("ab") as out:
            yield out
        return
    target = path.resolve()
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        out = partial.open("wb")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Check its folder.") from None
    try:
        with out:
            yield out
            out.flush()
            os.fsync(out.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
