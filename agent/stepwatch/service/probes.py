"""`/healthz` and Prometheus `/metrics`. No label holds a unit or a topic, so their number is bounded."""

import logging
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from http import HTTPStatus

from stepwatch.display.server import Answer, serve
from stepwatch.service.loop import Loop
from stepwatch.service.status import AgentStatus, Counters

log = logging.getLogger(__name__)

STUCK_SECONDS = 30.0


@contextmanager
def serve_probes(address: str, loop: Loop) -> Iterator[None]:
    def site(path: str, _: dict[str, str]) -> Answer | None:
        if path == "/healthz":
            return healthz(loop.status, time.monotonic() - loop.stock_taken)
        return Answer(metrics(loop.status), "text/plain; version=0.0.4") if path == "/metrics" else None

    with serve(address, site) as url:
        log.info("serving %shealthz and %smetrics", url, url)
        yield


def healthz(status: AgentStatus, age_seconds: float) -> Answer:
    """A standing problem is shown but passes: a supervisor's restart would only make a full disk worse."""
    if age_seconds > STUCK_SECONDS:
        return Answer(f"stuck for {age_seconds:.0f} s\n", status=HTTPStatus.SERVICE_UNAVAILABLE)
    if status.state != "online":
        return Answer("not connected to the broker\n", status=HTTPStatus.SERVICE_UNAVAILABLE)
    return Answer("".join(f"{line}\n" for line in ("ok", *status.problems)))


def metrics(status: AgentStatus) -> str:
    """The status in Prometheus's text format."""
    counters = status.counters or Counters()
    units: Counter[str] = Counter()
    for model in status.models:
        units[model.id] += model.units
    return "".join(
        (
            _metric("info", "The running version.", {status.version: 1}, "version"),
            _metric("online", "1 while connected and subscribed.", int(status.state == "online")),
            _metric("problems", "Standing faults, which /healthz names.", len(status.problems)),
            _metric("units", "Units followed.", units, "model"),
            _metric("outbox", "Events that the broker has not confirmed.", status.outbox),
            _metric("messages_total", "Messages received.", counters.messages),
            _metric("samples_total", "Samples given to a model.", counters.samples),
            _metric("events_total", "Events raised.", counters.events),
            _metric("rejected_total", "Input that was not used.", counters.rejected, "reason"),
            _metric("notices_total", "Input used although it was odd.", counters.notices, "reason"),
            _metric("progress_shed_total", "Readings not published.", counters.progress_shed),
            _metric("events_shed_total", "Events lost.", counters.events_shed),
            _metric("units_evicted_total", "Silent units forgotten to make room.", counters.units_evicted),
        )
    )


def _metric(name: str, meaning: str, values: int | Mapping[str, int], label: str = "") -> str:
    name, kind = f"stepwatch_{name}", "counter" if name.endswith("_total") else "gauge"
    if isinstance(values, int):
        lines = [f"{name} {values}\n"]
    else:
        lines = [f'{name}{{{label}="{_escape(key)}"}} {value}\n' for key, value in sorted(values.items())]
    return f"# HELP {name} {meaning}\n# TYPE {name} {kind}\n{''.join(lines)}"


def _escape(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
