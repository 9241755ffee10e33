"""The loop in this process, so that a test can stand between two of its steps."""

import resource
import signal
from contextlib import ExitStack, closing, contextmanager

import pytest

from stepwatch.service.loop import Loop, load_models
from stepwatch.service.store import Store
from stepwatch.settings.schema import Limits, Settings
from tests.brokers import PATIENCE_SECONDS, wait_until
from tests.service.plant import EVENTS, HEALTH, PATTERN, model, reset, samples, send, undisturbed


@pytest.fixture
def begin(tmp_path, wear_model):
    @contextmanager
    def begin(broker, pattern=PATTERN, **settings):
        """A loop that is online. It ends with no commit and no delivery, as if it had been killed."""
        settings = Settings(
            broker.settings, (model(wear_model, pattern),), id="one", commands=True, **settings
        )
        with ExitStack() as stack:
            store = stack.enter_context(closing(Store(tmp_path / "state")))
            loop = Loop(settings, load_models(settings), store)
            stack.callback(loop.link.close, 0)
            turn_until(loop, lambda: loop.link.online)
            yield loop, store

    return begin


def turn_until(loop, condition):
    wait_until(lambda: loop.turn() or condition())


@contextmanager
def no_room_on_disk():
    before, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_message_is_not_acknowledged_before_it_is_stored(mosquitto, begin, wear_runs):
    broker = mosquitto()
    with begin(broker) as (loop, store):
        store.write = lambda *_, **__: 1 / 0
        send(broker, samples(wear_runs)[:5])
        with pytest.raises(ZeroDivisionError):
            turn_until(loop, lambda: False)
    with begin(broker) as (loop, _):
        turn_until(loop, lambda: loop.status.counters.samples == 5)


def test_what_was_stored_but_not_acknowledged_takes_effect_once(mosquitto, begin, wear_model, wear_runs):
    broker = mosquitto()
    listener = broker.listen(EVENTS)
    messages = [*samples(wear_runs, 0, "a"), reset("a"), *samples(wear_runs, 1, "a"), reset("a")]
    with begin(broker) as (loop, _):
        loop.link.acknowledge = lambda *_: None
        send(broker, messages[:-50])
        turn_until(loop, lambda: loop.status.counters.messages == len(messages) - 50)
    with begin(broker) as (loop, _):
        send(broker, messages[-50:])
        expected = undisturbed(wear_model, messages).events
        turn_until(loop, lambda: expected[-1] in listener.json())
    assert list({event["id"]: event for event in listener.json()}.values()) == expected


def test_events_that_never_reached_the_broker_are_sent_after_a_restart(
    mosquitto, begin, wear_model, wear_runs
):
    broker = mosquitto()
    listener, messages = broker.listen(EVENTS), samples(wear_runs)
    with begin(broker) as (loop, _):
        loop.link.publish = lambda *_, **__: True
        send(broker, messages)
        turn_until(loop, lambda: loop.status.counters.messages == len(messages))
    with begin(broker) as (loop, _):
        turn_until(loop, lambda: listener.json() == undisturbed(wear_model, messages).events)


def test_the_topics_of_earlier_settings_are_dropped_from_the_session(mosquitto, begin, wear_runs):
    broker = mosquitto()
    with begin(broker):
        pass
    with begin(broker, "yard/{unit}") as (loop, _):
        # Once the status is confirmed, the broker has read all that came before it.
        assert loop.link.drain(PATIENCE_SECONDS)
        send(broker, samples(wear_runs)[:3] + samples(wear_runs, pattern="yard/{unit}")[:1])
        turn_until(loop, lambda: loop.status.counters.samples)
        assert loop.status.counters.messages == 1


def test_a_crowded_outbox_holds_back_acknowledgements(mosquitto, begin, wear_runs):
    broker = mosquitto()
    with begin(broker, limits=Limits(outbox=40)) as (loop, _):
        deliveries, loop.link.deliveries = loop.link.deliveries, list
        for number in range(20):
            send(broker, [samples(wear_runs, unit=f"u{number}")[0], reset(f"u{number}")])
        turn_until(loop, lambda: loop.status.counters.messages == 40)
        assert loop.link.unacknowledged > 0
        assert loop.status.counters.progress_shed > 0
        loop.link.deliveries = deliveries
        turn_until(loop, lambda: loop.link.unacknowledged == loop.status.outbox == 0)


def test_health_is_retained_again_when_the_broker_has_lost_it(mosquitto, begin, wear_runs):
    broker = mosquitto("persistence false")
    with begin(broker) as (loop, _):
        send(broker, samples(wear_runs)[:1])
        turn_until(loop, lambda: loop.status.counters.samples)
        assert loop.link.drain(PATIENCE_SECONDS)
        broker.restart()
        turn_until(loop, broker.listen(HEALTH).json)


def test_events_that_the_broker_refuses_are_set_aside_and_reported(mosquitto, begin, wear_runs, tmp_path):
    (tmp_path / "acl").write_text("topic readwrite plant/#\ntopic readwrite stepwatch/agents/#\n")
    broker = mosquitto(f"acl_file {tmp_path / 'acl'}")
    with begin(broker) as (loop, _):
        send(broker, samples(wear_runs))
        turn_until(loop, lambda: loop.status.set_aside)
        assert "Not authorized" in loop.status.problems[0]


def test_a_disk_that_was_full_catches_up_with_all_that_happened(
    mosquitto, begin, wear_runs, monkeypatch, tmp_path
):
    monkeypatch.setattr("stepwatch.service.commits.COMMIT_SECONDS", 0.05)
    broker, messages = mosquitto(), samples(wear_runs)
    events = broker.listen(EVENTS)
    with begin(broker) as (loop, _):
        with no_room_on_disk():
            send(broker, messages)
            turn_until(loop, lambda: loop.status.counters.samples == len(messages) and not loop.status.outbox)
            assert "cannot write" in loop.status.problems[0]
        assert wait_until(lambda: "critical" in [event.get("name") for event in events.json()])
        turn_until(loop, lambda: not loop.status.problems)
    with no_room_on_disk(), closing(Store(tmp_path / "state")) as store:
        assert ("unit", wear_runs.runs[0].unit) in [record[:2] for record in store]
    assert list(tmp_path.glob("state/damaged-*")) == []


def test_a_wider_topic_of_earlier_settings_is_dropped_too(mosquitto, begin, wear_runs):
    broker = mosquitto()
    with begin(broker, "plant/{unit}/#"):
        pass
    with begin(broker) as (loop, _):
        assert loop.link.drain(PATIENCE_SECONDS)
        send(broker, samples(wear_runs, pattern="plant/{unit}/other")[:3] + samples(wear_runs)[:1])
        turn_until(loop, lambda: loop.status.counters.samples)
        assert loop.status.counters.messages == 1
