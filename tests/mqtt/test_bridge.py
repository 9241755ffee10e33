import re
import signal

from tests.brokers import HOST, wait_until
from tests.needs import ROOT
from tests.service.plant import EVENTS, HEALTH, Bench, Process, model, samples, send


def bridge_from_the_manual(port):
    """The manual's own lines, pointed at a plain port on loopback."""
    block = re.search(r"```conf\n(.*?)```", (ROOT / "docs" / "deploy.md").read_text(), re.DOTALL)[1]
    block = re.sub(r"(?m)^address .*", f"address {HOST}:{port}", block)
    return [line for line in block.splitlines() if not line.startswith("bridge_cafile")]


def test_events_and_the_last_health_reach_the_centre_after_an_outage(
    mosquitto, wear_model, wear_runs, tmp_path
):
    life = samples(wear_runs)
    before, during = life[: len(life) // 2], life[len(life) // 2 :]
    undisturbed = Bench(model(wear_model))
    early = len(undisturbed.send(before).events)
    expected = undisturbed.send(during).events
    assert 0 < early < len(expected)

    central = mosquitto()
    uplink, at_centre = central.cable(), central.listen("stepwatch/#")
    gateway = mosquitto(*bridge_from_the_manual(uplink.port))
    at_gateway = gateway.listen("stepwatch/#")
    agent = Process(tmp_path / "agent", gateway, wear_model, state="state")
    try:
        agent.online()
        send(gateway, before)
        at_centre.wait(early, EVENTS)
        uplink.cut()
        send(gateway, during)
        at_gateway.wait(len(expected), EVENTS)
        wait_until(lambda: at_gateway.json(HEALTH)[-1]["time"] == wear_runs.runs[0].times[-1])
    finally:
        agent.end(signal.SIGTERM)
    gateway.restart()  # the queue must outlive the gateway's broker too
    assert {event["id"] for event in at_centre.json(EVENTS)} == {event["id"] for event in expected[:early]}

    uplink.mend()
    wait_until(lambda: list({event["id"]: event for event in at_centre.json(EVENTS)}.values()) == expected)
    wait_until(lambda: at_centre.json(HEALTH)[-1:] == at_gateway.json(HEALTH)[-1:])
