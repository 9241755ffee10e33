"""The state folder: records in a journal, written in groups that reach the disk whole or not at all.

A later record replaces an earlier one of the same kind and name. When the journal has grown long, the next
is begun, and once all that is still needed has been written there, the long one becomes the `spare`.
"""

import logging
import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from io import BufferedIOBase
from itertools import chain, count, islice
from pathlib import Path

from stepwatch.errors import InputError
from stepwatch.service import journal
from stepwatch.service.database import FORMAT, Database
from stepwatch.service.journal import Record

__all__ = ["Record", "Store"]

log = logging.getLogger(__name__)

STATE_FILE, LOCK_FILE, SPARE_FILE = "state.sqlite", "lock", "spare"
LOCKED_BYTE = 1 << 30
JOURNAL_FILE = re.compile(r"journal-(\d+)-([0-9a-f]{8})")  # its number and its salt
# A journal grows by this much, or by as much as it began with if that is more. That bounds both the share
# of the writes that goes on copying, and the samples to be gone through again after a crash.
GROWTH_BYTES = 4 << 20
RECORDS_AN_ENTRY = 128  # in a rewrite, so that a fleet is never in memory twice
STANDS_ALONE = "anew"  # the kind of record that voids the journals before its own


class Store:
    """Holds the folder's lock until it is closed. The first thing to store is a `rewrite`.

    A write that fails is reported and never raised. The folder is then `behind`: it still holds the last
    group that was stored, and needs `rewrite` to catch up.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.behind = True
        self.problem: str | None = None  # why nothing can be stored at present
        self.damage: str | None = None  # what became of the last damaged files
        self._lock = _lock(folder)
        self._database = Database(folder / STATE_FILE)
        self._format: int | None = None  # as the database gave it
        self._latest: dict[tuple[str, str], int] | None = None  # the place of each record that counts
        self._distrusted = False
        self._file: BufferedIOBase | None = None
        self._salt = self._long_from = 0
        self._writer = ThreadPoolExecutor(1, "stepwatch-disk")
        self._writing: Future[None] | None = None

    def close(self) -> None:
        self._writer.shutdown()
        self._close_file()
        self._lock.close()

    @property
    def busy(self) -> bool:
        """Whether the last group is still on its way to the disk."""
        if self._writing and self._writing.done():
            self.wait()
        return self._writing is not None

    @property
    def long(self) -> bool:
        """Whether it is time to begin the next journal. Do not ask while `busy`."""
        return self._file is not None and 0 < self._long_from <= self._file.tell()

    def __iter__(self) -> Iterator[tuple[str, str, bytes]]:
        """Every record that counts and is intact, oldest first. Damaged files are set aside by `rewrite`."""
        if self._latest is None:
            self._latest = {}
            for place, (kind, name, data) in enumerate(self._history()):
                if kind == STANDS_ALONE:
                    self._latest.clear()
                elif kind == "format":
                    self._check_format(data)
                else:
                    self._latest[kind, name] = place
        for place, (kind, name, data) in enumerate(self._history()):
            if data is not None and self._latest.get((kind, name)) == place:
                yield kind, name, data

    def distrust(self) -> None:
        """Have the next `rewrite` keep the present files under other names."""
        self._distrusted = self.behind = True

    def write(self, records: list[Record], then: Callable[[], object], *, begins: bool, ends: bool) -> None:
        """Store a group in the background, and `then` say so from there.

        One that `begins` is the first of a new journal. With one that `ends`, that holds all that counts.
        """
        self.wait()
        self._writing = self._writer.submit(self._write, records, begins, ends)
        self._writing.add_done_callback(lambda _: then())

    def wait(self) -> None:
        writing, self._writing = self._writing, None
        if writing:
            writing.result()

    def rewrite(self, records: Iterable[Record]) -> None:
        """Store these records in place of all others, and wait for the disk."""
        self.wait()
        self._latest, rest = None, chain([(STANDS_ALONE, "", b"")], records)
        with self._reporting():
            self._begin(iter(lambda: list(islice(rest, RECORDS_AN_ENTRY)), []))
            if self._distrusted or self._database.damaged:
                self._set_aside()
            if self._format != FORMAT:
                self._database.replace()
                self._format = FORMAT
            self._retire()
            if self.problem:
                log.warning("%s is being written again, and has caught up.", self.folder)
            self.behind, self.problem = False, None

    def _history(self) -> Iterator[Record]:
        """A database of format 1 counts until it is replaced, since an upgrade may have been cut short."""
        try:
            for record in self._database.read():
                if record[0] == "format":
                    self._format = int(record[2])
                yield record
            for _, salt, path in self._journals() if self._format != 1 else ():
                for entry in journal.entries(path, salt):
                    self._distrusted |= entry.after_damage
                    yield from entry.records
        except OSError as error:
            raise InputError(f"cannot read {self.folder}: {error}. Check its owner and disk.") from None

    def _check_format(self, version: bytes | None) -> None:
        if (found := int(version or 0)) > FORMAT:
            raise InputError(
                f"{self.folder} was written by a newer stepwatch (format {found}). "
                "Upgrade stepwatch, or give it another state folder."
            )

    def _journals(self) -> list[tuple[int, int, Path]]:
        names = (JOURNAL_FILE.fullmatch(path.name) for path in self.folder.iterdir())
        return sorted((int(name[1]), int(name[2], 16), self.folder / name[0]) for name in names if name)

    def _write(self, records: list[Record], begins: bool, ends: bool) -> None:
        with self._reporting():
            if begins:
                self._begin([records])
            else:
                assert self._file is not None
                journal.append(self._file, self._salt, records)
                journal.sync(self._file)
            if ends:
                self._retire()

    def _begin(self, groups: Iterable[list[Record]]) -> None:
        """Write over the spare, and name it as the next journal once all of this is on the disk."""
        self._close_file()
        spare, self._salt, self._long_from = self.folder / SPARE_FILE, int.from_bytes(os.urandom(4)), 0
        spare.touch()
        with spare.open("r+b") as file:
            for records in groups:
                journal.append(file, self._salt, records, followed=True)
            journal.append(file, self._salt, [("format", "", b"%d" % FORMAT)])
            journal.sync(file)
            end = file.tell()
        number = max((number for number, _, _ in self._journals()), default=0) + 1
        self._file = spare.rename(self.folder / f"journal-{number}-{self._salt:08x}").open("r+b")
        self._file.seek(end)
        journal.uncache(self._file)
        journal.sync_folder(self.folder)

    def _retire(self) -> None:
        assert self._file is not None
        for _, _, path in self._journals()[:-1]:
            path.replace(self.folder / SPARE_FILE)
            journal.sync_folder(self.folder)  # or a power cut could bring the name back to a file in new use
        self._long_from = self._file.tell() + max(self._file.tell(), GROWTH_BYTES)

    def _set_aside(self) -> None:
        files = [path for _, _, path in self._journals()[:-1]] if self._distrusted else []
        if self._database.damaged or self._format == 1:
            files += [path for path in self._database.files if path.exists()]
            self._format = None
        stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        kept = next(it for n in count(1) if not (it := self.folder / f"damaged-{stamp}-{n}").exists())
        kept.mkdir()
        for path in files:
            path.rename(kept / path.name)
        self._distrusted = self._database.damaged = False
        self.damage = (
            f"the state in {self.folder} was damaged, and is kept as {kept.name}. "
            "Units lost with it start afresh."
        )
        log.error("%s", self.damage)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        """After a failed sync nobody knows what the file holds, so it is never written to again."""
        try:
            yield
        except OSError as error:
            self._close_file()
            problem = (
                f"cannot write to {self.folder}: {error.strerror or error}. "
                "Check the disk's free space and permissions. "
                "The agent goes on from memory, and a restart would lose what it has seen meanwhile."
            )
            if not self.problem:
                log.error("%s", problem)
            self.behind, self.problem = True, problem

    def _close_file(self) -> None:
        file, self._file = self._file, None
        if file:
            with suppress(OSError):
                file.close()


def _lock(folder: Path) -> BufferedIOBase:
    """The lock ends with the process. It is on the byte that SQLite locks, as format 1 used that."""
    try:
        new = [path for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        for path in new:
            journal.sync_folder(path.parent)
        lock = (folder / LOCK_FILE).open("ab")
    except OSError as error:
        raise InputError(
            f"cannot keep state in {folder}: {error.strerror}. Give a folder to write in."
        ) from None
    try:
        lock.seek(LOCKED_BYTE)
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            os.lockf(lock.fileno(), os.F_TLOCK, 1)
    except OSError as error:
        lock.close()
        if isinstance(error, BlockingIOError | PermissionError):
            raise InputError(f"another agent is using {folder}. Give each its own state folder.") from None
        raise InputError(f"cannot lock {folder}: {error.strerror}. Give a folder on a local disk.") from None
    return lock
