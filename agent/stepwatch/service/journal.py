"""One file of the state folder: entries of records, each entry on the disk whole or not at all.

    entry    checksum (4 bytes), size (4), followed (1), records, and zeros to the end of a block
    record   checksum (4), size (4), and [kind, name, data] as MessagePack

An entry has its blocks to itself, so a write that a power cut tears cannot harm an earlier one. A file is
used again by writing over it, which spares the file system a commit of its own for each of ours. Checksums
start from the file's salt and the entry's place, so nothing that was there before passes for an entry.
"""

import os
import struct
from collections.abc import Iterable, Iterator
from io import BufferedIOBase
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

import msgspec

BLOCK_BYTES = 4096
CHECKSUM, ENTRY, RECORD = struct.Struct("<I"), struct.Struct("<I?"), struct.Struct("<II")
HEADER_BYTES = CHECKSUM.size + ENTRY.size

Record = tuple[str, str, bytes | None]  # kind, name, data; None deletes

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Record).decode


class Entry(NamedTuple):
    records: list[Record]  # those that are intact
    after_damage: bool  # something that had reached the disk is missing, in this entry or before it


def append(file: BufferedIOBase, salt: int, records: Iterable[Record], followed: bool = False) -> None:
    """Write one entry. It is `followed` if the file is of no use until another has been synced after it."""
    seed, entry = _seed(salt, file.tell()), bytearray(HEADER_BYTES)
    for record in records:
        packed = _encode(record)
        entry += RECORD.pack(crc32(packed, seed), len(packed))
        entry += packed
    header = ENTRY.pack(len(entry) - HEADER_BYTES, followed)
    entry[:HEADER_BYTES] = CHECKSUM.pack(crc32(header, seed)) + header
    entry += bytes(-len(entry) % BLOCK_BYTES)
    file.write(entry)


def sync(file: BufferedIOBase) -> None:
    file.flush()
    getattr(os, "fdatasync", os.fsync)(file.fileno())


def uncache(file: BufferedIOBase) -> None:
    """Linux caches a file in pieces as large as its past writes, and a small write dirties a whole one."""
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def sync_folder(folder: Path) -> None:
    """Make the names in a folder outlast a power cut. Windows cannot open a folder, and needs no telling."""
    if os.name != "nt":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def entries(path: Path, salt: int) -> Iterator[Entry]:
    """A flawed last entry was torn, so nothing rests on it, and it is left out. Any other flaw is damage."""
    flawed: list[Record] | None = None  # what is left of the entries since the last sound one
    owed, expected = True, 0  # a file gets its name only once its first entry is on the disk
    with path.open("rb") as file:
        for place, followed, records, sound in _scan(file, salt):
            damaged = flawed is not None or place != expected
            if damaged or sound:
                yield Entry((flawed or []) + (records if sound else []), damaged)
            owed, flawed = followed or (not sound and not place), None if sound else records
            expected = file.tell()
    if owed:
        yield Entry(flawed or [], True)


def _scan(file: BufferedIOBase, salt: int) -> Iterator[tuple[int, bool, list[Record], bool]]:
    """Each entry whose header is intact: its place, `followed`, its intact records, and if that is all."""
    place = 0
    while len(block := file.read(BLOCK_BYTES)) >= HEADER_BYTES:
        seed, header = _seed(salt, place), block[CHECKSUM.size : HEADER_BYTES]
        if CHECKSUM.unpack_from(block) == (crc32(header, seed),):
            size, followed = ENTRY.unpack(header)
            block += file.read((HEADER_BYTES + size - 1) // BLOCK_BYTES * BLOCK_BYTES)
            records, sound = _records(block[HEADER_BYTES : HEADER_BYTES + size], seed)
            yield place, followed, records, sound and len(block) >= HEADER_BYTES + size
        place = file.tell()


def _records(body: bytes, seed: int) -> tuple[list[Record], bool]:
    records, at, sound = [], 0, True
    while at + RECORD.size <= len(body):
        checksum, size = RECORD.unpack_from(body, at)
        packed = body[at + RECORD.size : at + RECORD.size + size]
        if packed and crc32(packed, seed) == checksum:
            records.append(_decode(packed))
        else:
            sound = False
        at += RECORD.size + size
    return records, sound and at == len(body)


def _seed(salt: int, place: int) -> int:
    return crc32(place.to_bytes(8), salt)
