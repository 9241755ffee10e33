"""What an agent says about itself on its status topic."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from stepwatch.messages import Clock, Kind
from stepwatch.payloads.rejects import Reject
from stepwatch.version import VERSION


class Counters(Struct):
    """Totals since the agent started."""

    messages: Annotated[int, Meta(description="Messages received.")] = 0
    samples: Annotated[int, Meta(description="Samples given to a model.")] = 0
    events: Annotated[int, Meta(description="Events raised.")] = 0
    rejected: Annotated[dict[str, int], Meta(description="Input that was not used, by reason.")] = {}
    notices: Annotated[dict[str, int], Meta(description="Input used although it was odd, by reason.")] = {}
    progress_shed: Annotated[int, Meta(description="Readings not published: the broker was behind.")] = 0
    events_shed: Annotated[int, Meta(description="Events lost, past the outbox's limit.")] = 0
    units_evicted: Annotated[int, Meta(description="Silent units forgotten to make room.")] = 0
    sessions_lost: Annotated[int, Meta(description="Times that the broker had forgotten the agent.")] = 0


class ModelStatus(Struct, frozen=True):
    """A model that the agent serves."""

    id: str
    name: Annotated[str, Meta(description="The name of its folder.")]
    kind: Kind
    clock: Clock
    topics: Annotated[tuple[str, ...], Meta(description="The topic patterns that feed it.")]
    units: Annotated[int, Meta(description="How many units it follows.")]


class AgentStatus(Struct, frozen=True, kw_only=True):
    """Retained on the status topic. The last will carries only `id`, `state` and `version`."""

    id: str
    state: Literal["online", "offline"]
    version: str = VERSION
    started: Annotated[float | None, Meta(description="When the agent started, in Unix seconds.")] = None
    updated: Annotated[float | None, Meta(description="When this was written, in Unix seconds.")] = None
    interval: Annotated[float | None, Meta(description="Seconds until the next status at most.")] = None
    models: tuple[ModelStatus, ...] = ()
    outbox: Annotated[int, Meta(description="Events that the broker has not confirmed.")] = 0
    counters: Counters | None = None
    rejects: tuple[Reject, ...] = ()
    problems: Annotated[tuple[str, ...], Meta(description="Standing faults, such as a full disk.")] = ()
    set_aside: Annotated[int, Meta(description="Events in the outbox that the broker does not take.")] = 0
    stalled_seconds: Annotated[
        float, Meta(description="How long the others have waited with none leaving.")
    ] = 0
