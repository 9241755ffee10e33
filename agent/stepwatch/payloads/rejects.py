"""Counts and explains the input that could not be used as it came."""

import logging
from collections import Counter
from typing import Annotated, Literal

from msgspec import Meta, Struct

from stepwatch.values.words import printable

log = logging.getLogger(__name__)

# Why a message or a sample was dropped.
Reason = Literal[
    "malformed",
    "too_large",
    "no_channels",
    "ambiguous",
    "bad_unit",
    "bad_time",
    "duplicate",
    "late",
    "early",
    "retained",
    "no_birth",
    "no_input",
    "too_many_units",
    "unit_clash",
    "bad_command",
    "overload",
]
# What was amiss in input that was used all the same.
Notice = Literal["missing_value", "bad_value", "unused", "gap", "clock_jump", "coarse_time", "lost_messages"]

REJECT_LOG_SECONDS = 60.0
NOTICE_LOG_SECONDS = 600.0
MAX_SHOWN_CHARS = 60
MAX_DETAIL_CHARS = 600


class UnusableError(Exception):
    """Raised by a decoder and counted by the intake; it never leaves this package."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason: Reason = reason
        self.detail = detail


class Reject(Struct, frozen=True):
    """The latest input that was dropped, or used with a notice, for one reason."""

    time: Annotated[float, Meta(description="When it arrived, in Unix seconds.")]
    topic: str
    reason: Reason | Notice
    detail: Annotated[str, Meta(description="What was wrong, and how to fix it.")]


class Rejects:
    """Counts every reject and notice, and logs each reason at most once in a while."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.notices: Counter[str] = Counter()
        self._latest: dict[Reason | Notice, tuple[float, str, str]] = {}
        self._logged: dict[str, float] = {}

    @property
    def recent(self) -> list[Reject]:
        """The latest of each reason, newest first."""
        return sorted(map(self._reject, self._latest), key=lambda reject: -reject.time)

    def add(self, reason: Reason, topic: str, detail: str, now: float) -> None:
        self.counts[reason] += 1
        self._latest[reason] = now, topic, detail
        self._log("rejected", reason, self.counts[reason], REJECT_LOG_SECONDS, now)

    def notice(self, notice: Notice, topic: str, detail: str, now: float) -> None:
        self.notices[notice] += 1
        self._latest[notice] = now, topic, detail
        self._log("noticed", notice, self.notices[notice], NOTICE_LOG_SECONDS, now)

    def _log(self, verb: str, reason: Reason | Notice, count: int, seconds: float, now: float) -> None:
        if reason in self._logged and 0 <= now - self._logged[reason] < seconds:
            return
        self._logged[reason] = now
        reject = self._reject(reason)
        log.warning("%s (%s, %d so far) on %s: %s", verb, reason, count, reject.topic, reject.detail)

    def _reject(self, reason: Reason | Notice) -> Reject:
        time, topic, detail = self._latest[reason]
        return Reject(time, printable(topic, MAX_DETAIL_CHARS), reason, printable(detail, MAX_DETAIL_CHARS))


def shown(value: object) -> str:
    """A device's value, quoted and short enough for a log line."""
    text = repr(value[: MAX_SHOWN_CHARS + 1] if isinstance(value, str | bytes) else value)
    return text if len(text) <= MAX_SHOWN_CHARS else f"{text[:MAX_SHOWN_CHARS]}..."


def listed(names: list[str], most: int = 5) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(shown, names[:most])) + more
