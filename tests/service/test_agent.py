import csv
import json
import subprocess
import sys
from random import Random

import pytest
from msgspec import structs

from stepwatch.mqtt.link import Message
from stepwatch.settings.schema import Limits
from tests.service.plant import Bench, about, interleave, model, reset, samples

JOINTS = "arms/{unit}/joints"


def scored(folder, recording, runs, tmp_path):
    """The readings and events of `stepwatch score`."""
    table, events = tmp_path / "runs.csv", tmp_path / "events.jsonl"
    with table.open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["unit", "time", *recording.channels])
        for run in recording.runs[:runs]:
            rows.writerows(
                [run.unit, time, *row] for time, row in zip(run.times, run.values.tolist(), strict=True)
            )
    command = [sys.executable, "-m", "stepwatch", "score", folder, table, "--events", events]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return list(csv.DictReader(output.splitlines())), list(map(json.loads, events.read_text().splitlines()))


@pytest.mark.parametrize("kind", ["wear", "task"])
def test_live_readings_equal_those_of_score_however_units_are_interleaved_or_batched(kind, request, tmp_path):
    folder, recording = request.getfixturevalue(f"{kind}_model"), request.getfixturevalue(f"{kind}_runs")
    rows, events = scored(folder, recording, 3, tmp_path)
    row_at = {(row["unit"], round(float(row["time"]), 4)): row for row in rows}
    published = set()
    for largest_batch in (1, 7, 10_000):
        random, bench = Random(largest_batch), Bench(model(folder))
        messages = interleave([samples(recording, run) for run in range(3)], random)
        while messages:
            size = random.randint(1, largest_batch)
            bench.send(messages[:size])
            del messages[:size]
        for reading in bench.progress:
            row = row_at[reading["unit"], round(reading["time"], 4)]
            for field in ("theta", "radius", "progress", "remaining", "remaining_low", "remaining_high"):
                assert reading[field] == (pytest.approx(float(row[field]), abs=1e-4) if row[field] else None)
            assert (reading["status"], reading["phase"] or "") == (row["status"], row["phase"])
        assert sorted(event["id"] for event in bench.events) == sorted(event["id"] for event in events) != []
        assert bench.status.counters.samples == len(rows)
        published.add(len(bench.progress))
    assert published == {len(rows)} if kind == "wear" else len(published) == 1 and 0 not in published


def test_each_model_reads_its_own_topics(wear_model, wear_runs, task_model, task_runs):
    bench = Bench(model(wear_model), model(task_model, JOINTS))
    streams = [samples(wear_runs, unit="engine"), samples(task_runs, unit="arm", pattern=JOINTS)]
    bench.send(interleave(streams, Random(0)))
    assert {health["unit"]: health["kind"] for health in bench.health} == {"engine": "wear", "arm": "task"}
    assert bench.status.counters.rejected == {}


def test_two_models_cannot_overwrite_each_others_health_under_one_name(
    wear_model, wear_runs, task_model, task_runs
):
    bench = Bench(model(wear_model), model(task_model, JOINTS))
    bench.send(samples(wear_runs, unit="7")[:5] + samples(task_runs, unit="7", pattern=JOINTS)[:5])
    assert {health["kind"] for health in bench.health} == {"wear"}
    assert bench.status.counters.rejected == {"unit_clash": 5}


def test_a_bad_message_is_counted_and_spoils_nothing_in_its_batch(wear_model, wear_runs):
    good = samples(wear_runs)[:4]
    bad = [
        Message(good[0].topic, b"{oops"),
        Message(good[0].topic, b"", oversize=1 << 30),
        Message("x", b"{}"),
    ]
    bench = Bench(model(wear_model)).send(good[:2] + bad + good[2:])
    assert len(bench.progress) == 4
    assert sum(bench.status.counters.rejected.values()) == 3
    assert {reject.reason for reject in bench.status.rejects} == set(bench.status.counters.rejected)


def test_thinning_counts_steps_and_keeps_every_event(wear_model, wear_runs):
    full, thinned, none = (
        Bench(model(wear_model, progress_every=every)).send(samples(wear_runs)) for every in (1, 10, 0)
    )
    assert thinned.progress == full.progress[9::10]
    assert none.progress == []
    assert thinned.events == none.events == full.events


def test_alarm_thresholds_are_settings_of_the_model(wear_model, wear_runs):
    def warned_at(warning):
        events = Bench(model(wear_model, warning=warning, critical=5)).send(samples(wear_runs)).events
        return next(event["time"] for event in events if event.get("name") == "warning")

    assert warned_at(50) < warned_at(20)


def test_a_units_last_reading_reaches_its_health_without_a_message_for_each(wear_model, wear_runs):
    bench = Bench(model(wear_model), health_seconds=10)
    for message in samples(wear_runs)[:5]:
        bench.send([message]).wait(1)
    assert len(bench.health) < 4
    assert bench.wait(10).health[-1]["time"] == 5
    assert len(bench.health) == len(bench.wait(100).health)


def test_an_alarm_does_not_wait_for_the_health_interval(wear_model, wear_runs):
    bench = Bench(model(wear_model), health_seconds=3600)
    for message in samples(wear_runs):
        bench.send([message])
    critical = next(event for event in bench.events if event.get("name") == "critical")
    assert (
        next(health for health in bench.health if health["state"] == "critical")["time"] == critical["time"]
    )


def test_a_silent_unit_raises_stale_once_and_its_next_sample_clears_it(wear_model, wear_runs):
    quiet, busy = samples(wear_runs, unit="quiet"), samples(wear_runs, unit="busy")
    bench = Bench(model(wear_model, stale_seconds=60)).send(quiet[:1])
    for message in busy[:5]:
        bench.send([message]).wait(40)
    assert bench.alarms("stale") == [("quiet", "alarm")]
    assert bench.send(quiet[1:2]).alarms("stale") == [("quiet", "alarm"), ("quiet", "cleared")]


@pytest.mark.parametrize(("folder", "seconds"), [("wear_model", 300), ("hourly_model", 3 * 3600)])
def test_the_silence_that_makes_a_unit_stale_scales_with_the_model(request, wear_runs, folder, seconds):
    bench = Bench(model(request.getfixturevalue(folder))).send(samples(wear_runs, unit="a")[:1])
    assert bench.wait(seconds - 1).alarms("stale") == []
    assert bench.wait(2).alarms("stale") == [("a", "alarm")]


def test_an_outage_of_the_broker_does_not_make_units_stale(wear_model, wear_runs):
    bench = Bench(model(wear_model, stale_seconds=60)).send(samples(wear_runs, unit="a")[:1])
    bench.now = bench.now._replace(steady=1000)
    bench.agent.connected(bench.now)
    assert bench.wait(59).alarms("stale") == []
    assert bench.wait(2).alarms("stale") == [("a", "alarm")]


def test_setting_the_date_does_not_make_units_stale(wear_model, wear_runs):
    bench = Bench(model(wear_model)).send(samples(wear_runs)[:1])
    bench.now = bench.now._replace(unix=bench.now.unix + 1e8)
    assert bench.wait(1).alarms("stale") == []


def test_commands_are_off_until_enabled(wear_model, wear_runs):
    bench = Bench(model(wear_model)).send([*samples(wear_runs, unit="a"), reset("a")])
    assert bench.agent.subscriptions == {"plant/+/sensors": 1}
    assert bench.health[-1]["state"] == "critical"


def test_a_reset_falls_between_the_samples_around_it_even_in_one_batch(wear_model, wear_runs):
    messages = [*samples(wear_runs, 0, "a"), reset("a"), *samples(wear_runs, 1, "a")[:40]]
    batched, singly = Bench(model(wear_model), commands=True), Bench(model(wear_model), commands=True)
    for message in messages:
        singly.send([message])
    assert batched.send(messages).events == about(singly.events)
    assert [event["reason"] for event in batched.events if event["type"] == "reset"] == ["command"]
    assert batched.health[-1]["state"] == "ok"


@pytest.mark.parametrize(
    "command",
    [
        reset("a", retained=True),
        reset("unknown"),
        *(
            structs.replace(reset("a"), payload=text)
            for text in (b"reset", b'{"action": "x"}', b"\xff", b"[" * 9999)
        ),
    ],
)
def test_a_bad_command_is_counted_and_not_obeyed(wear_model, wear_runs, command):
    bench = Bench(model(wear_model), commands=True).send([*samples(wear_runs, unit="a")[:3], command])
    assert "reset" not in {event["type"] for event in bench.events}
    assert bench.status.counters.rejected == {"bad_command": 1}


def test_the_agent_never_consumes_its_own_output(wear_model, wear_runs):
    own = samples(wear_runs, pattern="stepwatch/units/{unit}/progress")[:3]
    bench = Bench(model(wear_model, "+/+/{unit}/#"), commands=True).send(own)
    assert (bench.progress, bench.status.counters.messages) == ([], 0)


def test_a_units_name_cannot_escape_its_topic_level(wear_model, wear_runs):
    sample = json.loads(samples(wear_runs)[0].payload) | {"unit": "../a/#"}
    bench = Bench(model(wear_model, "plant")).send([Message("plant", json.dumps(sample).encode())])
    assert bench.topics == {"stepwatch/units/..%2Fa%2F%23/progress"}


def test_a_crowded_outbox_sheds_qos_0_input_and_no_event(wear_model, wear_runs):
    bench = Bench(model(wear_model), limits=Limits(outbox=40))
    for number in range(30):
        bench.agent.receive(samples(wear_runs, unit=f"unit-{number}"), bench.now)
    counters = bench.status.counters
    assert counters.rejected["overload"] > 0
    assert (counters.events_shed, len(bench.wait(0).events)) == (0, counters.events)


def test_the_outbox_keeps_the_newest_events_when_one_batch_overflows_it(wear_model, wear_runs):
    messages = [message for number in range(9) for message in samples(wear_runs, unit=f"unit-{number}")]
    everything = Bench(model(wear_model)).send(messages).events
    bench = Bench(model(wear_model), limits=Limits(outbox=10)).send(messages)
    assert bench.events == everything[-10:]
    assert bench.status.counters.events_shed == len(everything) - 10


def test_what_only_a_widened_subscription_brings_is_no_reject(wear_model, task_model):
    bench = Bench(model(wear_model), model(task_model, "plant/arm/{unit}"))
    assert bench.agent.subscriptions == {"plant/+/+": 1}
    assert bench.send([Message("plant/pump/log", b"hello")]).status.counters.rejected == {}
    assert bench.send([Message("yard/pump", b"hello")]).status.counters.rejected == {"no_input": 1}
