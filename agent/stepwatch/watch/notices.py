"""What an operator must know before trusting the table."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from stepwatch.values import words
from stepwatch.watch.fleet import Fleet

IGNORED_SECONDS = 60.0  # for this long after an unusable message, it is reported
NAMED_AGENTS = 3


class Notice(NamedTuple):
    text: str
    grave: bool = False  # values on the screen are not live


def notices(fleet: Fleet, now: float) -> list[Notice]:
    if fleet.outage:
        return [
            Notice(words.printable(f"Not connected to the broker. Nothing is live: {fleet.outage}"), True)
        ]
    units_of = Counter(unit.health.agent for unit in fleet.units.values())
    grave = list(_absences(fleet, units_of, now))
    minor = list(islice(_problems(fleet, units_of, now), NAMED_AGENTS))
    if fleet.ignored.messages and now - fleet.ignored.time < IGNORED_SECONDS:
        minor.append(f"Ignored {words.count(fleet.ignored.messages, 'message')}, last on {fleet.ignored.why}")
    return [Notice(words.printable(text), text in grave) for text in grave + minor]


def why_empty(fleet: Fleet) -> str:
    if fleet.agents:
        return "No unit has reported yet. To see whether samples reach an agent, run: stepwatch check"
    return f"No agent has reported under {fleet.topics.prefix}/ yet. Start one, or give its --prefix."


def _absences(fleet: Fleet, units_of: Counter[str], now: float) -> Iterator[str]:
    """An agent that has left no units behind is retired, and no cause for alarm."""
    for state in ("offline", "silent"):
        names = sorted(
            name for name, agent in fleet.agents.items() if units_of[name] and agent.state(now) == state
        )
        if len(names) == 1:
            yield f"Agent {names[0]} is {state}. Its units are not live."
        elif names:
            listed = ", ".join(names[:NAMED_AGENTS]) + (", …" if len(names) > NAMED_AGENTS else "")
            yield f"{len(names)} agents are {state} ({listed}). Their units are not live."


def _problems(fleet: Fleet, units_of: Counter[str], now: float) -> Iterator[str]:
    for name, agent in fleet.agents.items():
        if agent.state(now) == "online":
            yield from (f"Agent {name}: {problem}" for problem in agent.status.problems)
            if sum(model.units for model in agent.status.models) > units_of[name]:
                yield (
                    f"Not all units of agent {name} have arrived. Quiet ones can take some minutes. "
                    "If it lasts, two agents may use the same unit name, or the broker withholds messages."
                )
