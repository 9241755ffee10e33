"""`stepwatch check`: try the settings, the models and the broker, without publishing or storing anything."""

import logging
import time
from collections import defaultdict
from pathlib import Path
from typing import Annotated

import typer

from stepwatch.errors import InputError
from stepwatch.monitor.thresholds import alarms_in_words, read_thresholds
from stepwatch.mqtt.broker import BROKER_HELP
from stepwatch.mqtt.link import Link
from stepwatch.mqtt.topics import OutputTopics
from stepwatch.payloads import Rejects
from stepwatch.payloads.limits import MAX_MESSAGE_BYTES
from stepwatch.service.dry_run import DryRun
from stepwatch.service.pipeline import load_monitor
from stepwatch.service.sole_login import is_sole_login
from stepwatch.settings.schema import Settings, settings_from
from stepwatch.values.words import count

log = logging.getLogger(__name__)


def check(
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="The agent's settings.")] = None,
    model: Annotated[Path | None, typer.Option(metavar="FOLDER", help="The model, without --config.")] = None,
    broker: Annotated[str | None, typer.Option(metavar="URL", help=BROKER_HELP)] = None,
    topic: Annotated[
        str | None, typer.Option(metavar="PATTERN", help="Such as 'plant/{unit}/sensors'.")
    ] = None,
    seconds: Annotated[
        float, typer.Option(metavar="N", min=0, help="How long to listen; 0 for not at all.")
    ] = 5,
) -> None:
    """Try the settings, models and broker, and show which channels arrive. Safe beside a running agent."""
    settings = settings_from(config, model, broker, topic)
    _show("settings", f"ok, {config or 'from the flags'}")
    dry_runs = []
    for entry in settings.models:
        dry_runs += [DryRun(each, load_monitor(entry), settings.limits.units) for each in entry.inputs]
        manifest = dry_runs[-1].manifest
        channels = count(len(manifest.channels), "channel")
        _show("model", f"ok, {entry.folder}: {manifest.kind}, {channels}, {manifest.id}")
        thresholds = read_thresholds(manifest, entry.warning, entry.critical, entry.stalled)
        _show("", alarms_in_words(manifest, thresholds, entry.stale_seconds))
        if not manifest.validation.fit and manifest.validation.verdict:
            _show("", manifest.validation.verdict)
    if is_sole_login(settings.state, settings.broker):
        _show("broker", f"not tried: {settings.broker} has one session for this login, and it is the agent's")
        _show("", "To listen, give --broker with another login.")
        return
    rejects_log = logging.getLogger(Rejects.__module__)
    rejects_log.disabled = True  # the findings say the same, in their place
    try:
        _listen(settings, dry_runs, seconds)
    finally:
        rejects_log.disabled = False
    if not seconds:
        return
    for dry_run in dry_runs:
        _show("input", dry_run.topic)
        for finding in dry_run.findings():
            _show("", finding)
    topics_of = defaultdict(list)
    for dry_run in dry_runs:
        if problem := dry_run.problem():
            topics_of[problem].append(dry_run.topic)
    if topics_of:
        raise InputError(" ".join(text.format(", ".join(topics)) for text, topics in topics_of.items()))


def _listen(settings: Settings, dry_runs: list[DryRun], seconds: float) -> None:
    own = OutputTopics(settings.prefix)
    filters = [text for dry_run in dry_runs for text in dry_run.filters]
    filters += [own.units("command").filter] if settings.commands else []
    subscriptions = dict.fromkeys(filters, 1)
    with Link(settings.broker, subscriptions, survey=True, max_message_bytes=MAX_MESSAGE_BYTES) as link:
        link.connect()
        _show("broker", f"ok, {settings.broker}: connected and subscribed")
        for line in (link.terms.limits(), *link.terms.shortcomings()):
            _show("", line)
        if seconds:
            log.info("listening for %g s", seconds)
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            messages = [message for message in link.poll(left) if not own.owns(message.topic)]
            for dry_run in dry_runs:
                dry_run.hear(messages, time.time())
        if link.failure:
            raise link.failure


def _show(label: str, text: str) -> None:
    print(f"{label:<10}{text}", flush=True)
