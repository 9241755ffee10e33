import subprocess
import tracemalloc
from contextlib import suppress
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stepwatch.mqtt.link import Link
from stepwatch.mqtt.packets import MAX_PUBLISH_ID, PUBACK, Message, Packets
from tests.brokers import HOST, PATIENCE_SECONDS
from tests.mqtt.polling import receive
from tests.needs import program

quickly = settings(derandomize=True, max_examples=150, deadline=None, database=None)
LIMIT = 70_000


@quickly
@given(
    st.booleans(),
    st.lists(st.tuples(st.sampled_from([0, 1, 120, 16_380, LIMIT, LIMIT + 1]), st.sampled_from([0, 300]))),
    st.lists(st.floats(0, 1)),
)
def test_messages_are_the_same_wherever_the_reads_end(version_5, shapes, shares):
    packets = Packets(version_5, LIMIT)
    stream = b"".join(packets.publish("é/a", b"x" * size, True, packet_id) for size, packet_id in shapes)
    stream += b"\x40\x02\x00\x07"
    ends = sorted([*range(12), len(stream), *(int(share * len(stream)) for share in shares)])
    pieces = [packets.cut(stream[start:stop]) for start, stop in pairwise(ends)]
    assert [message for messages, _ in pieces for message in messages] == [
        Message("é/a", b"", True, size, packet_id)
        if size > LIMIT
        else Message("é/a", b"x" * size, True, 0, packet_id)
        for size, packet_id in shapes
    ]
    assert [other for _, others in pieces for other in others] == [(PUBACK, b"\x00\x07")]


@quickly
@given(st.booleans(), st.sampled_from([b"", b"\x30", b"\x32\x05"]), st.binary(max_size=40))
def test_noise_raises_nothing_but_value_error_and_invents_no_bytes(version_5, start, noise):
    with suppress(ValueError):
        messages, _ = Packets(version_5, LIMIT).cut(start + noise)
        assert sum(len(message.payload) for message in messages) <= len(noise)


def test_a_message_shorter_than_its_topic_is_refused():
    with pytest.raises(ValueError, match="shorter than its header"):
        Packets(False, LIMIT).cut(b"\x30\x03\x00\x09a")


def test_a_topic_that_is_not_utf_8_is_handed_over_as_text():
    assert Packets(False, LIMIT).cut(b"\x30\x04\x00\x01\xff1") == ([Message("\\xff", b"1")], [])


def test_the_largest_message_that_mqtt_allows_passes_without_being_held():
    packets, chunk = Packets(False, LIMIT), b"x" * (1 << 16)
    tracemalloc.start()
    messages, _ = packets.cut(b"\x30\xff\xff\xff\x7f\x00\x01a" + chunk[4:])
    for _ in range((1 << 12) - 1):
        messages += packets.cut(chunk)[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    messages += packets.cut(packets.publish("b", b"1", False))[0]
    assert messages == [Message("a", b"", oversize=(1 << 28) - 4), Message("b", b"1")]
    assert peak < 1 << 20


def test_packet_ids_wrap_round_and_pass_over_those_in_flight():
    packets = Packets(True, LIMIT)
    for _ in range(MAX_PUBLISH_ID):
        packets.new_id(())
    assert packets.new_id({1, 2}) == 3


def test_a_publishers_properties_are_not_taken_for_payload(mosquitto):
    broker = mosquitto()
    publish = f"-h {HOST} -p {broker.port} -V 5 -q 2 -t a -m 1 -D publish user-property site {'x' * 300}"
    with Link(broker.settings, {"a": 1}) as link:
        link.connect(PATIENCE_SECONDS)
        subprocess.run([program("mosquitto_pub"), *publish.split()], check=True)
        assert receive(link, 1) == [Message("a", b"1")]
