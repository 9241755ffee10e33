"""`/metrics` of `stepwatch watch`, and the shipped alert rules, with Prometheus's own programs."""

import json
import re
import shutil
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from urllib.error import URLError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import pytest

from stepwatch.watch.metrics import fleet_metrics
from tests.brokers import HOST, free_port, wait_until
from tests.needs import ROOT, program
from tests.processes import STEPWATCH, finish, running
from tests.watch.scene import DEPARTED, NEVER_FAILED, NOW, event, fleet_of, health, status

CONFIGS = ROOT / "configs" / "prometheus"
AWKWARD = 'pump "7"\\\n} 1\r\n# 泵'
ROBOT = {"kind": "task", "clock": "seconds", "horizon": 20.0}


def series(fleet, now=NOW):
    lines = [line for line in fleet_metrics(fleet, now).splitlines() if not line.startswith("#")]
    return {
        name.removeprefix("stepwatch_"): float(value)
        for name, value in (line.rsplit(" ", 1) for line in lines)
    }


def test_a_live_unit_has_its_values_and_none_that_its_model_lacks():
    found = series(fleet_of(health("pump", **NEVER_FAILED | DEPARTED), health("fan", status="idle")))
    assert {name: value for name, value in found.items() if "pump" in name and value} == {
        'unit_live{unit="pump",agent="gate",kind="wear"}': 1,
        'unit_state{unit="pump"}': 1,
        'unit_alarm{unit="pump",alarm="anomaly"}': 1,
        'unit_anomaly{unit="pump"}': 2.4,
        'unit_deviation{unit="pump",channel="vibration"}': 7.2,
        'unit_deviation{unit="pump",channel="flow"}': -4.1,
    }
    assert found['unit_idle{unit="fan"}'] == 1
    assert found['unit_remaining_low_cycles{unit="fan"}'] == 60
    assert not {'unit_progress_ratio{unit="pump"}', 'unit_anomaly{unit="fan"}'} & found.keys()


@pytest.mark.parametrize("fault", ["offline", "silent", "stale", "outage"])
def test_a_unit_that_is_not_live_has_no_values(fault):
    fleet = fleet_of(
        health("pump", **DEPARTED | ({"alarms": ("anomaly", "stale")} if fault == "stale" else {})),
        status(state="offline" if fault == "offline" else "online"),
    )
    fleet.outage = "refused" if fault == "outage" else None
    later = 60 if fault == "silent" else 0
    found = series(fleet, NOW + later)
    assert {name: value for name, value in found.items() if "pump" in name} == {
        'unit_live{unit="pump",agent="gate",kind="wear"}': 0,
        'unit_age_seconds{unit="pump"}': later,
    }
    assert found['agent_online{agent="gate"}'] == (fault == "stale")


def test_no_unit_has_more_series_than_the_manual_says():
    moved = {"deviations": {f"joint-{number}": 5.0 for number in range(50)}}
    found = series(fleet_of(health("arm", **ROBOT | DEPARTED | moved)))
    most = sum('unit="arm"' in name for name in found)
    assert f"at most {most} series" in (ROOT / "docs" / "watch.md").read_text()


def test_promtool_finds_no_fault_in_the_metrics():
    fleet = fleet_of(health(AWKWARD, **DEPARTED), health("arm", **ROBOT), event("arm", "1", "completed"))
    command = [program("promtool"), "check", "metrics"]
    checked = subprocess.run(command, input=fleet_metrics(fleet, NOW).encode(), capture_output=True)
    assert (checked.returncode, checked.stderr) == (0, b"")


def test_the_rules_fire_when_they_should():
    finish(program("promtool"), "test", "rules", Path(__file__).with_name("alerts_test.yml"))


def test_the_rules_and_the_manual_name_only_metrics_that_exist():
    served = set(re.findall(r"# TYPE (\w+)", fleet_metrics(fleet_of(), NOW)))
    for path in (CONFIGS / "alerts.yml", ROOT / "docs" / "watch.md"):
        assert set(re.findall(r"stepwatch_[a-z_]+[a-z]\b", path.read_text())) <= served


def test_prometheus_scrapes_a_fleet_and_drops_the_values_of_an_agent_that_has_gone(broker, tmp_path):
    page, web = (f"{HOST}:{free_port()}" for _ in range(2))
    config = shutil.copytree(CONFIGS, tmp_path / "configs") / "prometheus.yml"
    shipped = config.read_text().replace("localhost:8080", page).replace("15s", "200ms")
    config.write_text(f"global: {{evaluation_interval: 200ms}}\n{shipped}")
    flags = f"--config.file={config}", f"--storage.tsdb.path={tmp_path}/data", f"--web.listen-address={web}"

    def query(expression):
        with suppress(URLError, ConnectionError):
            url = f"http://{web}/api/v1/query?{urlencode({'query': expression})}"
            with build_opener(ProxyHandler({})).open(url) as answer:
                found = json.load(answer)["data"]["result"]
            return {each["metric"]["unit"]: float(each["value"][1]) for each in found}

    def announce(message):
        broker.publish(message.topic, message.payload, retain=True)

    announce(status(updated=time.time(), interval=600))
    announce(health(AWKWARD, **DEPARTED))
    with (
        running(*STEPWATCH, "watch", "--broker", broker.url, "--http", page),
        running(program("prometheus"), *flags),
    ):
        assert wait_until(lambda: query("stepwatch_unit_anomaly")) == {AWKWARD: 2.4}
        assert wait_until(lambda: query('ALERTS{alertname="StepwatchAnomaly"}')) == {AWKWARD: 1}
        announce(status(state="offline"))
        wait_until(lambda: query("stepwatch_unit_live") == {AWKWARD: 0})
        assert query("stepwatch_unit_anomaly") == {}
