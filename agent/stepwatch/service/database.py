"""`state.sqlite`. In format 1 it holds the whole state. In later ones it says only which format that is.

Each release looks here first, so an older one refuses a newer folder instead of starting afresh beside it.
Its one table is `records (kind, name, checksum, data)`, and the format is the record of the kind "format".
"""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any
from zlib import crc32

from stepwatch.errors import InputError
from stepwatch.service.journal import sync, sync_folder

# The file is copied and compared as bytes, so that only an upgrade pays the memory for SQLite.
FORMAT, FORMAT_FILE = 2, Path(__file__).with_name("format-2.sqlite")


class Database:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.files = path, Path(f"{path}-wal")
        self.damaged = False

    def read(self) -> Iterator[tuple[str, str, bytes]]:
        """Every record that is intact. The format is the first."""
        if not self.path.exists():
            return
        current = FORMAT_FILE.read_bytes()
        if self.path.stat().st_size == len(current) and self.path.read_bytes() == current:
            yield "format", "", b"%d" % FORMAT
        else:
            yield from self._records()

    def replace(self) -> None:
        """Leave nothing but the format. A cut at any point leaves the old file, no file, or the new one."""
        draft = self.path.with_suffix(".new")
        with draft.open("wb") as file:
            file.write(FORMAT_FILE.read_bytes())
            sync(file)
        for path in self.files:
            path.unlink(missing_ok=True)
            sync_folder(path.parent)
        draft.rename(self.path)
        sync_folder(self.path.parent)
        self.damaged = False

    def _records(self) -> Iterator[tuple[str, str, bytes]]:
        import sqlite3

        try:
            with closing(sqlite3.connect(self.path, timeout=0, isolation_level=None)) as database:
                database.text_factory = bytes  # a damaged name need not be UTF-8
                # Exclusive use needs no shared-memory file, so the state can be read even on a full disk.
                database.execute("PRAGMA locking_mode = EXCLUSIVE")
                if database.execute("SELECT count(*) FROM sqlite_master").fetchone() != (0,):
                    yield from self._intact(
                        database.execute("SELECT kind, name, checksum, data FROM records")
                    )
                    self.damaged |= database.execute("PRAGMA integrity_check(1)").fetchone() != (b"ok",)
        except UnicodeDecodeError:  # SQLite's message quotes damaged bytes
            self.damaged = True
        except sqlite3.Error as error:
            # SQLITE_ERROR is what a damaged schema gives. The higher bits of a code only refine it.
            damage = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR
            if getattr(error, "sqlite_errorcode", 0) & 0xFF not in damage:
                raise InputError(f"cannot read {self.path}: {error}. Check its owner and disk.") from None
            self.damaged = True

    def _intact(self, rows: Iterator[Any]) -> Iterator[tuple[str, str, bytes]]:
        for kind, name, checksum, data in rows:
            typed = all(isinstance(value, bytes) for value in (kind, name, data))
            if typed and checksum == crc32(data, crc32(kind + b"/" + name)):
                yield kind.decode(), name.decode(), data
            else:
                self.damaged = True
