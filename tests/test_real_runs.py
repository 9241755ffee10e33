"""Public recordings along the whole path: `train`, `run` and `replay`, Mosquitto, and `mosquitto_sub`."""

import csv
import json
from collections import namedtuple
from contextlib import ExitStack
from itertools import groupby
from operator import itemgetter

import pytest

from tests.brokers import HOST, start_mosquitto, wait_until
from tests.needs import program, real_data
from tests.processes import STEPWATCH, finish, running

TOPIC = "plant/{unit}/sensors"
ENGINES = [str(number) for number in range(1, 101)]
LEFT_OUT_EPISODES = [str(number) for number in range(3, 81, 8)]
TOLERANCE = 1e-4

Trip = namedtuple("Trip", "units progress events retained_health scores scored_events")


def trip(folder, training, data, units):
    """Train, then take `units` of `data` through the agent, and through `score`."""
    finish(*STEPWATCH, "train", *training, "-o", "model", "--recipe", "quick", cwd=folder)
    scored = finish(*STEPWATCH, "score", "model", data, "--events", "events.jsonl", cwd=folder)
    scores = [row for row in csv.DictReader(scored.stdout.splitlines()) if row["unit"] in units]
    scored_events = [event for event in lines_of(folder / "events.jsonl") if event["unit"] in units]
    last_times = {row["unit"]: float(row["time"]) for row in scores}

    with ExitStack() as stack:
        broker = start_mosquitto(folder, "max_queued_messages 0")  # no limit, since the replay is hurried
        stack.callback(broker.close)
        subscribe = program("mosquitto_sub"), "-h", HOST, "-p", str(broker.port), "-q", "1"
        heard = {}
        broker.publish("subscribed", "{}", retain=True)
        for name in ("progress", "event", "health"):
            heard[name] = path = folder / f"{name}.jsonl"
            topics = "-t", f"stepwatch/units/+/{name}", "-t", "subscribed"
            stack.enter_context(running(*subscribe, *topics, stdout=stack.enter_context(path.open("w"))))
            wait_until(path.read_text)

        def caught_up():
            times = {health["unit"]: health["time"] for health in lines_of(heard["health"])}
            return times == pytest.approx(last_times)

        flags = "--broker", broker.url, "--topic", TOPIC
        (folder / "agent.yaml").write_text(
            f"{{broker: '{broker.url}', health_seconds: 1, models: [{{folder: model, inputs: '{TOPIC}'}}]}}"
        )
        with running(*STEPWATCH, "run", "--config", folder / "agent.yaml"):
            broker.listen("stepwatch/agents/+/status").wait(1)
            finish(*STEPWATCH, "replay", data, *flags, "--only", ",".join(units), "--rate", "3000")
            wait_until(caught_up, seconds=300)
        for name in ("progress", "event"):  # the broker keeps their order, so this comes last
            broker.publish(f"stepwatch/units/end/{name}", "{}")
        wait_until(lambda: all(heard[name].read_text().endswith("}\n{}\n") for name in ("progress", "event")))
        late = finish(*subscribe, "-t", "stepwatch/units/+/health", "-C", str(len(units)), "-W", "60")

    health = [json.loads(line) for line in late.stdout.splitlines()]
    return Trip(units, lines_of(heard["progress"]), lines_of(heard["event"]), health, scores, scored_events)


def lines_of(path):
    """The messages that are written in full, without the empty ones that mark the start and the end."""
    return list(filter(None, map(json.loads, path.read_text().split("\n")[:-1])))


@pytest.fixture(scope="module")
def engines(tmp_path_factory):
    training, test = (real_data(f"cmapss/{name}_FD001.txt.gz") for name in ("train", "test"))
    return trip(tmp_path_factory.mktemp("engines"), [training], test, ENGINES)


@pytest.fixture(scope="module")
def robot(tmp_path_factory):
    data = real_data("robots/cr5-banana")
    training = data, "--exclude", ",".join(LEFT_OUT_EPISODES)
    return trip(tmp_path_factory.mktemp("robot"), training, data, LEFT_OUT_EPISODES)


@pytest.fixture(params=["engines", "robot"])
def either(request):
    return request.getfixturevalue(request.param)


def units_of(messages, **fields):
    return {message["unit"] for message in messages if fields.items() <= message.items()}


def differences(live, scored):
    pairs = {name: (live.get(name), scored.get(name)) for name in live | scored}
    return {
        name: (one, other)
        for name, (one, other) in pairs.items()
        if one != other and not (isinstance(one, float) and abs(one - other) <= TOLERANCE)
    }


def test_every_unit_has_progress_phases_and_retained_health(either):
    assert units_of(either.progress) == set(either.units)
    assert units_of(either.events, type="phase") == set(either.units)
    assert units_of(either.retained_health) == set(either.units)


def test_live_readings_equal_those_of_score(either):
    scores = {(row["unit"], float(row["time"])): row for row in either.scores}
    for reading in either.progress:
        row = {
            name: typed(cell, reading[name])
            for name, cell in scores[reading["unit"], reading["time"]].items()
        }
        assert differences(reading, row) == {}


def typed(cell, like):
    return cell if isinstance(like, str) else json.loads(cell or "null")


def test_live_events_equal_those_of_score(either):
    live, scored = (
        sorted(events, key=itemgetter("unit")) for events in (either.events, either.scored_events)
    )
    assert [event["id"] for event in live] == [event["id"] for event in scored]
    for event, expected in zip(live, scored, strict=True):
        assert differences(event, expected) == {}


def test_every_step_has_its_reading(either):
    """A row that falls between two steps repeats the last reading, and is not published."""
    steps = groupby(either.scores, itemgetter("unit", "theta", "radius", "progress", "remaining"))
    published = {(reading["unit"], reading["time"]) for reading in either.progress}
    assert {(row["unit"], float(row["time"])) for row in (next(rows) for _, rows in steps)} <= published
    assert len(published) == len(either.progress)


def test_left_out_episodes_start_and_complete(robot):
    assert units_of(robot.events, type="started") == set(robot.units)
    assert len(units_of(robot.events, type="completed")) >= 0.9 * len(robot.units)
