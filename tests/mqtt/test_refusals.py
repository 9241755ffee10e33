"""A link against a broker that refuses for a while, or says what it lacks."""

import pytest

from stepwatch.mqtt.broker import Broker, BrokerError
from stepwatch.mqtt.link import Delivery, Link, Message, Will
from tests.brokers import PATIENCE_SECONDS
from tests.mqtt.polling import poll_until, receive
from tests.scripted_broker import HANG_UP, NOT_AUTHORIZED, QUOTA_EXCEEDED, SILENCE, TAKE, UNSPECIFIED

USE_ANOTHER_SERVER, SERVER_BUSY, BANNED = 0x9C, 0x89, 0x8A


def at_first(*answers):
    answers = iter(answers)
    return lambda _: next(answers, TAKE)


@pytest.mark.parametrize("code", [UNSPECIFIED, 0x83, SERVER_BUSY, QUOTA_EXCEEDED, USE_ANOTHER_SERVER])
def test_a_passing_refusal_of_the_connection_is_waited_out(scripted, code):
    scripted.on_connect = at_first(code, code)
    with Link(scripted.settings) as link:
        assert not poll_until(link, lambda: link.failure).permanent
        link.connect(PATIENCE_SECONDS)


@pytest.mark.parametrize(("code", "words"), [(BANNED, "Banned"), (0x85, "Set client_id")])
def test_a_lasting_refusal_is_named_at_once(scripted, code, words):
    scripted.on_connect = lambda _: code
    with Link(scripted.settings) as link, pytest.raises(BrokerError, match=words) as raised:
        link.connect(PATIENCE_SECONDS)
    assert raised.value.permanent


@pytest.mark.parametrize("answer", [QUOTA_EXCEEDED, UNSPECIFIED, SILENCE, HANG_UP])
def test_a_subscription_that_fails_at_first_is_asked_for_again(scripted, monkeypatch, answer):
    monkeypatch.setattr("stepwatch.mqtt.subscriptions.ANSWER_SECONDS", 0.5)
    scripted.on_subscribe = at_first(TAKE, answer)
    with Link(scripted.settings, {"a": 1, "b": 1}) as link:
        assert not poll_until(link, lambda: link.failure).permanent
        poll_until(link, lambda: link.online)
        scripted.publish("b", b"1")
        assert receive(link, 1) == [Message("b", b"1")]
        assert link.problems() == []


def test_a_subscription_that_is_allowed_later_needs_no_restart(scripted):
    with Link(scripted.settings, {"a": 1}) as link:
        link.connect(PATIENCE_SECONDS)
        scripted.on_subscribe = at_first(NOT_AUTHORIZED)
        link.subscribe({"a": 1, "b": 1})
        assert "'b' (Not authorized)" in poll_until(link, link.problems)[0]
        poll_until(link, lambda: not link.problems())
        assert link.connections == 1


def test_filters_come_and_go_eight_at_a_time(scripted):
    old, new = ({f"{name}/{number}": 1 for number in range(20)} for name in ("old", "new"))
    with Link(scripted.settings, old, client_id="many") as link:
        link.connect(PATIENCE_SECONDS)
        assert scripted.sessions["many"].filters == set(old)
        link.subscribe(new)
        poll_until(link, lambda: scripted.sessions["many"].filters == set(new))
        assert link.connections == 1


def test_a_wildcard_is_not_sent_to_a_broker_that_takes_none(scripted):
    scripted.terms, scripted.on_subscribe = {"WildcardSubscriptionAvailable": 0}, lambda _: HANG_UP
    with Link(scripted.settings, {"a/+": 1}) as link, pytest.raises(BrokerError, match="names its topic"):
        link.connect(PATIENCE_SECONDS)


def test_no_more_are_in_flight_than_the_broker_allows(scripted):
    scripted.terms, scripted.on_publish = {"ReceiveMaximum": 3}, lambda _: SILENCE
    with Link(scripted.settings) as link:
        for number in range(10):
            link.publish(f"{number}", b"", qos=1)
        poll_until(link, lambda: len(scripted.published) >= 3)
        link.poll(0.2)
        assert len(scripted.published) == 3
        link.close(0)


def test_a_retry_never_overwrites_a_newer_retained_message(scripted):
    scripted.on_publish = at_first(QUOTA_EXCEEDED)
    with Link(scripted.settings) as link:
        link.connect(PATIENCE_SECONDS)
        for payload in (b"old", b"new"):
            link.publish("a", payload, qos=1, retain=True)
            link.flush()
        assert link.drain(PATIENCE_SECONDS)
        link.poll(0.3)
    assert [message.payload for message in scripted.published] == [b"old", b"new"]


def test_a_topic_that_is_denied_only_at_qos_0_is_found_and_left_out(scripted):
    scripted.on_publish = lambda message: HANG_UP if message.topic == "denied" else TAKE

    def publish_all():
        return [link.publish(topic, b"") for topic in ("a", "denied", "b")]

    with Link(scripted.settings) as link:
        poll_until(
            link,
            lambda: publish_all() == [True, False, True] and "'denied': it closes" in str(link.problems()),
        )
        link.close(0)


@pytest.mark.parametrize("lack", ["max_qos 0", "retain_available false"])
def test_mosquitto_is_asked_for_nothing_that_it_lacks(mosquitto, lack):
    with Link(mosquitto(lack).settings, will=Will("will", b"")) as link:
        link.publish("a", b"1", qos=1, retain=True, receipt=1)
        assert poll_until(link, link.deliveries) == [Delivery(1, None)]
        assert (link.connections, len(list(link.terms.shortcomings()))) == (1, 1)


@pytest.mark.parametrize(("version", "level"), [("5", 5), ("3.1.1", 4)])
def test_the_version_and_the_client_id_can_be_set(scripted, version, level):
    with Link(Broker.from_url(f"{scripted.url}?mqtt_version={version}&client_id=gw@1")) as link:
        link.connect(PATIENCE_SECONDS)
    [hello] = scripted.hellos
    assert (hello.version, hello.client_id[:5]) == (level, "gw@1-")
