"""What a broker says about itself when it accepts a connection. Under MQTT 3.1.1 it says nothing."""

from collections.abc import Iterator
from typing import Self

from msgspec import Struct
from paho.mqtt.properties import Properties

from stepwatch.values.words import age, count

SESSION_SECONDS = 7 * 24 * 3600  # what we ask for


class Terms(Struct, frozen=True):
    """The defaults are those of a broker that has no limit and lacks nothing."""

    version_5: bool
    keepalive: int | None = None
    max_in_flight: int | None = None
    max_packet_bytes: int | None = None
    max_qos: int = 1
    retains: bool = True
    wildcards: bool = True
    session_seconds: int = SESSION_SECONDS

    @classmethod
    def from_connack(cls, version_5: bool, said: Properties | None) -> Self:
        return cls(
            version_5,
            keepalive=getattr(said, "ServerKeepAlive", None) or None,
            max_in_flight=getattr(said, "ReceiveMaximum", None),
            max_packet_bytes=getattr(said, "MaximumPacketSize", None),
            max_qos=min(getattr(said, "MaximumQoS", 1), 1),
            retains=bool(getattr(said, "RetainAvailable", True)),
            wildcards=bool(getattr(said, "WildcardSubscriptionAvailable", True)),
            session_seconds=getattr(said, "SessionExpiryInterval", SESSION_SECONDS),
        )

    def limits(self) -> str:
        if not self.version_5:
            return "MQTT 3.1.1, in which a broker does not tell its limits"
        limits = (
            self.max_in_flight and f"{count(self.max_in_flight, 'message')} in flight",
            self.max_packet_bytes and f"packets of up to {self.max_packet_bytes:,} bytes",
            self.keepalive and f"keepalive {self.keepalive} s",
        )
        return ", ".join(["MQTT 5", *(limit for limit in limits if limit)])

    def shortcomings(self) -> Iterator[str]:
        """What the broker lacks, each with what follows from it."""
        if not self.max_qos:
            yield "the broker has no QoS 1, so an outage loses samples, and subscribers can miss events."
        if not self.retains:
            yield "the broker retains nothing, so a new subscriber waits for the next health and status."
        if not self.wildcards:
            yield "the broker takes no wildcards, so each input must name one topic in full."
        if not self.session_seconds:
            yield "the broker keeps no session, so what is published while the agent is away is lost."
        elif self.session_seconds < SESSION_SECONDS:
            kept = age(self.session_seconds)
            yield f"the broker keeps a session for {kept}, so a longer outage loses samples."
