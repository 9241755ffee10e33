"""Topic filters of which no two fit one topic.

A broker may send a message once for each subscription that it fits, and Mosquitto does. Nothing could tell
such a copy from a second sample without a time, or from a second command.
"""

from collections.abc import Mapping
from itertools import zip_longest


def without_overlap(subscriptions: Mapping[str, int]) -> dict[str, int]:
    """Filters that overlap give way to the narrowest one that covers them, at the highest of their QoS."""
    apart: dict[str, int] = {}
    waiting = list(subscriptions.items())[::-1]
    while waiting:
        text, qos = waiting.pop()
        for other in apart:
            if (cover := _cover(text, other)) is not None:
                waiting.append((cover, max(qos, apart.pop(other))))
                break
        else:
            apart[text] = qos
    return apart


def _cover(first: str, second: str) -> str | None:
    """The narrowest filter that fits all that either does, or None if no topic fits both."""
    if first.startswith("$") != second.startswith("$"):  # no wildcard stands for a level such as $SYS
        return None
    levels: list[str] = []
    for one, other in zip_longest(first.split("/"), second.split("/")):
        if "#" in (one, other):
            return "/".join([*levels, "#"])
        if one is None or other is None or (one != other and "+" not in (one, other)):
            return None
        levels.append(one if one == other else "+")
    return "/".join(levels)
