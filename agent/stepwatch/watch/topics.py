"""The agents' topics as a subscriber meets them.

RabbitMQ takes a dot in a topic for a slash. A name's own slashes are escaped, so any that arrive were dots.
"""

import re
from typing import NamedTuple

from stepwatch.mqtt.topics import OutputTopics, unescape

MOST_DOTS = 3  # in a unit's name: enough for an IP address
MOST_SLASHES = 7  # AWS IoT drops a client for a filter with more


class Subject(NamedTuple):
    name: str  # of a unit or an agent
    leaf: str  # progress, event, health or status


class FleetTopics:
    def __init__(self, topics: OutputTopics) -> None:
        self._prefix = topics.prefix
        prefix = "[./]".join(map(re.escape, topics.prefix.split(".")))
        self._expression = re.compile(
            f"{prefix}/(?:units/(.+)/(progress|event|health)|agents/(.+)/(status))", re.DOTALL
        )

    def statuses(self) -> list[str]:
        return [f"{self._prefix}/agents/#"]

    def units(self, leaf: str) -> list[str]:
        """The filters for one kind of topic of every unit."""
        plain, *dotted = (f"{self._prefix}/units/{'+/' * (dots + 1)}{leaf}" for dots in range(MOST_DOTS + 1))
        return [plain, *(text for text in dotted if text.count("/") <= MOST_SLASHES)]

    def subject(self, topic: str) -> Subject | None:
        if not (found := self._expression.fullmatch(topic)):
            return None
        levels, leaf = filter(None, found.groups())
        return Subject(unescape(levels.replace("/", ".")), leaf)
