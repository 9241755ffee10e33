"""RabbitMQ gives no retained messages to a wildcard, and takes a dot in a topic for a slash."""

import time
from contextlib import closing

from stepwatch.mqtt.topics import OutputTopics
from stepwatch.service.loop import Loop, load_models
from stepwatch.settings.schema import Settings
from stepwatch.watch.notices import notices
from stepwatch.watch.watcher import watching
from tests.brokers import PATIENCE_SECONDS, wait_until
from tests.service.plant import model

PREFIX, SENSORS, UNITS = "watched.site", "watched/sensors", {"pump", "10.0.0.7"}


def test_a_watch_that_starts_late_fills_up_with_quiet_units(rabbitmq, wear_model, wear_runs, monkeypatch):
    models = (model(wear_model, SENSORS),)
    settings = Settings(rabbitmq.settings, models, id="gate.local", prefix=PREFIX, health_seconds=1)
    loop = Loop(settings, load_models(settings), None)
    sample = dict(zip(wear_runs.channels, wear_runs.runs[0].values[0].tolist(), strict=True))
    healths = rabbitmq.listen(f"{PREFIX}/units/#")
    with closing(loop.link):
        wait_until(lambda: loop.turn() or loop.link.online)
        for unit in UNITS:
            rabbitmq.publish(SENSORS, {"unit": unit, "time": 1, **sample})
        wait_until(lambda: loop.turn() or sum("agent" in body for body in healths.json()) == len(UNITS))

        with watching(rabbitmq.settings, OutputTopics(PREFIX), None) as watcher:
            fleet, deadline = watcher.fleet, time.monotonic() + PATIENCE_SECONDS

            def watch_until(condition):
                watcher.run(lambda: loop.turn() or condition() or time.monotonic() > deadline)

            watch_until(lambda: fleet.agents)
            assert "Not all units of agent gate.local" in notices(fleet, time.time())[0].text
            monkeypatch.setattr("stepwatch.service.health.REPEAT_SECONDS", 1)
            watch_until(lambda: fleet.units.keys() == UNITS)
    assert {row.name: row.doubt for row in fleet.rows(time.time())} == dict.fromkeys(UNITS)
    assert fleet.ignored.messages == 0
