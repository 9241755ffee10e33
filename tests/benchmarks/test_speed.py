import json
import sys

import pytest

from benchmarks.speed.figures import Figure
from benchmarks.speed.load import Load
from benchmarks.speed.rig import PEERS, agent, relay, running, script
from tests.mqtt.polling import receive


def test_the_script_peer_computes_the_agents_readings(wear_model, wear_runs):
    def last_reading(peer):
        with running(peer) as rig:
            messages = Load(wear_runs).fleet(1)
            rig.flood(messages, 40)
            rig.link.publish(*next(messages))
            return json.loads(receive(rig.link, 1)[0].payload)

    theirs, ours = last_reading(script(wear_model)), last_reading(agent(wear_model))
    for field in ("time", "theta", "radius", "remaining", "remaining_low", "remaining_high"):
        assert theirs[field] == pytest.approx(ours[field], abs=1e-3)


def test_the_relay_answers_every_message_and_its_own_cpu_is_counted(wear_runs):
    with running(relay(qos=1)) as rig:
        messages = Load(wear_runs).fleet(10)
        usage = rig.flood(messages, 1000, qos=1)
        _, delays = rig.trickle(messages, 5, rate=1000)
    assert usage.cpu_seconds > 0
    assert len(delays) == 5


def test_a_peer_that_answers_for_the_wrong_unit_gets_no_figure(wear_runs):
    source = (PEERS / "relay.py").read_text().replace("split('/')[1]", "split('/')[0]")
    with (
        running(lambda broker, _: [sys.executable, "-c", source, str(broker.port), "0"]) as rig,
        pytest.raises(RuntimeError, match="do not match"),
    ):
        rig.flood(Load(wear_runs).fleet(10), 20)


def test_a_missed_target_is_printed_as_missed():
    assert str(Figure("rate", 0.5, "times", at_least=0.9)) == "| rate | 0.5 times | at least 0.9: MISSED |"
    assert str(Figure("memory", 80, "MB", at_most=85)) == "| memory | 80 MB | at most 85: met |"
