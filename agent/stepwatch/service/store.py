"""The state folder: records in SQLite, written in groups that are stored whole or not at all."""

import logging
import os
import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, count
from pathlib import Path
from typing import Literal
from zlib import crc32

from stepwatch.errors import InputError

log = logging.getLogger(__name__)

FORMAT = 1
STATE_FILE, LOCK_FILE = "state.sqlite", "lock"
# A unit takes about a page. With SQLite's defaults, a fleet of a thousand would not fit the cache, and each
# round of its samples would be written twice: to the log, and from there to the file.
CACHE_KIB, CHECKPOINT_PAGES = 6000, 4000
KEPT_LOG_BYTES = 24 << 20
SCHEMA = """CREATE TABLE IF NOT EXISTS records (
    kind TEXT NOT NULL, name TEXT NOT NULL, checksum INTEGER NOT NULL, data BLOB NOT NULL, UNIQUE (kind, name)
)"""
UPSERT = """INSERT INTO records VALUES (?, ?, ?, ?)
    ON CONFLICT (kind, name) DO UPDATE SET checksum = excluded.checksum, data = excluded.data"""
# SQLITE_ERROR is what a damaged schema gives: "no such table", "unsupported file format".
DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)

RecordKind = Literal["format", "unit", "event", "session"]
Record = tuple[RecordKind, str, bytes | None]  # kind, name, data; None deletes


class Store:
    """Holds the folder's lock until it is closed.

    A write that fails is reported and never raised. The file is then `behind`: it still holds the last
    group that was stored, and needs `rewrite` to catch up.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / STATE_FILE
        self.behind = not self.path.exists()
        self.problem: str | None = None  # why nothing can be stored at present
        self.damage: str | None = None  # what became of the last damaged file
        self._database: sqlite3.Connection | None = None
        self._damaged = False
        self._lock = _lock(folder)

    def close(self) -> None:
        self._disconnect()
        self._lock.close()

    def read(self) -> Iterator[tuple[str, str, bytes]]:
        """Every record that is intact. If any is not, the next `rewrite` sets the file aside."""
        if self.behind:
            return
        try:
            database = self._connect()
            if database.execute("SELECT count(*) FROM sqlite_master").fetchone() == (0,):
                self.behind = True
                return
            for kind, name, data in self._intact(database):
                if kind != "format":
                    yield kind, name, data
                elif int(data) > FORMAT:
                    raise InputError(
                        f"{self.path} was written by a newer stepwatch (format {int(data)}). "
                        "Upgrade stepwatch, or give it another state folder."
                    )
            if database.execute("PRAGMA integrity_check(1)").fetchone() != (b"ok",):
                self.distrust()
        except (sqlite3.Error, UnicodeDecodeError) as error:  # SQLite's message may quote damaged bytes
            if not _is_damage(error):
                raise InputError(f"cannot read {self.path}: {error}. Check its owner and disk.") from None
            self.distrust()

    def distrust(self) -> None:
        """Have the next `rewrite` keep the file under another name, and begin a new one."""
        self._damaged = self.behind = True

    def write(self, records: Iterable[Record]) -> None:
        """Store what has changed since the last write."""
        self._commit(records, anew=False)

    def rewrite(self, records: Iterable[Record]) -> None:
        """Store these records in place of all others."""
        # The version is the first record. In SQLite's header, no checksum would tell it from damage.
        version: Record = "format", "", b"%d" % FORMAT
        self._commit(chain([version], records), anew=True)

    def _commit(self, records: Iterable[Record], anew: bool) -> None:
        deleted: list[tuple[str, str]] = []

        def rows() -> Iterator[tuple[str, str, int, bytes]]:
            for kind, name, data in records:
                if data is None:
                    deleted.append((kind, name))
                else:
                    yield kind, name, crc32(data, crc32(f"{kind}/{name}".encode())), data

        try:
            if self._damaged:
                self._set_aside()
            with self._connect() as database:
                database.execute("BEGIN")
                if anew:
                    database.execute(SCHEMA)
                    database.execute("DELETE FROM records")
                database.executemany(UPSERT, rows())
                if deleted:
                    database.executemany("DELETE FROM records WHERE kind = ? AND name = ?", deleted)
        except (sqlite3.Error, OSError) as error:
            self._fail(error)
            return
        if self.problem:
            log.warning("%s is being written again, and has caught up.", self.path)
        self.behind, self.problem = False, None

    def _fail(self, error: sqlite3.Error | OSError) -> None:
        self._disconnect()
        # A damaged header can make a file read-only that its permissions leave writable.
        writable = os.access(self.path, os.W_OK) and os.access(self.path.parent, os.W_OK)
        self._damaged |= _is_damage(error) or (writable and _code_of(error) == sqlite3.SQLITE_READONLY)
        problem = (
            f"cannot write {self.path}: {error}. Check the disk's free space and permissions. "
            "The agent goes on from memory, and a restart would lose what it has seen meanwhile."
        )
        if not self.problem:
            log.error("%s", problem)
        self.behind, self.problem = True, problem

    def _intact(self, database: sqlite3.Connection) -> Iterator[tuple[str, str, bytes]]:
        for kind, name, checksum, data in database.execute("SELECT kind, name, checksum, data FROM records"):
            typed = all(isinstance(value, bytes) for value in (kind, name, data))
            if typed and checksum == crc32(data, crc32(kind + b"/" + name)):
                yield kind.decode(), name.decode(), data
            else:
                self.distrust()

    def _connect(self) -> sqlite3.Connection:
        if self._database is None:
            self._database = database = sqlite3.connect(self.path, timeout=0, isolation_level=None)
            database.text_factory = bytes  # a damaged name need not be UTF-8
            # Exclusive use needs no shared-memory file, so the state can be read even on a full disk.
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            database.execute("PRAGMA journal_mode = WAL")
            # A commit then outlives the process without waiting for the disk. Power loss may undo the latest.
            database.execute("PRAGMA synchronous = NORMAL")
            database.execute(f"PRAGMA cache_size = -{CACHE_KIB}")
            database.execute(f"PRAGMA wal_autocheckpoint = {CHECKPOINT_PAGES}")
            database.execute(f"PRAGMA journal_size_limit = {KEPT_LOG_BYTES}")
        return self._database

    def _disconnect(self) -> None:
        if self._database is not None:
            with suppress(sqlite3.Error):
                self._database.close()
            self._database = None

    def _set_aside(self) -> None:
        self._disconnect()
        stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        names = (self.path.with_name(f"damaged-{stamp}-{number}.sqlite") for number in count(1))
        kept = next(name for name in names if not name.exists())
        for suffix in ("-wal", ""):
            with suppress(FileNotFoundError):
                Path(f"{self.path}{suffix}").rename(f"{kept}{suffix}")
        self._damaged = False
        self.damage = f"{self.path} was damaged, and is kept as {kept.name}. Units lost with it start afresh."
        log.error("%s", self.damage)


def _code_of(error: Exception) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF  # the higher bits only refine it


def _is_damage(error: Exception) -> bool:
    return _code_of(error) in DAMAGE or isinstance(error, UnicodeDecodeError)


def _lock(folder: Path) -> sqlite3.Connection:
    """An open transaction on an empty file: it works on every system, and ends with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = sqlite3.connect(folder / LOCK_FILE, timeout=0, isolation_level=None)
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except (OSError, sqlite3.Error) as error:
        if _code_of(error) == sqlite3.SQLITE_BUSY:
            raise InputError(f"another agent is using {folder}. Give each its own state folder.") from None
        reason = error.strerror if isinstance(error, OSError) else f"{LOCK_FILE}: {error}"
        raise InputError(f"cannot keep state in {folder}: {reason}. Give a folder to write in.") from None
    return lock
