"""The promise on Mosquitto, RabbitMQ, and a scripted broker that throttles, falls silent and hangs up."""

import json
import os
import time
from contextlib import ExitStack, closing, contextmanager
from http import HTTPStatus
from random import Random

import pytest

from stepwatch.mqtt.broker import PASSWORD_VARIABLE, Broker
from stepwatch.mqtt.link import Link, Message
from stepwatch.service.loop import Loop, load_models
from stepwatch.service.probes import healthz, metrics
from stepwatch.service.store import Store
from stepwatch.settings.schema import Limits, Settings
from tests.brokers import PATIENCE_SECONDS, wait_until
from tests.scripted_broker import HANG_UP, NOT_AUTHORIZED, QUOTA_EXCEEDED, SILENCE, TAKE, UNSPECIFIED
from tests.service.plant import about, interleave, model, samples, send, undisturbed, untimed
from tests.service.test_nothing_lost import ROOMY, assert_same_events


class Site:
    """An agent in this process, with topics of its own, behind a cable."""

    def __init__(self, broker, folder, wear_model):
        self.broker, self.cable, self.name = broker, broker.cable(), f"site{os.urandom(4).hex()}"
        self.pattern = f"{self.name}/plant/{{unit}}"
        self.listener = broker.listen(f"{self.name}/units/+/event")
        self._folder, self._model = folder, wear_model

    @contextmanager
    def agent(self, **settings):
        """It ends with no commit and no delivery, as if it had been killed."""
        models = (model(self._model, self.pattern),)
        self.settings = Settings(
            self.cable.settings, models, self.name, self.name, commands=True, health_seconds=0.5, **settings
        )
        with ExitStack() as stack:
            store = stack.enter_context(closing(Store(self._folder)))
            self.loop = loop = Loop(self.settings, load_models(self.settings), store)
            stack.callback(loop.link.close, 0)
            self.until(lambda: loop.link.online)
            yield loop

    def until(self, condition):
        return wait_until(lambda: self.loop.turn() or condition())

    def lives(self, recording, *units):
        streams = [samples(recording, number, unit, self.pattern) for number, unit in enumerate(units)]
        return interleave(streams, Random(0))

    def reset(self, unit):
        return Message(f"{self.name}/units/{unit}/command", b'{"action": "reset"}')

    def events_of(self, messages):
        return undisturbed(self._model, messages, self.pattern, prefix=self.name).events

    def await_events(self, expected):
        self.until(lambda: {event["id"] for event in self.listener.json()} >= {it["id"] for it in expected})
        assert_same_events(self.listener, expected)

    def await_all(self, count):
        """Until the agent has taken so many messages, and the broker has seen that."""
        self.until(lambda: self.loop.status.counters.messages >= count and not self.loop.link.unacknowledged)

    def health(self):
        answer = healthz(self.loop.status, 0)
        return answer.status, answer.body


@pytest.fixture(params=["mosquitto", "rabbitmq", "scripted"])
def site(request, tmp_path, wear_model):
    """Each of these brokers denies the topics of the unit `denied`. They all hang up over it."""
    broker = request.getfixturevalue(request.param)
    if request.param == "mosquitto":
        rules = "topic deny +/units/denied/#\ntopic readwrite #\n"
        (tmp_path / "acl").write_text(f"{rules}user guest\n{rules}")
        broker = broker(ROOMY, f"acl_file {tmp_path / 'acl'}")
    elif request.param == "scripted":
        broker.on_publish = lambda message: HANG_UP if "/units/denied/" in message.topic else TAKE
    return Site(broker, tmp_path / "state", wear_model)


@pytest.fixture
def staged(scripted, tmp_path, wear_model):
    return Site(scripted, tmp_path / "state", wear_model)


@pytest.fixture
def impatient(monkeypatch):
    for name, seconds in {
        "mqtt.deliveries.ANSWER_SECONDS": 0.5,
        "mqtt.setbacks.REPORT_SECONDS": 0.5,
        "mqtt.setbacks.GIVE_UP_SECONDS": 2,
        "mqtt.setbacks.LONGEST_RETRY_SECONDS": 0.5,
        "service.outbox.STALLED_SECONDS": 1,
        "service.probes.STALLED_SECONDS": 1,
    }.items():
        monkeypatch.setattr(f"stepwatch.{name}", seconds)


def on_events(answer):
    return lambda message: answer(json.loads(message.payload)) if message.topic.endswith("/event") else TAKE


def test_a_denied_unit_is_set_aside_and_reported_and_holds_up_no_other(site, wear_runs):
    messages = site.lives(wear_runs, "denied", "a", "b")
    events = site.events_of(messages)
    allowed = [event for event in events if event["unit"] != "denied"]
    kept = len(events) - len(allowed)
    with site.agent() as loop:
        send(site.broker, messages)
        site.await_events(allowed)
        site.until(lambda: loop.status.set_aside == kept and site.health()[0] == HTTPStatus.OK)
        assert f"{site.name}/units/denied/" in site.health()[1]
        assert f"{kept} events set aside" in site.health()[1]
        assert f"stepwatch_set_aside {kept}\n" in metrics(loop.status)
        assert loop.status.counters.events_shed == 0
        loop.stop()
    with site.agent() as loop:
        site.until(lambda: loop.status.outbox == kept)


@pytest.mark.parametrize("ending", ["cut", "kill"])
def test_untimed_samples_and_a_reset_that_come_again_take_effect_once(site, wear_runs, ending):
    life = untimed(site.lives(wear_runs, "a"))
    first, again, last = life[:12], [*life[12:15], site.reset("a"), *life[:2]], [*life[2:], site.reset("a")]
    with ExitStack() as running:
        loop = running.enter_context(site.agent())
        send(site.broker, first)
        site.await_all(len(first))
        site.cable.one_way = True
        send(site.broker, again)
        site.await_all(len(first + again))
        counted = 0 if ending == "kill" else len(first + again)
        if ending == "kill":
            running.close()
        site.cable.cut()
        site.cable.mend()
        if ending == "kill":
            loop = running.enter_context(site.agent())
        send(site.broker, last)
        site.await_events(site.events_of(first + again + last))
        site.await_all(counted + len(last))
        assert loop.status.counters.messages == counted + len(last)


def test_a_message_that_was_lost_on_its_way_is_news_although_it_equals_the_last(site, wear_runs):
    sample = untimed(site.lives(wear_runs, "a"))[0]
    with site.agent() as loop:
        send(site.broker, [sample] * 3)
        site.await_all(3)
        site.until(lambda: not loop._agent.session.redeliveries.heard)
        site.cable.silent = True
        send(site.broker, [sample] * 2)
        time.sleep(0.2)
        site.cable.cut()
        site.cable.mend()
        site.await_all(5)


def test_a_guest_with_the_agents_login_comes_and_goes_unnoticed(site, wear_runs, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "guest")
    site.cable.settings = login = Broker(site.cable.url, username="guest")
    messages = site.lives(wear_runs, "a")[:5]
    with site.agent() as loop:
        with Link(login, {f"{site.name}/plant/+": 1}, survey=True) as guest:
            guest.connect(PATIENCE_SECONDS)
        send(site.broker, messages)
        site.await_events(site.events_of(messages))
        assert (loop.link.connections, loop.link.dialer.sole_login) == (1, False)


def test_events_that_cannot_leave_fail_the_health_check_until_they_can(site, wear_runs, impatient):
    messages = site.lives(wear_runs, "a")[:5]
    with site.agent() as loop:
        site.cable.one_way = True
        send(site.broker, messages)
        site.until(lambda: "no event has left" in site.health()[1])
        assert site.health()[0] == HTTPStatus.SERVICE_UNAVAILABLE
        assert "stepwatch_problems 0" not in metrics(loop.status)
        site.cable.cut()
        site.cable.mend()
        site.await_events(site.events_of(messages))
        site.until(lambda: site.health() == (HTTPStatus.OK, "ok\n"))


@pytest.mark.parametrize("answer", [QUOTA_EXCEEDED, UNSPECIFIED, SILENCE, HANG_UP])
def test_events_outlast_a_spell_in_which_the_broker_takes_none(staged, wear_runs, impatient, answer):
    messages = staged.lives(wear_runs, "a", "b")
    with staged.agent() as loop:
        staged.broker.on_publish = lambda _: answer
        send_past_the_script(staged.broker, messages)
        staged.until(lambda: loop.status.stalled_seconds > 1.5)
        tries = sum(message.qos for message in staged.broker.published)
        staged.broker.on_publish = lambda _: TAKE
        staged.await_events(staged.events_of(messages))
        staged.until(lambda: not loop.status.problems)
    assert tries < 200


def test_a_broker_that_throttles_one_publish_in_three_gets_each_units_events_in_order(staged, wear_runs):
    messages, random = staged.lives(wear_runs, "a", "b", "c"), Random(0)
    staged.broker.on_publish = on_events(lambda _: TAKE if random.random() < 2 / 3 else QUOTA_EXCEEDED)
    with staged.agent():
        send(staged.broker, messages)
        staged.await_events(staged.events_of(messages))


@pytest.mark.parametrize("answer", [NOT_AUTHORIZED, UNSPECIFIED, SILENCE, HANG_UP])
def test_one_event_that_is_never_taken_does_not_hold_up_its_own_unit(staged, wear_runs, impatient, answer):
    messages = staged.lives(wear_runs, "a")
    poison, *others = staged.events_of(messages)
    staged.broker.on_publish = on_events(lambda event: answer if event["id"] == poison["id"] else TAKE)
    with staged.agent() as loop:
        send(staged.broker, messages)
        staged.await_events(others)
        staged.until(lambda: loop.status.outbox == loop.status.set_aside == 1)


@pytest.mark.parametrize("answer", [NOT_AUTHORIZED, HANG_UP])
def test_what_was_set_aside_goes_out_on_a_reload_once_it_is_allowed(staged, wear_runs, answer):
    messages = staged.lives(wear_runs, "a")
    events = staged.events_of(messages)
    staged.broker.on_publish = on_events(lambda _: answer)
    with staged.agent() as loop:
        send(staged.broker, messages)
        staged.until(lambda: loop.status.set_aside == len(events))
        staged.broker.on_publish = lambda _: TAKE
        loop.reload(lambda: staged.settings)
        staged.until(lambda: not loop.status.outbox and not loop.status.problems)
        wait_until(lambda: len(staged.listener.json()) >= len(events))
    assert {event["id"] for event in staged.listener.json()} == {event["id"] for event in events}


def test_events_that_are_set_aside_do_not_crowd_out_the_input(staged, wear_runs):
    staged.broker.on_publish = on_events(lambda event: NOT_AUTHORIZED * (event["unit"] == "denied"))
    noise = [
        message
        for _ in range(15)
        for message in (staged.lives(wear_runs, "denied")[0], staged.reset("denied"))
    ]
    with staged.agent(limits=Limits(outbox=40)) as loop:
        send(staged.broker, noise)
        staged.until(lambda: loop.status.set_aside >= 30)
        messages = staged.lives(wear_runs, "a")
        send(staged.broker, messages)
        staged.await_all(len(noise + messages))
        staged.await_events(staged.events_of(messages))


def test_a_broker_without_qos_1_and_retained_messages_gets_neither(staged, wear_runs, caplog):
    broker, messages = staged.broker, staged.lives(wear_runs, "a")
    broker.terms = {"MaximumQoS": 0, "RetainAvailable": 0, "SessionExpiryInterval": 3600}
    broker.on_connect = lambda hello: 0x9B if hello.will_qos else 0x9A if hello.will_retain else TAKE
    with staged.agent() as loop:
        send(broker, messages)
        staged.await_events(staged.events_of(messages))
        staged.until(lambda: not loop.status.outbox)
    assert not any(message.qos or message.retain for message in broker.published)
    assert all(words in caplog.text for words in ("no QoS 1", "retains nothing", "keeps a session for"))


def test_a_session_that_is_lost_while_the_agent_is_down_is_logged_and_counted(staged, caplog):
    with staged.agent() as loop:
        loop.stop()
    with staged.agent() as loop:
        assert "lost this agent's session" not in caplog.text
    del staged.broker.sessions[f"stepwatch-{staged.name}"]
    with staged.agent() as loop:
        assert "lost this agent's session" in caplog.text
        assert loop.status.counters.sessions_lost == 1


def test_a_quiet_units_health_is_repeated_for_those_who_get_nothing_retained(staged, wear_runs, monkeypatch):
    monkeypatch.setattr("stepwatch.service.health.REPEAT_SECONDS", 1.0)
    with staged.agent():
        early = staged.broker.listen("+/units/+/health")
        send(staged.broker, staged.lives(wear_runs, "a")[:1])
        [first, *_] = staged.until(early.json)
        late = staged.broker.listen("+/units/+/health")
        assert staged.until(late.json)[:1] == about([first])


def send_past_the_script(broker, messages):
    with broker.lock:
        for message in messages:
            broker.route(message.topic, message.payload, 1)
