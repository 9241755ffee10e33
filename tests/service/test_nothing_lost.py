"""A disturbed run must give exactly the events of an undisturbed one. trials.py has the long form."""

import os
import signal
import time
from itertools import pairwise
from random import Random

import pytest

from stepwatch.mqtt.link import Link
from tests.brokers import PATIENCE_SECONDS, wait_until
from tests.service.plant import EVENTS, interleave, reset, samples, send, undisturbed

MOMENTS = int(os.environ.get("STEPWATCH_TRIAL_MOMENTS", "4"))
LATEST_MOMENT_SECONDS = 0.03  # after a burst begins: about as long as the agent is busy with it
ROOMY = "max_queued_messages 0"


def two_lives_each(recording, units):
    """Half of the units are reset by command, and the others just restart their counters."""
    streams = []
    for number in range(units):
        unit, runs = f"unit-{number}", len(recording.runs)
        lives = [samples(recording, (number + life) % runs, unit) for life in range(2)]
        streams.append([*lives[0], *[reset(unit)] * (number % 2), *lives[1]])
    return [*interleave(streams, Random(0)), reset("unit-0")]


def assert_same_events(listener, expected):
    """Repeats are allowed, word for word. Each unit's events must first arrive in their order."""
    wait_until(lambda: {event["id"] for event in listener.json()} >= {event["id"] for event in expected})
    heard = listener.json()
    first = {}
    for event in heard:
        assert first.setdefault(event["id"], event) == event
    assert sorted(first.values(), key=lambda event: event["unit"]) == sorted(
        expected, key=lambda event: event["unit"]
    )
    return len(heard) - len(first)


@pytest.mark.parametrize("disturbance", ["kill", "broker restart", "cut"])
def test_events_are_exactly_the_same_when_disturbed_at_random_moments(
    disturbance, mosquitto, start, wear_model, wear_runs
):
    messages = two_lives_each(wear_runs, units=max(4, MOMENTS))
    expected = undisturbed(wear_model, messages).events
    broker = mosquitto(ROOMY, "log_type all")
    cable, listener, random = broker.cable(), broker.listen(EVENTS), Random(disturbance)
    agent = start(cable, state="state", commands=True).online()
    edges = [0, *sorted(random.sample(range(1, len(messages)), MOMENTS - 1)), len(messages)]
    for moment, (first, last) in enumerate(pairwise(edges), 1):
        with Link(broker.settings) as sender:
            sender.connect(PATIENCE_SECONDS)
            for message in messages[first:last]:
                sender.publish(message.topic, message.payload, qos=1)
            strike = time.monotonic() + random.uniform(0, LATEST_MOMENT_SECONDS)
            while time.monotonic() < strike:
                sender.poll(0.001)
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
        agent.online(1 if disturbance == "kill" else moment + 1)
    repeats = assert_same_events(listener, expected)
    redelivered = broker.log.read_text().count("Sending PUBLISH to stepwatch-one (d1")
    print(
        f"\n{disturbance} x {MOMENTS}: {len(messages)} messages ({redelivered} redelivered), "
        f"{len(expected)} events ({repeats} repeated)"
    )


def test_two_agents_that_share_a_fleet_by_hash_give_the_events_of_one(
    mosquitto, start, wear_model, wear_runs
):
    broker, messages = mosquitto(ROOMY), two_lives_each(wear_runs, units=6)
    listener, health = broker.listen(EVENTS), broker.listen("stepwatch/units/+/health")
    agents = [start(broker, f"agent-{n}", commands=True, share={"number": n, "of": 2}) for n in (1, 2)]
    for agent in agents:
        agent.online()
    send(broker, messages)
    assert assert_same_events(listener, undisturbed(wear_model, messages).events) == 0
    assert {message["agent"] for message in health.json()} == {"agent-1", "agent-2"}


def test_two_agents_that_share_a_fleet_by_filter_give_the_events_of_one(
    mosquitto, start, wear_model, wear_runs
):
    broker, halls = mosquitto(ROOMY), ["north", "south"]
    listener = broker.listen(EVENTS)
    messages = interleave(
        [samples(wear_runs, n, pattern=f"{halls[n % 2]}/{{unit}}") for n in range(3)], Random(0)
    )
    agents = [
        start(broker, hall, models={"folder": str(wear_model), "inputs": f"{hall}/{{unit}}"})
        for hall in halls
    ]
    for agent in agents:
        agent.online()
    send(broker, messages)
    assert assert_same_events(listener, undisturbed(wear_model, messages, "+/{unit}").events) == 0
