"""A dry run of one input through its model, for `stepwatch check`."""

import math
from collections.abc import Iterable, Iterator
from difflib import get_close_matches

import numpy as np

from stepwatch.monitor.monitor import Monitor
from stepwatch.mqtt.packets import Message
from stepwatch.payloads import Input, Intake, Rejects
from stepwatch.payloads.limits import MAX_MESSAGE_BYTES
from stepwatch.payloads.rejects import listed
from stepwatch.values.words import count

NAMES_LISTED = 30
# A retained message, or one without channels, is no sample that was lost.
LOSSES = ("malformed", "too_large", "ambiguous", "bad_unit", "bad_time", "duplicate", "late", "early")


class DryRun:
    """Reads messages as the agent would, and tells what came of them."""

    def __init__(self, settings: Input, monitor: Monitor, max_units: int) -> None:
        self.topic, self.manifest = settings.topic, monitor.manifest
        self._monitor, self._rejects = monitor, Rejects()
        self._intake: Intake = Intake(
            settings, monitor.manifest, self._rejects, lambda _: len(self._intake.units) < max_units
        )
        self.filters = self._intake.filters
        self._messages = self._samples = self._repeats = 0
        self._heard: set[int] = set()
        self._valued = np.zeros(len(self._intake.channels), bool)  # whether each channel has had a value
        self._unfamiliar: dict[str, tuple[str, ...]] = {}  # unit -> channels

    def hear(self, messages: Iterable[Message], now: float) -> None:
        for message in messages:
            # The link skips an oversized message unread. The intake refuses one by its length alone.
            payload = bytes(MAX_MESSAGE_BYTES + 1) if message.oversize else message.payload
            duplicates, mark = self._rejects.counts["duplicate"], hash((message.topic, payload))
            self._messages += self._intake.feed(message.topic, payload, message.retained, now)
            if mark in self._heard:  # the very same message again takes nothing away
                self._repeats += self._rejects.counts["duplicate"] - duplicates
            self._heard.add(mark)
        self._advance(now)

    def findings(self) -> Iterator[str]:
        self._advance(math.inf)
        intake, units = self._intake, list(self._monitor.units)
        if not self._messages:
            yield "no messages"
            return
        yield f"messages: {self._messages:,}, samples: {self._samples:,}, units: {len(units):,}" + (
            f" ({listed(units, 3)})" if units else ""
        )
        found = [
            name if intake.found[name] == name else f"{name} (from {intake.found[name]!r})"
            for name in intake.channels
            if name in intake.found
        ]
        yield f"found {len(found)} of {count(len(intake.channels), 'channel')}: {', '.join(found) or 'none'}"
        if intake.time_paths:
            yield f"time from {listed(intake.time_paths)}; `time_field` names another"
        elif self._samples:
            yield "no time, so samples go by their arrival; `time_field` names one"
        if intake.missing:
            yield "missing: " + ", ".join(map(self._with_suggestion, intake.missing))
        if intake.unused:
            yield f"not used by the model: {listed(intake.unused, NAMES_LISTED)}"
        if self._unfamiliar:
            channels = dict.fromkeys(name for names in self._unfamiliar.values() for name in names)
            yield f"unfamiliar values in {', '.join(channels)}, from {listed(list(self._unfamiliar), 3)}"
        for reject in self._rejects.recent:
            if rejected := self._rejects.counts[reject.reason]:
                yield f"rejected {rejected:,} ({reject.reason}), last on {reject.topic}: {reject.detail}"
            elif reject.reason not in ("unused", "missing_value") or not intake.missing:
                yield f"noticed {reject.reason} on {reject.topic}: {reject.detail}"

    def problem(self) -> str | None:
        """Why the agent would give no useful readings from this input, and the fix. `{}` is the topic."""
        if not self._messages:
            return (
                "nothing arrived on {}. Listen longer with --seconds, and check the pattern and "
                "the broker's access rules: it may grant a subscription and then deliver nothing."
            )
        if not self._samples:
            return "no message on {} gave a sample. See what was rejected, above."
        if self._intake.missing:
            return "channels are missing on {}. Name their fields under `channels` in the settings."
        lost = sum(self._rejects.counts[reason] for reason in LOSSES) - self._repeats
        if lost > max(self._samples, self._messages - self._repeats - lost):
            return "most samples on {} are lost. See what was rejected, above, and where the time is from."
        if self._rejects.notices["bad_value"] > self._samples / 2 or not self._valued.all():
            return "a channel on {} has no usable values. See what was noticed, above."
        if len(self._unfamiliar) > len(self._monitor.units) / 2:
            return "most units on {} are unfamiliar. Check the model, or set `scale` and `offset`."
        return None

    def _advance(self, now: float) -> None:
        self._intake.expire(now)
        batch = self._intake.take()
        self._samples += len(batch.units)
        self._valued |= ~np.isnan(batch.values).all(axis=0)
        for reading in self._monitor.update_many(batch.units, batch.values, batch.times):
            for event in reading.events:
                if event.type == "alarm" and event.name == "unfamiliar":
                    self._unfamiliar[event.unit] = event.channels

    def _with_suggestion(self, channel: str) -> str:
        close = get_close_matches(channel, self._intake.unused, n=1)
        return f"{channel} (is it {close[0]!r}?)" if close else channel
