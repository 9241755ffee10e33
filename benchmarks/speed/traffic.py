"""The cost of a message in a flood, for the agent and its peers."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

from benchmarks.speed.figures import Figure, Setup
from benchmarks.speed.rig import Peer, Usage, agent, node_red, relay, running, script

UNITS = 1000
ROUNDS = 5
WARM_UP_TURNS = 5  # messages from each unit before anything is timed
SAMPLES_A_MESSAGE = 50


@dataclass(frozen=True)
class Flood:
    """A peer, and the traffic that it gets in each round."""

    peer: Peer
    count: int
    qos: int = 0
    units: int = UNITS
    samples_a_message: int = 1


def _costs(setup: Setup, floods: dict[str, Flood]) -> Generator[Figure, None, list[float]]:
    """The median of several rounds. Peers take turns in each, so that a slow minute slows them all."""
    usages: dict[str, list[Usage]] = {name: [] for name in floods}
    with ExitStack() as stack:
        senders = {}
        for name, flood in floods.items():
            rig = stack.enter_context(running(flood.peer))
            messages = setup.load.fleet(flood.units, flood.samples_a_message)
            senders[name] = partial(rig.flood, messages, qos=flood.qos)
            senders[name](flood.units * max(1, WARM_UP_TURNS // flood.samples_a_message))
        for _ in range(ROUNDS):
            for name, flood in floods.items():
                usages[name].append(senders[name](setup.scaled(flood.count)))
    costs = []
    for name, rounds in usages.items():
        best, *_, worst = ordered = sorted(rounds, key=lambda usage: usage.cpu_seconds)
        usual = ordered[ROUNDS // 2]
        spread = f"{best.microseconds_each:.0f} to {worst.microseconds_each:.0f}"
        pace = f"{usual.messages / usual.seconds:,.0f} a second, {usual.percent_of_a_core:.0f}% busy"
        yield Figure(name, usual.microseconds_each, f"µs of CPU a message ({spread}; {pace})")
        costs.append(usual.microseconds_each)
    return costs


def throughput(setup: Setup) -> Iterator[Figure]:
    model = setup.engine_model
    floods = {
        "relay, QoS 0": Flood(relay(), 15_000),
        "script, QoS 0": Flood(script(model), 6_000),
        "agent, QoS 0": Flood(agent(model), 40_000),
    }
    if peer := node_red(model):
        floods["Node-RED, QoS 0"] = Flood(peer, 6_000)
    relay_cost, script_cost, cost, *others = yield from _costs(setup, floods)
    yield Figure("throughput per CPU second", relay_cost / cost, "times the relay", at_least=1)
    yield Figure("throughput per CPU second", script_cost / cost, "times the script", at_least=2.5)
    for other in others:
        yield Figure("throughput per CPU second", other / cost, "times Node-RED")


def durable(setup: Setup) -> Iterator[Figure]:
    floods = {
        "relay, QoS 1": Flood(relay(qos=1), 15_000, qos=1, units=100),
        "agent, QoS 1, state folder": Flood(agent(setup.engine_model, state="state"), 30_000, 1, 100),
    }
    relay_cost, cost = yield from _costs(setup, floods)
    yield Figure("throughput at QoS 1, state folder", relay_cost / cost, "times the relay", at_least=1)


def batches(setup: Setup) -> Iterator[Figure]:
    thinned = agent(setup.engine_model, progress_every=SAMPLES_A_MESSAGE)
    floods = {
        "relay, 1 sample a message": Flood(relay(), 15_000),
        "agent, 50 samples a message": Flood(thinned, 2_000, samples_a_message=SAMPLES_A_MESSAGE),
    }
    relay_cost, cost = yield from _costs(setup, floods)
    yield Figure(
        "samples per CPU second", SAMPLES_A_MESSAGE * relay_cost / cost, "times the relay", at_least=6
    )


def scale(setup: Setup) -> Iterator[Figure]:
    peer = agent(setup.engine_model)
    floods = {f"agent, {units:,} units": Flood(peer, 40_000, units=units) for units in (UNITS, 10 * UNITS)}
    few, many = yield from _costs(setup, floods)
    yield Figure("change in cost from 1,000 to 10,000 units", 100 * (many / few - 1), "%", at_most=20)
