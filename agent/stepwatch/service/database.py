"""`state.sqlite`. In format 1 it holds the whole state. In later ones it says only which format that is.

Each release looks here first, so an older one refuses a newer folder instead of starting afresh beside it.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from zlib import crc32

from stepwatch.errors import InputError
from stepwatch.service.journal import sync, sync_folder

SCHEMA = """CREATE TABLE records (
    kind TEXT NOT NULL, name TEXT NOT NULL, checksum INTEGER NOT NULL, data BLOB NOT NULL, UNIQUE (kind, name)
)"""
# SQLITE_ERROR is what a damaged schema gives: "no such table", "unsupported file format".
DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class Database:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.files = path, Path(f"{path}-wal")
        self.damaged = False

    def read(self) -> Iterator[tuple[str, str, bytes]]:
        """Every record that is intact. The format is the first."""
        if not self.path.exists():
            return
        try:
            with closing(sqlite3.connect(self.path, timeout=0, isolation_level=None)) as database:
                database.text_factory = bytes  # a damaged name need not be UTF-8
                # Exclusive use needs no shared-memory file, so the state can be read even on a full disk.
                database.execute("PRAGMA locking_mode = EXCLUSIVE")
                if database.execute("SELECT count(*) FROM sqlite_master").fetchone() != (0,):
                    yield from self._intact(database)
                    self.damaged |= database.execute("PRAGMA integrity_check(1)").fetchone() != (b"ok",)
        except (sqlite3.Error, UnicodeDecodeError) as error:  # SQLite's message may quote damaged bytes
            if isinstance(error, sqlite3.Error) and code_of(error) not in DAMAGE:
                raise InputError(f"cannot read {self.path}: {error}. Check its owner and disk.") from None
            self.damaged = True

    def replace(self, version: bytes) -> None:
        """Leave nothing but the format. A cut at any point leaves the old file, no file, or the new one."""
        draft = self.path.with_suffix(".new")
        draft.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft, isolation_level=None)) as database:
            database.execute("PRAGMA journal_mode = OFF")
            database.execute(SCHEMA)
            checksum = crc32(version, crc32(b"format/"))
            database.execute("INSERT INTO records VALUES ('format', '', ?, ?)", (checksum, version))
        with draft.open("r+b") as file:
            sync(file)
        for path in self.files:
            path.unlink(missing_ok=True)
            sync_folder(path.parent)
        draft.rename(self.path)
        sync_folder(self.path.parent)
        self.damaged = False

    def _intact(self, database: sqlite3.Connection) -> Iterator[tuple[str, str, bytes]]:
        for kind, name, checksum, data in database.execute("SELECT kind, name, checksum, data FROM records"):
            typed = all(isinstance(value, bytes) for value in (kind, name, data))
            if typed and checksum == crc32(data, crc32(kind + b"/" + name)):
                yield kind.decode(), name.decode(), data
            else:
                self.damaged = True


def code_of(error: Exception) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF  # the higher bits only refine it
