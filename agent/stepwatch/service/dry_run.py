"""A dry run of one input through its model, for `stepwatch check`."""

import math
from collections.abc import Iterable, Iterator
from difflib import get_close_matches

from stepwatch.monitor.monitor import Monitor
from stepwatch.mqtt.packets import Message
from stepwatch.payloads import Input, Intake, Rejects
from stepwatch.payloads.limits import MAX_MESSAGE_BYTES
from stepwatch.payloads.rejects import listed
from stepwatch.values.words import count

NAMES_LISTED = 30


class DryRun:
    """Reads messages as the agent would, and tells what came of them."""

    def __init__(self, settings: Input, monitor: Monitor, max_units: int) -> None:
        self.topic, self.manifest = settings.topic, monitor.manifest
        self._monitor, self._rejects = monitor, Rejects()
        self._intake: Intake = Intake(
            settings, monitor.manifest, self._rejects, lambda _: len(self._intake.units) < max_units
        )
        self.filters = self._intake.filters
        self._messages = self._samples = 0
        self._unfamiliar: dict[str, tuple[str, ...]] = {}  # unit -> channels

    def hear(self, messages: Iterable[Message], now: float) -> None:
        for message in messages:
            # The link skips an oversized message unread. The intake refuses one by its length alone.
            payload = bytes(MAX_MESSAGE_BYTES + 1) if message.oversize else message.payload
            self._messages += self._intake.feed(message.topic, payload, message.retained, now)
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
        if len(self._unfamiliar) > len(self._monitor.units) / 2:
            return "most units on {} are unfamiliar. Check the model, or set `scale` and `offset`."
        return None

    def _advance(self, now: float) -> None:
        self._intake.expire(now)
        batch = self._intake.take()
        self._samples += len(batch.units)
        for reading in self._monitor.update_many(batch.units, batch.values, batch.times):
            for event in reading.events:
                if event.type == "alarm" and event.name == "unfamiliar":
                    self._unfamiliar[event.unit] = event.channels

    def _with_suggestion(self, channel: str) -> str:
        close = get_close_matches(channel, self._intake.unused, n=1)
        return f"{channel} (is it {close[0]!r}?)" if close else channel
