"""The agent as a process, on a disk that keeps only what was synced.

The long trial: STEPWATCH_TRIAL_MOMENTS=50 pytest -s tests/service/test_power_cut.py
"""

import signal
import time
from itertools import pairwise
from random import Random

from stepwatch.mqtt.link import Link
from tests.brokers import PATIENCE_SECONDS
from tests.service.plant import EVENTS, undisturbed
from tests.service.test_nothing_lost import MOMENTS, ROOMY, assert_same_events, two_lives_each

PAUSE_SECONDS = 0.001


def test_a_power_cut_changes_no_event(mosquitto, start, wear_model, wear_runs):
    messages = two_lives_each(wear_runs, units=max(4, MOMENTS))
    expected = undisturbed(wear_model, messages).events
    broker, random = mosquitto(ROOMY), Random(0)
    listener = broker.listen(EVENTS)
    models = {"folder": str(wear_model), "inputs": "plant/{unit}/sensors", "max_delay": 0.01}
    agent = start(broker, state="state", disk=True, commands=True, models=models).online()
    edges = [len(messages) * moment // MOMENTS for moment in range(MOMENTS + 1)]
    for moment, (first, last) in enumerate(pairwise(edges)):
        with Link(broker.settings) as sender:
            sender.connect(PATIENCE_SECONDS)
            strike = random.randrange((first + last) // 2, last)
            for number in range(first, last):
                sender.publish(messages[number].topic, messages[number].payload, qos=1)
                sender.poll(0)
                time.sleep(PAUSE_SECONDS)
                if number == strike:
                    agent.end(signal.SIGKILL)
            assert sender.drain(PATIENCE_SECONDS)
        agent.disk.cut(random=random if moment % 2 else None)
        agent.start()
        assert "damaged" not in agent.online().log
    repeats = assert_same_events(listener, expected)
    print(f"\npower cut x {MOMENTS}: {len(messages)} messages, {len(expected)} events ({repeats} repeated)")
