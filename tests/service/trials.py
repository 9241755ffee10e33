"""The long trials, which pytest runs only when it is given this file: `make trials`."""

import signal
import time
from collections import Counter
from itertools import pairwise
from random import Random

import pytest

from stepwatch.mqtt.link import Link
from tests.brokers import PATIENCE_SECONDS
from tests.rabbitmq import rabbitmq_nodes
from tests.service.plant import EVENTS, interleave, reset, samples, send, undisturbed, untimed
from tests.service.test_nothing_lost import ROOMY, assert_same_events

LATEST_MOMENT_SECONDS = 0.4  # after a burst begins: by then the agent has gathered it and is storing it


def fleet(recording, units, random):
    """Two lives each. A third restart their counters, a third are reset, and a third also have no times."""
    streams = []
    for number in range(units):
        unit, runs = f"unit-{number}", len(recording.runs)
        first, second = (samples(recording, (number + life) % runs, unit) for life in range(2))
        if number % 3 == 2:
            first, second = untimed(first), untimed(second)
        streams.append([*first, *[reset(unit)] * bool(number % 3), *second, reset(unit)])
    return interleave(streams, random)


def disturb(broker, agent, cable, messages, disturbances, random):
    """Sends the messages in bursts, and strikes once in each."""
    edges = [0, *sorted(random.sample(range(1, len(messages)), len(disturbances) - 1)), len(messages)]
    for disturbance, (first, last) in zip(disturbances, pairwise(edges), strict=True):
        with Link(broker.settings) as sender:
            sender.connect(PATIENCE_SECONDS)
            for message in messages[first:last]:
                sender.publish(message.topic, message.payload, qos=1)
            strike = time.monotonic() + LATEST_MOMENT_SECONDS * random.random() ** 2
            while (left := strike - time.monotonic()) > 0:
                sender.poll(left)
            connections = agent.log.count("is online")
            if disturbance == "kill":
                agent.end(signal.SIGKILL)
            elif disturbance == "cut":
                cable.cut()
            assert sender.drain(PATIENCE_SECONDS)
        if disturbance == "kill":
            agent.start()
        elif disturbance == "cut":
            cable.mend()
        else:
            broker.restart()
        agent.online(1 if disturbance == "kill" else connections + 1)


def trial(broker, start, model, recording, units, counts, seed):
    random = Random(seed)
    messages, disturbances = fleet(recording, units, random), list(Counter(counts).elements())
    random.shuffle(disturbances)
    expected, listener, cable = undisturbed(model, messages).events, broker.listen(EVENTS), broker.cable()
    agent = start(cable, state="state", commands=True, health_seconds=10).online()
    disturb(broker, agent, cable, messages, disturbances, random)
    repeats = assert_same_events(listener, expected)
    print(f"\n{counts}: {len(messages):,} messages, {len(expected):,} events, {repeats:,} repeats")


@pytest.mark.parametrize("seed", range(4))
def test_250_disturbances_on_mosquitto(seed, mosquitto, start, wear_model, wear_runs):
    counts = {"kill": 70, "cut": 100, "restart": 80}
    trial(mosquitto(ROOMY), start, wear_model, wear_runs, 48, counts, seed)


def test_100_disturbances_on_rabbitmq(tmp_path, start, wear_model, wear_runs):
    with rabbitmq_nodes(tmp_path) as [node]:
        trial(node, start, wear_model, wear_runs, 12, {"kill": 40, "cut": 55, "restart": 5}, seed=0)


def test_two_agents_on_two_rabbitmq_nodes_give_the_events_of_one(tmp_path, start, wear_model, wear_runs):
    messages = fleet(wear_runs, 12, Random(0))
    expected = undisturbed(wear_model, messages).events
    with rabbitmq_nodes(tmp_path, count=2) as nodes:
        events, health = nodes[1].listen(EVENTS), nodes[0].listen("stepwatch/units/+/health")
        for number, node in enumerate(nodes, 1):
            share = {"number": number, "of": 2}
            start(node, f"agent-{number}", state="state", commands=True, share=share).online()
        send(nodes[0], messages[: len(messages) // 2])
        send(nodes[1], messages[len(messages) // 2 :])
        assert assert_same_events(events, expected) == 0
        assert {message["agent"] for message in health.json()} == {"agent-1", "agent-2"}
    print(f"\ntwo nodes: {len(messages):,} messages, {len(expected):,} events")
