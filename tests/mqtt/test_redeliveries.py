from zlib import crc32

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stepwatch.mqtt.packets import Message
from stepwatch.mqtt.redeliveries import Redeliveries
from stepwatch.service.session import Session


def numbered(text, first=1, **details):
    return [Message("t", it.encode(), packet_id=id, **details) for id, it in enumerate(text, first)]


def news(redeliveries, messages):
    return b"".join(message.payload for message in redeliveries.sift(messages)).decode()


def having_had(text, first=1):
    before, after = Redeliveries(), Redeliveries()
    assert news(before, numbered(text, first)) == text
    after.restore(before.save())
    return after


@pytest.mark.parametrize(
    ("had", "again", "new"),
    [
        ("abcd", "cdef", "ef"),
        ("abcd", "abcd", ""),
        ("abcd", "dcbe", "e"),  # in another order
        ("abcd", "ef", "ef"),
        ("RabR", "Rc", "c"),
        ("Rab", "Rc", "Rc"),  # a second reset that never arrived
        ("Rab", "bRc", "Rc"),
        ("xxx", "xxxxx", "xx"),
    ],
)
def test_the_repeats_are_the_end_of_one_connection_at_the_start_of_the_next(had, again, new):
    assert news(having_had(had, 40), numbered(again, dup=True)) == new


def test_a_message_without_the_dup_flag_is_always_news():
    assert news(having_had("R"), numbered("R")) == "R"


def test_a_lone_look_alike_is_given_once_nothing_more_comes():
    redeliveries = having_had("Rab", 40)
    assert news(redeliveries, numbered("R", dup=True)) == ""
    assert [message.payload for message in redeliveries.conclude()] == [b"R"]


def test_a_broker_that_keeps_its_ids_is_exact_even_on_equal_messages():
    redeliveries = having_had("xxxx", 40)
    assert news(redeliveries, numbered("xxxxx", 42, dup=True)) == "xxx"
    redeliveries.recall()
    assert news(redeliveries, numbered("xxxxxx", 47, dup=True)) == "xxxxxx"


def test_repeats_that_are_mixed_with_news_are_found():
    def mixed(text, first):
        return [
            Message("t", it.encode(), packet_id=id, dup=it.islower()) for id, it in enumerate(text, first)
        ]

    redeliveries = having_had("abc", 40)
    assert news(redeliveries, mixed("XaYbcd", 1)) == "XYd"
    redeliveries.recall()
    assert news(redeliveries, mixed("bZcd", 10)) == "Z"


def test_a_repeat_on_a_standing_connection_is_dropped():
    assert (
        news(Redeliveries(), [*numbered("ab"), *numbered("a", dup=True), *numbered("a", 3, dup=True)])
        == "aba"
    )


def test_a_retained_message_among_the_repeats_does_not_end_them():
    again = [*numbered("a", dup=True), *numbered("k", 2, retained=True), *numbered("bc", 3, dup=True)]
    assert news(having_had("ab", 40), again) == "kc"


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.booleans(), st.lists(st.tuples(*[st.floats(0, 1)] * 4), max_size=8))
def test_each_message_is_given_once_wherever_the_connections_end(keeps_ids, connections):
    redeliveries, given, acknowledged, sent = Redeliveries(), [], 0, 0
    for shares in [*connections, (1, 1, 0, 0)]:
        sends = round(shares[0] * (60 - acknowledged))
        arrive = round(shares[1] * sends)
        read = round(shares[2] * arrive)
        for place, number in enumerate(range(acknowledged, acknowledged + arrive), 1):
            message = Message("t", bytes([number]), packet_id=number + 1 if keeps_ids else place)
            message.dup = number < sent
            given += redeliveries.sift([message])
        redeliveries.confirm(round(shares[3] * read))
        sent, acknowledged = max(sent, acknowledged + sends), acknowledged + read
        saved, redeliveries = redeliveries.save(), Redeliveries()
        redeliveries.restore(saved)
    assert [message.payload[0] for message in given] == list(range(60))


def test_the_checksums_of_format_1_are_used_until_the_first_news_and_then_deleted():
    page = bytearray(1024)
    page[8:12] = crc32(b"a", crc32(b"t")).to_bytes(4)
    session = Session()
    session.restore("1", bytes(page))
    assert ("session", "1", page) in session.records(everything=True)
    assert news(session.redeliveries, [*numbered("ab", 258, dup=True), *numbered("c", 260)]) == "bc"
    assert ("session", "1", None) in session.records(everything=False)


def test_messages_that_come_before_the_link_is_online_are_remembered():
    before, after = Session(), Session()
    news(before.redeliveries, numbered("a"))
    for _, name, data in before.records(everything=False):
        after.restore(name, data)
    assert news(after.redeliveries, numbered("ab", dup=True)) == "b"
