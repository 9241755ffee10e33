"""Matches the names that people type to the names in a file, and lists names in messages."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from stepwatch.errors import InputError
from stepwatch.recordings.spreadsheet import from_text
from stepwatch.values.names import AmbiguousNameError, assign, canonical

MOST_LISTED = 12
INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\u200e\u200f\u2060\ufeff]")


def tidy(text: str) -> str:
    """A name without the invisible differences that typing and exporting bring."""
    visible = INVISIBLE.sub("", unicodedata.normalize("NFC", text))
    return from_text(" ".join(visible.split()))


def find(wanted: str, names: Sequence[str]) -> str | None:
    """The name that is `wanted`, or else the only one that differs from it just in spelling."""
    if wanted in names:
        return wanted
    alike = [name for name in names if canonical(name) == canonical(wanted)]
    return alike[0] if len(alike) == 1 else None


def require(wanted: Sequence[str], names: Sequence[str], owner: str, what: str, flag: str) -> list[str]:
    """Each of `wanted` as the file spells it, or an error that lists all that are missing."""
    found = [find(name, names) for name in wanted]
    if missing := [name for name, match in zip(wanted, found, strict=True) if match is None]:
        raise InputError(
            f"{owner} has no {what} {listed(missing)}. It has {listed(names, most=40)}. "
            f"Name the right ones with {flag}."
        )
    return [name for name in found if name is not None]


def require_channels(
    wanted: Sequence[str], names: Sequence[str], owner: str, what: str, flag: str
) -> list[str]:
    """As `require`, but a channel also finds the name that ends with it, as it does in a message."""
    try:
        found = assign(wanted, names)
    except AmbiguousNameError as error:
        raise InputError(
            f"{owner}: {error.name!r} could be any of {listed(error.paths)}. Name the right ones with {flag}."
        ) from None
    return require([found.get(name, name) for name in wanted], names, owner, what, flag)


def listed(names: Iterable[str], most: int = MOST_LISTED) -> str:
    """Names for a message, quoted so that control characters in them cannot reach the terminal."""
    quoted = [repr(name) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def natural_order(name: str) -> list[str | int]:
    """A sort key that puts run2 before run10."""
    return [int(part) if odd % 2 else part for odd, part in enumerate(re.split(r"(\d+)", name))]
