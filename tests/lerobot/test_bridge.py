import socket
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from stepwatch import InputError
from stepwatch.lerobot.bridge import MOST_WAITING, Bridge
from stepwatch.mqtt.link import Link
from tests.brokers import wait_until


def test_joints_arrive_in_order_and_images_stay_behind(broker):
    listener = broker.listen("robots/#")
    with Bridge(broker.url, "cell/arm") as bridge:
        for frame in range(50):
            bridge.publish(
                {"pan.pos": np.float32(frame), "top": np.zeros((4, 4, 3)), "task": "pick"}, frame / 10
            )
    assert listener.wait(50) == [{"pan.pos": frame, "time": frame / 10} for frame in range(50)]
    assert (listener.messages[0][0], bridge.dropped) == ("robots/cell%2Farm/joints", 0)


def test_a_broker_that_never_answers_costs_neither_waiting_nor_memory():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        with Bridge(f"mqtt://127.0.0.1:{silent.getsockname()[1]}", "arm") as bridge:
            for frame in range(MOST_WAITING + 25):
                bridge.publish({"pan.pos": frame})
            assert (bridge.online, bridge.dropped) == (False, 25)
        assert bridge.dropped == MOST_WAITING + 25


def test_the_control_loop_goes_on_while_the_network_thread_is_stuck(broker, monkeypatch):
    stuck, released, publish = threading.Event(), threading.Event(), Link.publish

    def slow_publish(*arguments):
        stuck.set()
        released.wait(60)
        return publish(*arguments)

    monkeypatch.setattr(Link, "publish", slow_publish)
    listener = broker.listen("robots/#")
    with Bridge(broker.url, "arm") as bridge:
        bridge.publish({"pan.pos": 0})
        assert stuck.wait(60)
        bridge.publish({"pan.pos": 1})
        assert listener.messages == []
        released.set()
    assert [sample["pan.pos"] for sample in listener.wait(2)] == [0, 1]


def test_observations_made_during_an_outage_follow_it(mosquitto):
    broker = mosquitto()
    cable, listener = broker.cable(), broker.listen("robots/#")
    with Bridge(cable.url, "arm") as bridge:
        wait_until(lambda: bridge.online)
        cable.cut()
        wait_until(lambda: not bridge.online)
        bridge.publish({"pan.pos": 7}, time=1)
        cable.mend()
        assert listener.wait(1) == [{"pan.pos": 7, "time": 1}]


def test_a_robot_without_a_control_loop_is_streamed_until_the_bridge_closes(broker):
    listener, angles = broker.listen("robots/#"), iter(range(10**6))
    robot = SimpleNamespace(get_observation=lambda: {"pan.pos": next(angles)})
    with Bridge(broker.url, "arm") as bridge:
        streaming = threading.Thread(target=bridge.stream, args=(robot, 20))
        streaming.start()
        samples = listener.wait(3)
    streaming.join()
    assert [sample["pan.pos"] for sample in samples[:3]] == [0, 1, 2]


def test_an_observation_without_numbers_is_refused(broker):
    with Bridge(broker.url, "arm") as bridge, pytest.raises(InputError, match="get_observation"):
        bridge.publish({"observation.state": np.zeros(6)})
