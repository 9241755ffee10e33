"""All of the agent's decisions. It is told the time, and touches no socket and no file."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

import msgspec

from stepwatch.messages import Event, Reading, progress_message
from stepwatch.model.folder import Model
from stepwatch.mqtt.filters import without_overlap
from stepwatch.mqtt.packets import Message
from stepwatch.mqtt.topics import OutputTopics, TopicPattern
from stepwatch.payloads.command import fault_in_command
from stepwatch.payloads.limits import MAX_MESSAGE_BYTES
from stepwatch.payloads.rejects import Reason, Rejects
from stepwatch.service.fleet import Fleet
from stepwatch.service.health import HealthSchedule
from stepwatch.service.outbox import Outbox
from stepwatch.service.pipeline import Pipeline
from stepwatch.service.replay import Replay, SampleLog
from stepwatch.service.session import Session
from stepwatch.service.status import AgentStatus, Counters
from stepwatch.service.store import Record
from stepwatch.service.timing import Instant
from stepwatch.settings.schema import ModelSettings, Settings

Models = Sequence[tuple[ModelSettings, Model]]

REPEAT_DELAY = 0.1  # seconds, for frames that give no new reading, where no model lets others wait
UNIT_AS_SAMPLES = 32  # a whole unit is stored in about as many bytes

_encode = msgspec.json.Encoder().encode


class Agent:
    """Takes messages, and leaves what is to be published in `progress`, `requests`, `outbox` and `health`."""

    def __init__(self, settings: Settings, models: Models, now: Instant) -> None:
        self.topics = OutputTopics(settings.prefix)
        self.counters = Counters()
        self.progress: list[tuple[str, bytes]] = []  # topic, payload
        self.requests: list[tuple[str, bytes]] = []  # to Sparkplug nodes
        self.outbox = Outbox(settings.limits.outbox, self.counters)
        self.health = HealthSchedule(settings.health_seconds)
        self.rejects = Rejects()
        self._settings, self._now, self._listening_since = settings, now, now.steady
        self._started = now.unix
        self._commands = self.topics.units("command")
        self._fleet = Fleet(settings.limits, settings.share)
        self.session = Session()
        self.gathered = False  # whether messages have been taken that `advance` has yet to work on
        self.due: float | None = None  # when a sample that is held back should be let go, in Unix seconds
        self._topic = ""  # of the message in hand
        self._pipelines: list[Pipeline] = []
        self.swap(models, now)

    @property
    def can_sleep(self) -> bool:
        """Whether messages may wait in the socket: no model wants them at once, nor needs their arrival."""
        return not self._prompt and not any(intake.reads_arrival for intake in self._intakes)

    @property
    def unstored(self) -> int:
        """The size of the next commit, in samples."""
        return self._log.samples + UNIT_AS_SAMPLES * len(self._fleet.changed)

    def swap(self, models: Models, now: Instant) -> None:
        """Serve these models from now on. If their inputs are refused, nothing changes.

        Nothing may be `gathered`, and the next thing to store is everything.
        """
        pipelines = [Pipeline(*model, self.rejects, self._admit, self._would_admit) for model in models]
        self._fleet.move_to(pipelines, now)
        self._pipelines, self._log = pipelines, SampleLog(pipelines)
        self._prompt = [number for number, pipeline in enumerate(pipelines) if not pipeline.max_delay]
        self.max_delay = min((each.max_delay for each in pipelines if each.max_delay), default=REPEAT_DELAY)
        self._intakes = [intake for pipeline in pipelines for intake in pipeline.intakes]
        filters = [text for intake in self._intakes for text in intake.filters]
        filters += [self._commands.filter] * self._settings.commands
        self.subscriptions = without_overlap(dict.fromkeys(filters, 1))
        self._widened = [TopicPattern(text) for text in self.subscriptions if text not in filters]
        self.session.filters |= set(self.subscriptions)
        self.health.changed(self._fleet.units)

    def connected(self, now: Instant) -> None:
        """The broker may have lost what it retained, and no unit could be heard while it was away."""
        self._listening_since = now.steady
        self.session.filters = frozenset(self.subscriptions)
        self.health.changed(self._fleet.units)

    def receive(self, messages: Sequence[Message], now: Instant) -> None:
        """Take all that has arrived as one batch."""
        self.gather(messages, now)
        self.advance()

    def gather(self, messages: Sequence[Message], now: Instant) -> None:
        """Take messages, and run only the models that have news and allow no delay."""
        self._now = now
        is_own, crowded = self.topics.owns, self.outbox.crowded
        for message in messages:
            self._topic = topic = message.topic
            command = None
            if is_own(topic) and not (self._settings.commands and (command := self._commands.match(topic))):
                continue
            self.counters.messages += 1
            if message.oversize:
                self._reject("too_large", f"the limit is {MAX_MESSAGE_BYTES} bytes. Send smaller messages.")
            elif command:
                self._obey(command.unit or "", message)
            elif crowded and not message.packet_id:
                self._reject("overload", "the broker is slow to take events. Use QoS 1, or split the fleet.")
            else:
                self._feed(message)
        self.gathered = True
        for number in self._prompt:
            if self._pipelines[number].has_news():
                self._run(number)

    def advance(self) -> None:
        """Run what the intakes have ready through the models."""
        self.gathered = False
        for number in range(len(self._pipelines)):
            self._run(number)
        for name in self._fleet.evict():
            self.counters.units_evicted += 1
            self.health.forget(name)
            if len(self.health.due) < 2 * self._settings.limits.units:  # else the broker is far behind
                self.health.changed([name])

    def tick(self, now: Instant) -> None:
        """Act on the passing of time. Call it only while connected, and while nothing is `gathered`."""
        self._now = now
        self._note_due()
        if self.due is not None and self.due <= now.unix:
            for intake in self._intakes:
                intake.expire(now.unix)
            self._note_due()
            self.advance()
        for number, pipeline in enumerate(self._pipelines):
            for name in pipeline.silent_units(now.steady, self._listening_since):
                self._mark_stale(number, name)
        self.health.tick(now.steady)

    def take_health(self, most: int, now: Instant) -> Iterator[tuple[str, bytes]]:
        """Topics and payloads to retain. An empty payload clears that of a unit that is gone."""
        for name in self.health.take(most, now.steady):
            unit = self._fleet.units.get(name)
            if unit is None:
                self.health.forget(name)
            health = unit and unit.pipeline.monitor.health(name, self._settings.id, unit.updated)
            yield self.topics.health(name), _encode(health) if health else b""

    def status(
        self, state: Literal["online", "offline"], problems: Iterable[str], now: Instant
    ) -> AgentStatus:
        return AgentStatus(
            id=self._settings.id,
            state=state,
            started=self._started,
            updated=now.unix,
            interval=self._settings.health_seconds,
            models=tuple(pipeline.status() for pipeline in self._pipelines),
            outbox=len(self.outbox),
            counters=msgspec.structs.replace(
                self.counters, rejected=dict(self.rejects.counts), notices=dict(self.rejects.notices)
            ),
            rejects=tuple(self.rejects.recent),
            problems=tuple(problems),
            set_aside=self.outbox.set_aside,
            stalled_seconds=round(self.outbox.stalled_seconds, 1),
        )

    def records(self, everything: bool) -> Iterator[Record]:
        """What must outlive the process: all of it, or what has changed since `mark_stored`."""
        for part in (self._log, self._fleet, self.outbox, self.session):
            yield from part.records(everything)

    def begin_copy(self) -> list[Record]:
        """All records but those of the units, which `copy_units` adds to the changes bit by bit."""
        self._fleet.begin_copy()
        return [record for part in (self._log, self.outbox, self.session) for record in part.records(True)]

    def copy_units(self) -> bool:
        return self._fleet.copy()

    def mark_stored(self) -> None:
        for part in (self._log, self._fleet, self.outbox, self.session):
            part.mark_stored()

    def restore(self, records: Iterable[tuple[str, str, bytes]], now: Instant) -> bool:
        """Go on from stored records, which are read twice. False if one of them could not be used."""
        whole, events, replay = True, {}, Replay(records)
        for kind, name, data in replay.records():
            if kind == "event":
                events[int(name)] = data
            elif kind == "session":
                self.session.restore(name, data)
            else:
                whole &= self._fleet.restore(name, data, self._pipelines, now)
        self.outbox.restore(events)
        self.outbox.add(replay.unannounced)
        return whole and replay.whole

    def _note_due(self) -> None:
        self.due = min((due for intake in self._intakes if (due := intake.due) is not None), default=None)

    def _feed(self, message: Message) -> None:
        taken = False
        for intake in self._intakes:
            taken |= intake.feed(message.topic, message.payload, message.retained, self._now.unix)
        if not taken and not any(pattern.match(message.topic) for pattern in self._widened):
            self._reject("no_input", "the topic fits no input's pattern. Check the patterns in the settings.")

    def _admit(self, pipeline: Pipeline, name: str) -> bool:
        fleet = self._fleet
        if unit := fleet.units.get(name):
            if unit.pipeline is pipeline:
                return True
            if not unit.pipeline.has_heard(name):  # new settings left it there for want of a better place
                fleet.hand_over(name, pipeline, self._now.steady)
                return True
            folder = unit.pipeline.settings.folder
            self._reject("unit_clash", f"{name!r} is a unit of {folder}. Give each unit a name of its own.")
            return False
        return self._would_admit(pipeline, name) and fleet.admit(name, pipeline, self._now.steady)

    def _would_admit(self, pipeline: Pipeline, name: str) -> bool:
        fleet = self._fleet
        if unit := fleet.units.get(name):
            return unit.pipeline is pipeline or not unit.pipeline.has_heard(name)
        if not fleet.is_ours(name):
            return False
        if not (room := fleet.has_room(self._now.steady)):
            self._reject("too_many_units", f"no room for {name!r}. Raise limits.units, or split the fleet.")
        return room

    def _run(self, number: int) -> None:
        pipeline, now = self._pipelines[number], self._now
        for place, intake in enumerate(pipeline.intakes):
            batch = intake.take()
            self._log.add(number, place, batch, now.unix)
            if batch.touched:
                self._fleet.hear(batch.touched, now.steady)
                self._note_due()
            self.requests += batch.requests
            if batch.units:
                self._report(pipeline, pipeline.monitor.update_many(batch.units, batch.values, batch.times))
            pipeline.sampled.stamp(batch.awaited, now.steady)  # stale, unless they are born in time
            for name in batch.dead:
                self._mark_stale(number, name)

    def _mark_stale(self, number: int, name: str) -> None:
        if events := self._pipelines[number].monitor.mark_stale(name):
            self._log.add_stale(number, name)
            self._log.add_events(events)
            self._announce(name, events)

    def _report(self, pipeline: Pipeline, readings: list[Reading]) -> None:
        units, every, now = self._fleet.units, pipeline.settings.progress_every, self._now
        for reading in readings:
            name = reading.unit
            unit = units[name]
            unit.updated = now.unix
            if reading.events or reading.status != unit.status:
                unit.status = reading.status
                self.outbox.add(reading.events)
                self._log.add_events(reading.events)
                self.health.changed([name])
            if every and not reading.repeated:
                unit.unpublished += 1
                if unit.unpublished >= every:
                    unit.unpublished = 0
                    unit.progress_topic = topic = unit.progress_topic or self.topics.progress(name)
                    self.progress.append((topic, progress_message(reading)))
        names = {reading.unit for reading in readings}
        self.counters.samples += len(readings)
        self._fleet.hear(names, now.steady)
        self.health.sampled(names)
        pipeline.sampled.stamp(names, now.steady)

    def _announce(self, name: str, events: tuple[Event, ...]) -> None:
        if events:
            self.outbox.add(events)
            self.health.changed([name])

    def _obey(self, name: str, message: Message) -> None:
        if not message.payload or not self._fleet.is_ours(name):  # an empty message clears a retained one
            return
        if fault := fault_in_command(message.payload, message.retained):
            self._reject("bad_command", fault)
            return
        for intake in self._intakes:
            intake.reset(name)
        self.advance()  # the samples before the command belong to the run that it ends
        unit = self._fleet.units.get(name)
        if unit is None:
            self._reject("bad_command", f"this agent does not follow {name!r}. Check the name.")
            return
        self._fleet.changed.add(name)
        self._announce(name, unit.pipeline.monitor.reset(name))

    def _reject(self, reason: Reason, detail: str) -> None:
        self.rejects.add(reason, self._topic, detail, self._now.unix)
