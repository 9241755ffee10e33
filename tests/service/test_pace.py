"""Gathering: against a simulated broker on a simulated clock, and against Mosquitto."""

import json
import os
import threading
import time
from contextlib import ExitStack, closing, contextmanager
from random import Random

import pytest
from msgspec import structs

from stepwatch.mqtt.handshake import RECEIVE_MAXIMUM
from stepwatch.mqtt.link import Message
from stepwatch.service.loop import Loop, load_models
from stepwatch.service.pace import Gathering, Window
from stepwatch.service.store import Store
from stepwatch.settings.schema import Settings
from tests.brokers import PATIENCE_SECONDS, wait_until
from tests.service.plant import EVENTS, PROGRESS, Bench, model, reset, samples, send, undisturbed

TICK = 0.001


def simulate(sent, limit, size=100):
    """`sent` are the times of messages. Gives each one's delay, the number of batches, and the window."""
    window, gathering, message = Window(), Gathering(0.25), Message("", bytes(size))
    delivered = worked = acknowledged = batches = 0
    delays, now = [], 0.0
    while worked < len(sent):
        now += TICK
        before = delivered
        while delivered < min(len(sent), acknowledged + limit) and sent[delivered] <= now:
            delivered += 1
        window.observe(delivered - acknowledged, delivered > before, now)
        gathering.add([message] * (delivered - before), delivered - before)
        if gathering.ripe(window, now):
            gathering.take(window, now)
            delays += [now - moment for moment in sent[worked:delivered]]
            batches, worked = batches + (delivered > worked), delivered
        if worked > acknowledged and not window.on_trial:
            acknowledged = worked
            window.acknowledged(now)
    return delays, batches, window.size


def evenly(rate, seconds=10):
    return [number / rate for number in range(rate * seconds)]


@pytest.mark.parametrize("rate", [10, 100, 1000])
def test_a_steady_stream_is_worked_on_four_times_a_second(rate):
    delays, batches, window = simulate(evenly(rate), RECEIVE_MAXIMUM)
    assert max(delays) <= 0.25 + 2 * TICK
    assert (batches <= 42, window) == (True, RECEIVE_MAXIMUM)


def test_a_message_after_a_pause_does_not_wait():
    assert max(simulate(evenly(1), RECEIVE_MAXIMUM)[0]) <= 2 * TICK


def test_a_fleet_that_speaks_all_at_once_is_not_taken_for_a_full_window():
    assert simulate(sorted(evenly(1) * 100), RECEIVE_MAXIMUM)[1:] == (10, RECEIVE_MAXIMUM)


@pytest.mark.parametrize(("limit", "rate"), [(1, 100), (10, 100), (20, 100), (20, 2000), (100, 1000)])
def test_a_narrow_window_is_found_and_starves_nothing(limit, rate):
    delays, _, window = simulate(evenly(rate, 40), limit)
    assert window == limit
    assert max(delays) < (1 if limit >= 10 else 3)
    assert max(delays[-5 * rate :]) <= 0.25


def test_a_hiccup_that_looks_like_a_full_window_is_soon_forgotten():
    window = Window()
    window.observe(50, True, 0.0)
    window.observe(50, False, 0.3)
    window.acknowledged(0.3)
    window.observe(300, True, 0.35)
    assert window.size == 50
    window.observe(20, True, 5.0)
    assert window.size == RECEIVE_MAXIMUM


@pytest.mark.parametrize("rate", [2, 5, 20])
def test_random_pauses_do_not_end_the_gathering(rate):
    random = Random(rate)
    sent = sorted(random.uniform(0, 60) for _ in range(60 * rate))
    assert simulate(sent, RECEIVE_MAXIMUM)[1] < 5 * 60


def test_long_messages_are_not_left_to_fill_the_socket():
    assert max(simulate(evenly(100), RECEIVE_MAXIMUM, size=50_000)[0]) < 0.05


def test_only_a_task_is_worked_on_at_once_by_default(wear_model, wear_runs, task_model, task_runs):
    bench = Bench(model(wear_model), model(task_model, "arms/{unit}"))
    agent = bench.agent
    agent.gather(samples(wear_runs, 0, "a")[:1] + samples(task_runs, 0, "b", "arms/{unit}")[:1], bench.now)
    assert [topic for topic, _ in agent.progress] == ["stepwatch/units/b/progress"]
    assert (agent.gathered, agent.max_delay, agent.can_sleep) == (True, 0.25, False)
    agent.advance()
    assert len(agent.progress) == 2


def test_frames_between_steps_may_wait_and_no_reading_or_event_does(task_model, task_runs):
    episode = [json.loads(message.payload) for message in samples(task_runs)]
    frames = [
        Message("plant/a/sensors", json.dumps(frame | {"time": frame["time"] + late}).encode())
        for frame in episode
        for late in (0, 0.001, 0.002)
    ]
    patient, eager = Bench(model(task_model)), Bench(model(task_model))
    waited = 0
    for frame in frames:
        patient.agent.gather([frame], patient.now)
        eager.agent.receive([frame], eager.now)
        assert patient.agent.progress == eager.agent.progress
        assert patient.agent.outbox.added == eager.agent.outbox.added
        waited += patient.agent.counters.samples < eager.agent.counters.samples
    assert waited > len(frames) / 2


def test_samples_that_are_timed_by_their_arrival_keep_the_agent_awake(hourly_model, wear_runs):
    bench, message = Bench(model(hourly_model)), samples(wear_runs)[0]
    assert bench.send([message]).agent.can_sleep
    untimed = structs.replace(message, payload=message.payload.replace(b'"time"', b'"other"'))
    assert not bench.send([untimed]).agent.can_sleep


@contextmanager
def turning(broker, folder, *models):
    """A loop on a thread of its own, and the times of its turns."""
    settings, turns, done = Settings(broker.settings, models, id="one", commands=True), [], threading.Event()

    def run():
        while not done.is_set():
            loop.turn()
            turns.append(time.monotonic())

    with ExitStack() as stack:
        loop = Loop(settings, load_models(settings), stack.enter_context(closing(Store(folder / "state"))))
        stack.callback(loop.link.close, 0)
        (thread := threading.Thread(target=run)).start()
        stack.callback(thread.join)
        stack.callback(done.set)
        wait_until(lambda: loop.link.online)
        yield loop, turns


def test_gathering_wakes_for_few_messages_and_changes_no_result(mosquitto, wear_model, wear_runs, tmp_path):
    broker, messages = mosquitto(), samples(wear_runs)
    listener, expected = broker.listen("stepwatch/units/#"), undisturbed(wear_model, messages)
    with turning(broker, tmp_path, model(wear_model, max_delay=1)) as (_, turns):
        began = time.monotonic()
        for message in messages:
            broker.publish(message.topic, message.payload)
            time.sleep(0.002)
        assert listener.wait(len(messages), PROGRESS) == expected.progress
        assert listener.wait(len(expected.events), EVENTS) == expected.events
    assert len(turns) < 20 + 8 * (time.monotonic() - began)


def test_a_broker_with_few_messages_in_flight_is_kept_up_with(
    mosquitto, wear_model, wear_runs, tmp_path, monkeypatch
):
    monkeypatch.setattr("stepwatch.mqtt.handshake.RECEIVE_MAXIMUM", 10)  # the agent still expects 1,000
    broker, messages = mosquitto(), samples(wear_runs)
    with turning(broker, tmp_path, model(wear_model, max_delay=5)) as (loop, _):
        send(broker, messages)
        wait_until(lambda: loop.status.counters.samples == len(messages))
        assert loop._window.size < RECEIVE_MAXIMUM


def test_readings_do_not_wait_for_the_disk_but_events_and_acknowledgements_do(
    mosquitto, task_model, task_runs, tmp_path, monkeypatch
):
    broker, messages, disk = mosquitto(), [*samples(task_runs, unit="a"), reset("a")], threading.Event()
    listener, expected = broker.listen("stepwatch/units/#"), undisturbed(task_model, messages)
    with turning(broker, tmp_path, model(task_model)) as (loop, turns):
        monkeypatch.setattr(os, "fdatasync", lambda _: disk.wait(PATIENCE_SECONDS), raising=False)
        send(broker, messages)
        assert listener.wait(len(expected.progress), PROGRESS) == expected.progress
        wait_until(lambda: loop.link.received == len(messages))
        so_far = len(turns)
        wait_until(lambda: len(turns) > so_far + 2)
        monkeypatch.setattr("stepwatch.service.commits.STUCK_SECONDS", 0)
        wait_until(lambda: any("does not finish" in problem for problem in loop.status.problems))
        held = listener.json(EVENTS), loop.link.unacknowledged
        disk.set()
        assert held == ([], len(messages))
        assert listener.wait(len(expected.events), EVENTS) == expected.events
        wait_until(lambda: not loop.link.unacknowledged)
