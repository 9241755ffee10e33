import json

import msgspec

from stepwatch.service.outbox import FIRST_RETRY_SECONDS, Outbox
from stepwatch.service.status import Counters


class Note(msgspec.Struct):
    unit: str
    text: str


def filled(*names, limit=100):
    """Each name is an event, of the unit that its first letter names."""
    outbox = Outbox(limit, Counters())
    outbox.add(Note(name[0], name) for name in names)
    return outbox


def offer(outbox, refused=""):
    """The events in the order in which they are tried, with a broker that refuses these units."""
    tried = []
    for number, unit, message in outbox.take():
        tried.append(json.loads(message)["text"])
        outbox.settle(number, "no" if unit in refused else None)
    return tried


def test_a_unit_has_one_event_in_flight():
    assert [unit for _, unit, _ in filled("a1", "a2", "b1").take()] == ["a", "b"]


def test_the_oldest_that_is_set_aside_is_tried_ever_more_rarely_and_the_rest_follow_it():
    outbox = filled("a1", "a2", "b1")
    assert offer(outbox, "a") == ["a1", "a2", "b1"]
    tries = [(second, offer(outbox, "a")) for second in range(40) if not outbox.tick(second)]
    assert [it for it in tries if it[1]] == [
        (FIRST_RETRY_SECONDS, ["a1"]),
        (3 * FIRST_RETRY_SECONDS + 1, ["a1"]),
    ]
    assert (outbox.set_aside, outbox.stalled_seconds) == (2, 0)
    outbox.tick(1000)
    assert offer(outbox) == ["a1", "a2"]
    assert not outbox


def test_a_new_event_does_not_overtake_those_that_are_allowed_by_now():
    outbox = filled("a1", "a2")
    offer(outbox, "a")
    outbox.add([Note("a", "a3")])
    assert offer(outbox) == ["a1", "a2", "a3"]


def test_a_full_outbox_drops_the_oldest_even_if_it_is_set_aside():
    outbox = filled("a1", limit=2)
    offer(outbox, "a")
    outbox.add([Note("b", "b1"), Note("b", "b2")])
    assert (outbox.set_aside, offer(outbox)) == (0, ["b1", "b2"])
