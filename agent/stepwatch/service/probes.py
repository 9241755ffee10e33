"""`/healthz` and Prometheus `/metrics`. No label holds a unit or a topic, so their number is bounded."""

import logging
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus

from stepwatch.display.prometheus import CONTENT_TYPE, by_label, metric
from stepwatch.display.server import Answer, serve
from stepwatch.service.loop import Loop
from stepwatch.service.outbox import STALLED_SECONDS
from stepwatch.service.status import AgentStatus, Counters

log = logging.getLogger(__name__)

STUCK_SECONDS = 30.0


@contextmanager
def serve_probes(address: str, loop: Loop) -> Iterator[None]:
    def site(path: str, _: dict[str, str]) -> Answer | None:
        if path == "/healthz":
            return healthz(loop.status, time.monotonic() - loop.stock_taken)
        return Answer(metrics(loop.status), CONTENT_TYPE) if path == "/metrics" else None

    with serve(address, site) as url:
        log.info("serving %shealthz and %smetrics", url, url)
        yield


def healthz(status: AgentStatus, age_seconds: float) -> Answer:
    """It fails when no event can leave. A lesser problem is shown but passes: a restart would not help."""
    if age_seconds > STUCK_SECONDS:
        return Answer(f"stuck for {age_seconds:.0f} s\n", status=HTTPStatus.SERVICE_UNAVAILABLE)
    if status.state != "online":
        return Answer("not connected to the broker\n", status=HTTPStatus.SERVICE_UNAVAILABLE)
    problems = "".join(f"{line}\n" for line in status.problems)
    if status.stalled_seconds >= STALLED_SECONDS:
        verdict = f"no event has left for {status.stalled_seconds:.0f} s"
        return Answer(f"{verdict}\n{problems}", status=HTTPStatus.SERVICE_UNAVAILABLE)
    return Answer(f"ok\n{problems}")


def metrics(status: AgentStatus) -> str:
    """The status in Prometheus's text format."""
    counters = status.counters or Counters()
    units: Counter[str] = Counter()
    for model in status.models:
        units[model.id] += model.units
    return "".join(
        (
            metric("info", "The running version.", by_label("version", {status.version: 1})),
            metric("online", "1 while connected and subscribed.", int(status.state == "online")),
            metric("problems", "Standing faults, which /healthz names.", len(status.problems)),
            metric("units", "Units followed.", by_label("model", units)),
            metric("outbox", "Events that the broker has not confirmed.", status.outbox),
            metric("set_aside", "Events in the outbox that the broker does not take.", status.set_aside),
            metric(
                "stalled_seconds", "How long events have waited with none leaving.", status.stalled_seconds
            ),
            metric("messages_total", "Messages received.", counters.messages),
            metric("samples_total", "Samples given to a model.", counters.samples),
            metric("events_total", "Events raised.", counters.events),
            metric("rejected_total", "Input that was not used.", by_label("reason", counters.rejected)),
            metric("notices_total", "Input used although it was odd.", by_label("reason", counters.notices)),
            metric("progress_shed_total", "Readings not published.", counters.progress_shed),
            metric("events_shed_total", "Events lost.", counters.events_shed),
            metric("units_evicted_total", "Silent units forgotten to make room.", counters.units_evicted),
            metric("sessions_lost_total", "Times that the broker had forgotten us.", counters.sessions_lost),
        )
    )
