"""The cost and the delay of evenly spaced messages, at the rates that a gateway sees."""

import json
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import islice
from statistics import median

import numpy as np

from benchmarks.speed.figures import Figure, Setup
from benchmarks.speed.load import arms
from benchmarks.speed.rig import Usage, agent, node_red, relay, running, script
from stepwatch import Monitor
from stepwatch.service.pipeline import MAX_DELAY

UNITS = 100
ARMS, HERTZ = 20, 30
ROUNDS, ROUND_SECONDS = 3, 5
WARM_UP_TURNS = 5  # messages from each unit before anything is timed

Round = Callable[[], tuple[Usage, list[float]]]


@dataclass(frozen=True)
class Cost:
    percent: float  # of a core, the median of the rounds
    slowest: float  # milliseconds, the 99th percentile of all rounds


def _costs(senders: dict[str, Round], traffic: str) -> Generator[Figure, None, list[Cost]]:
    """Peers take turns in each round, so that a slow minute slows them all."""
    rounds = [[send() for send in senders.values()] for _ in range(ROUNDS)]
    costs = []
    for name, results in zip(senders, zip(*rounds, strict=True), strict=True):
        shares = [usage.percent_of_a_core for usage, _ in results]
        usual, slowest = 1000 * np.percentile(np.concatenate([delays for _, delays in results]), [50, 99])
        spread = f"% of a core ({min(shares):.2f} to {max(shares):.2f})"
        yield Figure(f"{name}, {traffic}: CPU", median(shares), spread)
        yield Figure(f"{name}, {traffic}: delay", slowest, f"ms, 99th percentile (median {usual:.2f})")
        costs.append(Cost(median(shares), slowest))
    return costs


def paced(setup: Setup) -> Iterator[Figure]:
    """The script and Node-RED keep nothing and subscribe at QoS 0, which flatters them."""
    model = setup.engine_model
    peers = {"relay": relay(qos=1), "agent": agent(model, state="state"), "script": script(model)}
    if peer := node_red(model):
        peers["Node-RED"] = peer
    with ExitStack() as stack:
        rigs = {
            name: (stack.enter_context(running(it)), setup.load.fleet(UNITS)) for name, it in peers.items()
        }
        for rig, messages in rigs.values():
            rig.flood(messages, WARM_UP_TURNS * UNITS, qos=1)
        for rate in (100, 1000):
            count, traffic = setup.scaled(ROUND_SECONDS * rate), f"{rate:,} a second"
            senders = {name: partial(rig.trickle, it, count, rate, 1) for name, (rig, it) in rigs.items()}
            theirs, ours, *_ = yield from _costs(senders, traffic)
            yield Figure(f"CPU at {traffic}", ours.percent / theirs.percent, "times the relay", at_most=1)
            beyond = ours.slowest - 1000 * MAX_DELAY["wear"]
            yield Figure(f"99th percentile at {traffic}, beyond max_delay", beyond, "ms", at_most=20)


def written(setup: Setup) -> Iterator[Figure]:
    """From the start of one journal to that of the next, so that its copy of the whole units is counted."""
    with running(agent(setup.engine_model, state="state")) as rig:
        messages, sent = setup.load.fleet(UNITS), 0

        def journal() -> int:
            return max(int(path.name.split("-")[1]) for path in rig.folder.glob("state/journal-*"))

        while journal() < 3:  # by then both files have their full size
            rig.flood(messages, 500, qos=1)
        before = rig.written_bytes(), rig.written_bytes("write_bytes")
        while journal() < 4 and (setup.effort >= 1 or not sent):
            sent += rig.trickle(messages, 500, 100, qos=1)[0].messages
        calls, pages = rig.written_bytes() - before[0], rig.written_bytes("write_bytes") - before[1]
    unit = f"bytes a message (the kernel counts {pages / sent:.0f}; {sent:,} messages)"
    yield Figure("written at 100 a second", calls / sent, unit, at_most=800)


def robots(setup: Setup) -> Iterator[Figure]:
    """The relay answers every frame. The agent answers those that are steps of the model."""
    rate = ARMS * HERTZ
    count = setup.scaled(ROUND_SECONDS * rate)
    frames = list(islice(arms(setup.episodes, ARMS, HERTZ), rate + ROUNDS * count))
    monitor = Monitor.load(setup.robot_model)
    steps = [not monitor.update(topic, json.loads(payload)).repeated for topic, payload in frames]
    yield Figure("frames that are steps", 100 * sum(steps) / len(steps), "%")
    for qos, settings, traffic in ((0, {}, "QoS 0"), (1, {"state": "state"}, "QoS 1, state folder")):
        peers = {"relay": (relay(qos), None), "agent": (agent(setup.robot_model, **settings), iter(steps))}
        with ExitStack() as stack:
            senders = {}
            for name, (peer, answered) in peers.items():
                send = partial(stack.enter_context(running(peer)).trickle, iter(frames))
                send(rate, rate, qos, answered)
                senders[name] = partial(send, count, rate, qos, answered)
            theirs, ours = yield from _costs(senders, f"{ARMS} arms at {HERTZ} Hz, {traffic}")
        yield Figure(f"CPU for arms, {traffic}", ours.percent / theirs.percent, "times the relay", at_most=2)
        above = ours.slowest - theirs.slowest
        yield Figure(f"99th percentile for arms, {traffic}", above, "ms above the relay's", at_most=2)
