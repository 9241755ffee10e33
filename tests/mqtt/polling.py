"""Polls a link until something has happened."""

from msgspec.structs import replace

from tests.brokers import wait_until


def poll_until(link, condition):
    def polled():
        link.poll(0.01)
        return condition()

    return wait_until(polled)


def receive(link, count):
    """The next messages, without what the broker adds to track them."""
    messages = []
    wait_until(lambda: messages.extend(link.poll(0.01)) or len(messages) >= count)
    return [replace(message, packet_id=0, dup=False) for message in messages]
