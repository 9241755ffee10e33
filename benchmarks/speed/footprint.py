"""What the agent takes while it is there at all: memory, idle CPU, its start and its files."""

import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.speed.figures import Figure, Setup
from benchmarks.speed.rig import (
    ENVIRONMENT,
    PATIENCE_SECONDS,
    PATTERN,
    ROOT,
    agent,
    node_red,
    own_broker,
    relay,
    running,
    script,
)
from stepwatch.model.folder import ENCODER, MANIFEST, TRACKER
from stepwatch.mqtt.link import Link
from stepwatch.mqtt.topics import OutputTopics

STARTS = 15
CHURN_STAGES = 10


def memory(setup: Setup) -> Iterator[Figure]:
    """The peak under a flood, and for the agent with all that costs memory turned on."""
    model = setup.engine_model
    for name, peer in {"relay": relay(), "script": script(model), "Node-RED": node_red(model)}.items():
        if peer:
            with running(peer) as rig:
                rig.flood(setup.load.fleet(100), setup.scaled(5_000), unanswered=100)
                yield Figure(f"{name}: peak memory, 100 units", rig.megabytes(), "MB")
    for units, bound in ((100, 85), (10_000, 160)):
        with running(agent(model, state="state")) as rig:
            rig.flood(setup.load.fleet(units), units + setup.scaled(50_000), qos=1)
            yield Figure(f"agent: peak memory, {units:,} units", rig.megabytes(), "MB", at_most=bound)


def churn(setup: Setup) -> Iterator[Figure]:
    """Two hundred units at a time, in an agent with room for twice as many."""
    limits = {"units": 400, "evict_after_seconds": 0}
    each, levels = setup.scaled(1_000_000 // CHURN_STAGES), []
    with running(agent(setup.engine_model, state="state", limits=limits)) as rig:
        messages = setup.load.coming_and_going(200)
        for _ in range(CHURN_STAGES):
            rig.flood(messages, each)
            levels.append(rig.megabytes("VmRSS"))
    course = ", ".join(f"{level:.1f}" for level in levels)
    yield Figure(f"memory after {CHURN_STAGES * each:,} messages", levels[-1], f"MB (by tenths: {course})")
    yield Figure("growth after the first fifth", levels[-1] - levels[1], "MB", at_most=1)


def idle(setup: Setup) -> Iterator[Figure]:
    with running(agent(setup.engine_model, state="state")) as rig:
        rig.flood(setup.load.fleet(1000), 5000)
        time.sleep(12 * setup.effort)  # the last health messages are due within ten seconds
        cpu, seconds = rig.cpu_seconds(), 30 * setup.effort
        time.sleep(seconds)
        yield Figure(
            "idle with 1,000 units", 100 * (rig.cpu_seconds() - cpu) / seconds, "% of a core", at_most=0.5
        )


def start(setup: Setup) -> Iterator[Figure]:
    """From the start of each process to a sign that it is ready, in turns."""
    with own_broker() as (broker, folder), Link(broker.settings, {OutputTopics().agents().filter: 0}) as link:
        link.connect(PATIENCE_SECONDS)
        with_file = agent(setup.engine_model)(broker, folder)
        flags = ["--model", str(setup.engine_model), "--broker", broker.url, "--topic", PATTERN]
        rounds = [
            (_import_seconds(), _start_seconds(with_file[:-2] + flags, link), _start_seconds(with_file, link))
            for _ in range(setup.scaled(STARTS))
        ]
    imports, *starts = map(median, zip(*rounds, strict=True))
    yield Figure("importing numpy and onnxruntime", 1000 * imports, "ms")
    for source, seconds in zip(("flags", "a settings file"), starts, strict=True):
        unit = f"times the imports ({1000 * seconds:.0f} ms)"
        yield Figure(f"start to subscribed, from {source}", seconds / imports, unit, at_most=2)


def _import_seconds() -> float:
    command, began = (
        [sys.executable, "-c", "import numpy, onnxruntime; print(flush=True)"],
        time.perf_counter(),
    )
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=ENVIRONMENT) as process:
        process.stdout.readline()
        return time.perf_counter() - began


def _start_seconds(command: list[str], link: Link) -> float:
    began = time.perf_counter()
    with subprocess.Popen(command, stderr=subprocess.PIPE, env=ENVIRONMENT) as process:
        while not any(b'"online"' in status.payload for status in link.poll(1.0)):
            if process.poll() is not None:
                raise RuntimeError(f"the agent did not start: {process.stderr.read().decode()}")
        seconds = time.perf_counter() - began
        process.terminate()
    return seconds


def size(setup: Setup) -> Iterator[Figure]:
    for name, model in (("engine", setup.engine_model), ("robot", setup.robot_model)):
        total = sum((model / file).stat().st_size for file in (MANIFEST, ENCODER, TRACKER))
        yield Figure(f"the {name} model's three files", total / 1000, "KB", at_most=150)


def arm(_: Setup) -> Iterator[Figure]:
    """pip fails unless every dependency of the edge install has a wheel for 64-bit ARM and glibc 2.31."""
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, 32))]
    pip = [sys.executable, "-m", "pip", "download", "--quiet", "--only-binary=:all:", *needs]
    pip += [f"--platform={tag}_aarch64" for tag in tags]
    for python in ("3.11", "3.13"):
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([*pip, f"--python-version={python}", f"--dest={folder}"], check=True)
            sizes = [wheel.stat().st_size for wheel in Path(folder).glob("*.whl")]
        yield Figure(f"aarch64 wheels for Python {python}", sum(sizes) / 1e6, f"MB in {len(sizes)} wheels")
