import os
import resource
import signal
import socket
import threading
from contextlib import ExitStack

import pytest

from stepwatch.mqtt.broker import Broker, BrokerError
from stepwatch.mqtt.connection import MAX_READS, READ_BYTES
from stepwatch.mqtt.link import MAX_UNSENT_BYTES, Delivery, Link, Message, Will
from tests.brokers import HOST, PATIENCE_SECONDS, free_port, start_amqtt, wait_until
from tests.mqtt.polling import poll_until, receive

FOR_EVER = 3600


def test_messages_pass_both_ways_with_stock_clients(broker):
    heard = broker.listen("out/#")
    broker.publish("in/kept", b"old", retain=True)
    with Link(broker.settings, {"in/#": 1}) as link:
        link.connect(PATIENCE_SECONDS)
        broker.publish("in/é", b"x" * 70_000, qos=0)
        assert receive(link, 2) == [Message("in/kept", b"old", retained=True), Message("in/é", b"x" * 70_000)]
        link.publish("out/a", b"1")
        link.publish("out/b", b"2", qos=1, receipt="b")
        assert poll_until(link, link.deliveries) == [Delivery("b", None)]
    assert heard.wait(2) == [1, 2]


def test_a_broker_without_mqtt_5_is_spoken_to_in_3_1_1(tmp_path):
    old = start_amqtt(tmp_path)
    try:
        with Link(old.settings, {"a": 1}) as link:
            link.connect(PATIENCE_SECONDS)
            link.publish("a", b"1", qos=1)
            assert receive(link, 1) == [Message("a", b"1")]
    finally:
        old.close()


def test_a_broker_that_forgot_everything_is_subscribed_to_again(mosquitto):
    broker = mosquitto("persistence false")
    with Link(broker.settings, {"a": 1}) as link:
        link.connect(PATIENCE_SECONDS)
        broker.restart()
        poll_until(link, lambda: link.connections == 2)
        broker.publish("a", b"1")
        assert receive(link, 1) == [Message("a", b"1")]


def test_a_broker_that_starts_late_is_found_and_its_absence_is_logged_once(broker, caplog):
    broker.stop()
    with Link(broker.settings) as link:
        failures = set()
        poll_until(link, lambda: failures.add(link.failure) or len(failures) > 3)
        assert not link.failure.permanent
        broker.start()
        poll_until(link, lambda: link.online)
    assert caplog.text.count("cannot reach") == 1


def test_connect_names_a_broker_that_is_not_running():
    with socket.socket() as unlistened:
        unlistened.bind((HOST, 0))
        link = Link(Broker(f"mqtt://{HOST}:{unlistened.getsockname()[1]}"))
        with link, pytest.raises(BrokerError, match=r"cannot reach mqtt://.*refused.*is running"):
            link.connect(PATIENCE_SECONDS)


def test_poll_goes_on_returning_while_a_handshake_hangs(monkeypatch):
    monkeypatch.setattr("stepwatch.mqtt.handshake.HANDSHAKE_SECONDS", PATIENCE_SECONDS)
    with (
        socket.create_server((HOST, 0)) as mute,
        Link(Broker(f"mqtt://{HOST}:{mute.getsockname()[1]}")) as link,
    ):
        assert [link.poll(0.001) for _ in range(20)] == [[]] * 20
        with mute.accept()[0]:
            assert link.poll(0.001) == []
            assert link.failure is None


def test_a_connection_that_goes_silent_is_given_up_and_opened_again(broker):
    cable = broker.cable()
    with Link(Broker(cable.url, keepalive=1)) as link:
        link.connect(PATIENCE_SECONDS)
        cable.silent = True
        poll_until(link, lambda: not link.online)
        cable.mend()
        poll_until(link, lambda: link.online)


def test_a_signal_ends_a_poll(broker):
    with Link(broker.settings) as link:
        link.connect(PATIENCE_SECONDS)
        caught, ended = [], threading.Event()

        def signal_until_ended():
            """Python misses a signal that comes just as it begins to wait, until the next one."""
            while not ended.wait(0.05):
                os.kill(os.getpid(), signal.SIGUSR1)

        before = signal.signal(signal.SIGUSR1, lambda *_: (caught.append(True), link.wake()))
        sender = threading.Thread(target=signal_until_ended, daemon=True)
        sender.start()
        link._connection.next_ping += FOR_EVER
        try:
            while not caught:
                link.poll(FOR_EVER)
        finally:
            ended.set()
            sender.join()
            signal.signal(signal.SIGUSR1, before)
        assert link.online


def test_the_will_follows_a_cut_and_not_a_goodbye(broker):
    heard, cable = broker.listen("will/#"), broker.cable()
    with Link(broker.settings, will=Will("will/polite", b"1")) as polite:
        polite.connect(PATIENCE_SECONDS)
    with Link(cable.settings, will=Will("will/cut", b"2")) as link:
        link.connect(PATIENCE_SECONDS)
        cable.cut()
        assert heard.wait(1) == [2]


def test_a_persistent_session_brings_what_was_missed_and_what_was_not_acknowledged(mosquitto):
    broker = mosquitto()

    def session():
        return Link(broker.settings, {"a": 1}, client_id="agent", persistent=True, manual_ack=True)

    with session() as link:
        link.connect(PATIENCE_SECONDS)
        broker.publish("a", b"stored")
        receive(link, 1)
        link.acknowledge()
        broker.publish("a", b"not stored")
        receive(link, 1)
    broker.publish("a", b"missed")
    with session() as link:
        link.connect(PATIENCE_SECONDS)
        assert [message.payload for message in receive(link, 2)] == [b"not stored", b"missed"]
        assert link.session_present


def test_an_acknowledgement_from_a_lost_connection_is_not_sent_on_the_next(mosquitto):
    broker = mosquitto()
    cable = broker.cable()
    with Link(cable.settings, {"a": 1}, client_id="agent", persistent=True, manual_ack=True) as link:
        link.connect(PATIENCE_SECONDS)
        broker.publish("a", b"1")
        [first] = wait_until(lambda: link.poll(0.01))
        cable.cut()
        poll_until(link, lambda: not link.online)
        assert link.unacknowledged == 0
        link.acknowledge()
        cable.mend()
        [again] = wait_until(lambda: link.poll(0.01))
    assert (again.payload, again.packet_id, again.dup, first.dup) == (b"1", first.packet_id, True, False)


def test_more_than_twenty_messages_arrive_before_the_first_is_acknowledged(mosquitto):
    broker = mosquitto()
    with Link(broker.settings, {"a": 1}, manual_ack=True) as link:
        link.connect(PATIENCE_SECONDS)
        for number in range(100):
            link.publish("a", b"%d" % number, qos=1)
        assert [int(message.payload) for message in receive(link, 100)] == list(range(100))
        assert link.unacknowledged == 100


def test_publishes_swallowed_by_a_dead_connection_are_sent_again_in_order(broker):
    heard, cable = broker.listen(), broker.cable()
    with Link(cable.settings) as link:
        link.connect(PATIENCE_SECONDS)
        cable.silent = True
        for number in range(50):
            link.publish("a", b"%d" % number, qos=1, receipt=number)
        link.flush()
        cable.cut()
        poll_until(link, lambda: not link.online)
        assert link.deliveries() == []
        cable.mend()
        assert link.drain(PATIENCE_SECONDS)
        assert link.deliveries() == [Delivery(number, None) for number in range(50)]
    assert heard.wait(50) == list(range(50))


def test_an_outage_fills_the_queue_only_to_its_bound():
    link = Link(Broker(f"mqtt://{HOST}:{free_port()}"), max_queued=3)
    assert [link.publish("a", b"", qos=1) for _ in range(5)] == [True, True, True, False, False]
    assert not link.publish("a", b"")
    assert link.queued == 3


def test_a_broker_that_stops_reading_makes_qos_0_shed(broker):
    with Link(broker.settings) as link:
        link.connect(PATIENCE_SECONDS)
        broker.process.send_signal(signal.SIGSTOP)
        taken = [link.publish("a", b"x" * 100_000) for _ in range(1000)]
        unsent = len(link._connection.unsent)
        broker.process.send_signal(signal.SIGCONT)
        assert not all(taken)
        assert unsent < MAX_UNSENT_BYTES + 101_000
        assert link.drain(PATIENCE_SECONDS)


def test_an_oversized_message_is_reported_and_the_next_one_is_whole(broker):
    with Link(broker.settings, {"#": 1}, max_message_bytes=1000) as link:
        link.connect(PATIENCE_SECONDS)
        broker.publish("big", b"x" * 3_000_000)
        broker.publish("just", b"y" * 1000)
        assert receive(link, 2) == [Message("big", b"", oversize=3_000_000), Message("just", b"y" * 1000)]


def test_a_publish_past_the_brokers_limit_is_refused_and_does_not_block_the_rest(mosquitto):
    with Link(mosquitto("max_packet_size 200").settings) as link:
        link.connect(PATIENCE_SECONDS)
        link.publish("a", b"x" * 300, qos=1, receipt="big")
        link.publish("a", b"x", qos=1, receipt="small")
        assert link.drain(PATIENCE_SECONDS)
        assert link.deliveries() == [Delivery("big", "Packet too large"), Delivery("small", None)]
        assert link.connections == 1


def test_changed_subscriptions_end_the_old_and_do_not_repeat_retained_messages(mosquitto):
    broker = mosquitto()
    broker.publish("kept", b"1", retain=True)
    broker.publish("new", b"2", retain=True)
    with Link(broker.settings, {"old": 1, "kept": 1}) as link:
        link.connect(PATIENCE_SECONDS)
        link.subscribe({"kept": 1, "new": 1})
        link.flush()
        link.publish("old", b"3", qos=1)
        link.publish("kept", b"4", qos=1)
        assert [message.payload for message in receive(link, 3)] == [b"1", b"2", b"4"]


def test_subscriptions_changed_during_the_first_request_do_not_keep_the_link_offline(broker):
    with Link(broker.settings, {"a": 1}) as link:
        poll_until(link, lambda: link._connection)
        link.subscribe({"a": 1})
        poll_until(link, lambda: link.online)


def test_a_filter_dropped_before_connecting_leaves_the_persistent_session(mosquitto):
    broker = mosquitto()
    with Link(broker.settings, {"old": 1}, client_id="agent", persistent=True) as link:
        link.connect(PATIENCE_SECONDS)
    with Link(broker.settings, {"old": 1}, client_id="agent", persistent=True) as link:
        link.subscribe({"new": 1})
        link.publish("old", b"1", qos=1)
        link.publish("new", b"2", qos=1)
        assert receive(link, 1) == [Message("new", b"2")]


def test_two_links_with_one_id_are_told_why_they_lose_the_broker(mosquitto, caplog):
    settings = mosquitto().settings
    with Link(settings, client_id="twin") as first, Link(settings, client_id="twin") as second:
        wait_until(lambda: first.poll(0) or second.poll(0) or "has the id 'twin'" in caplog.text)


def test_a_descriptor_past_1023_works(broker):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with ExitStack() as held:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
        held.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        while held.enter_context(socket.socket()).fileno() < 1024:
            pass
        with Link(broker.settings, {"a": 1}) as link:
            link.connect(PATIENCE_SECONDS)
            link.publish("a", b"1")
            assert receive(link, 1) == [Message("a", b"1")]


@pytest.mark.parametrize(("topics", "reads"), [(1, 2), (1000, MAX_READS)])
def test_a_turn_reads_on_only_while_long_messages_come_from_different_topics(broker, topics, reads):
    with Link(broker.settings) as link:
        link.connect(PATIENCE_SECONDS)
        connection = link._connection
        backlog = [connection.packets.publish(f"{n % topics}", bytes(READ_BYTES), False) for n in range(20)]
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(connection, "_read", backlog.pop)
            assert len(link.poll(0)) == reads


def test_small_writes_are_not_held_back(broker):
    with Link(broker.settings) as link:
        link.connect(PATIENCE_SECONDS)
        assert link._connection.accepted.client.socket().getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_a_message_that_fits_several_filters_comes_once(mosquitto):
    broker = mosquitto()
    with Link(broker.settings, {"a/+/x": 1, "a/b/+": 1, "a/b/x": 1, "end": 1}) as link:
        link.connect(PATIENCE_SECONDS)
        broker.publish("a/b/x", b"1")
        broker.publish("end", b"2")
        assert receive(link, 2) == [Message("a/b/x", b"1"), Message("end", b"2")]
