"""The topics on which publishing has failed: when each may be tried again, and when to give a message up.

Some brokers answer a denied publish by hanging up, even at QoS 0, and never say which one it was. So a topic
that was unconfirmed at two losses in a row is a suspect, and suspects are tried one at a time. One that twice
more takes the connection with it is denied. So is one that the broker denies in words, since Mosquitto may
then hang up as well. Each further trial can cost a reconnect, so those grow rare.
"""

import logging
import math
import random
from collections import Counter
from collections.abc import Container, Iterable

from msgspec import Struct

from stepwatch.values.words import count

log = logging.getLogger(__name__)

FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 0.1, 10.0
FIRST_RETRIAL_SECONDS, LONGEST_RETRIAL_SECONDS = 1.0, 300.0  # between any two trials of denied topics
RESPITE_SECONDS = 0.5  # after a failed trial, for the other topics' messages
LOSSES_TO_SUSPECT = TRIALS_TO_DENY = 2
REPORT_SECONDS = 10.0  # a failure that passes sooner is nobody's problem
GIVE_UP_SECONDS = 60.0
FORGET_SECONDS = 3600.0  # a topic that nothing is published on any more

HANGS_UP = "it closes the connection"


class Setback(Struct):
    """A topic's failures since the broker last took a message on it."""

    latest: float
    taken: int  # how many messages the broker had taken before
    reason: str = HANGS_UP
    refused: bool = False  # in so many words, and for good
    retries: int = 0
    seconds: float = 0.0  # spent on them. An outage does not count
    losses: int = 0
    trials: int = 0  # that it has failed
    due: float = 0.0  # infinite while a message is being tried

    @property
    def suspect(self) -> bool:
        return self.losses >= LOSSES_TO_SUSPECT

    @property
    def denied(self) -> bool:
        return self.trials >= TRIALS_TO_DENY


class Setbacks:
    """It is told the time, and what became of each message."""

    def __init__(self) -> None:
        self.topics: dict[str, Setback] = {}
        self.on_trial: str | None = None
        self._taken = 0
        self._last_denial = ("", -math.inf)  # in words: the topic, and when
        self._trial_due = 0.0
        self._retrial_due, self._retrial_seconds = 0.0, FIRST_RETRIAL_SECONDS
        self._logged: set[str] = set()

    def is_suspect(self, topic: str) -> bool:
        return topic in self.topics and self.topics[topic].suspect

    def culprit(self, now: float) -> str | None:
        """The topic to blame if the broker hangs up now."""
        topic, when = self._last_denial
        return topic if now - when < RESPITE_SECONDS else self.on_trial

    def due(self, topic: str) -> float:
        """When a message may next be sent on this topic."""
        setback = self.topics.get(topic)
        if setback is None:
            return 0.0
        if not setback.suspect:
            return setback.due
        if self.on_trial:
            return math.inf
        return max(setback.due, self._trial_due, self._retrial_due if setback.denied else 0.0)

    def sent(self, topic: str) -> None:
        if (setback := self.topics.get(topic)) and (setback.retries or setback.suspect):
            setback.due = math.inf
            if setback.suspect:
                self.on_trial = topic

    def taken(self, topic: str) -> None:
        self._taken += 1
        if setback := self.topics.pop(topic, None):
            self._end_trial(topic)
            if setback.denied:  # the rules have changed, and perhaps for the others too
                self._retrial_due, self._retrial_seconds = 0.0, FIRST_RETRIAL_SECONDS

    def refused(self, topic: str, reason: str, whole_topic: bool, now: float) -> None:
        """The broker will never take this message. Unless it denies the topic, the next need not wait."""
        tried = self.on_trial == topic
        self._end_trial(topic)
        setback = self._note(topic, now)
        if not whole_topic:
            setback = self.topics[topic] = Setback(now, self._taken)
        elif tried or not setback.denied:
            setback.losses, setback.trials = LOSSES_TO_SUSPECT, max(setback.trials + 1, TRIALS_TO_DENY)
            self._last_denial = topic, now
            self._postpone_retrial(setback, now)
        setback.reason, setback.refused, setback.due = reason, True, 0.0
        self._log(topic, reason)

    def put_off(self, topic: str, reason: str, sent: float, now: float) -> bool:
        """The broker did not take a message this time. True if that has gone on while it took others."""
        self._end_trial(topic)
        setback = self._note(topic, now)
        setback.reason, setback.refused = reason, False
        if not now < setback.due < math.inf:  # else it was sent together with one that has been counted
            seconds = min(FIRST_RETRY_SECONDS * 2 ** min(setback.retries, 20), LONGEST_RETRY_SECONDS)
            setback.due = now + seconds * random.uniform(0.5, 1)
            setback.retries += 1
            setback.seconds += setback.due - sent
        if setback.seconds < GIVE_UP_SECONDS:
            return False
        others_passed, setback.taken = self._taken > setback.taken, self._taken
        return others_passed

    def hung_up(self, unconfirmed: Iterable[str], now: float) -> bool:
        """The broker hung up without a reason. True if the message on trial should be given up."""
        if (culprit := self.culprit(now)) is None:
            for topic in unconfirmed:
                self._note(topic, now).losses += 1
            return False
        self._trial_due = now + RESPITE_SECONDS
        if culprit != self.on_trial:
            return False
        setback = self._note(culprit, now)
        setback.trials += 1
        if not setback.denied:
            return False
        setback.reason = setback.reason if setback.refused else HANGS_UP
        self._log(culprit, setback.reason)
        self._postpone_retrial(setback, now)
        return self._taken > setback.taken

    def recall(self, in_flight: Iterable[str]) -> None:
        """The connection is lost, so nothing is being tried."""
        self.on_trial, self._last_denial = None, ("", -math.inf)
        for topic in in_flight:
            if topic in self.topics:
                self.topics[topic].due = 0.0

    def forgive(self, topics: set[str]) -> None:
        """The connection has outlived messages at QoS 0 on these."""
        for topic in topics & self.topics.keys():
            if not (self.topics[topic].suspect or self.topics[topic].retries or self.topics[topic].refused):
                del self.topics[topic]

    def pardon(self) -> None:
        """Forget which topics are denied, as a restart does."""
        self.topics = {
            topic: it for topic, it in self.topics.items() if not it.denied or topic == self.on_trial
        }
        self._retrial_due, self._retrial_seconds = 0.0, FIRST_RETRIAL_SECONDS

    def problems(self, waiting: Container[str], now: float) -> list[str]:
        """A sentence for each reason that stands."""
        first: dict[str, str] = {}
        topics: Counter[str] = Counter()
        for topic, setback in list(self.topics.items()):
            if now - setback.latest > FORGET_SECONDS and topic not in waiting and setback.due < math.inf:
                del self.topics[topic]
            elif setback.refused or setback.denied or setback.seconds >= REPORT_SECONDS:
                first.setdefault(setback.reason, topic)
                topics[setback.reason] += 1
        self._logged &= first.keys()
        for reason, topic in first.items():
            self._log(topic, reason)
        return [_in_words(topic, topics[reason] - 1, reason) for reason, topic in first.items()]

    def _note(self, topic: str, now: float) -> Setback:
        setback = self.topics.setdefault(topic, Setback(now, self._taken))
        setback.latest = now
        return setback

    def _postpone_retrial(self, setback: Setback, now: float) -> None:
        if setback.trials > TRIALS_TO_DENY:
            self._retrial_seconds = min(2 * self._retrial_seconds, LONGEST_RETRIAL_SECONDS)
        self._retrial_due = now + self._retrial_seconds

    def _end_trial(self, topic: str) -> None:
        if self.on_trial == topic:
            self.on_trial = None

    def _log(self, topic: str, reason: str) -> None:
        if reason not in self._logged:
            self._logged.add(reason)
            log.error("%s", _in_words(topic, 0, reason))


def _in_words(topic: str, others: int, reason: str) -> str:
    more = f" and to {count(others, 'other topic')}" if others else ""
    return f"the broker refused a message to {topic!r}{more}: {reason}. Check its access rules and limits."
