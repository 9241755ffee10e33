"""The cost of the model itself, without a broker."""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.speed.figures import Figure, Setup
from stepwatch import Monitor
from stepwatch.model.folder import ENCODER, TRACKER, Model, read_manifest
from stepwatch.recordings import Layout, Run, read_recording
from stepwatch.scoring.playback import play

ROUNDS = 15
STEPS_TIMED = 100  # while every engine is still running
FRAME_SECONDS = 1 / 30


def update(setup: Setup) -> Iterator[Figure]:
    """One robot's observations, as dictionaries, each of them a step: a frame between steps costs less."""
    model = Model.load(setup.robot_model)
    manifest = model.manifest
    episode = setup.episodes.runs[0]
    stride = max(1, round(manifest.period / manifest.sample_period))
    frames = [dict(zip(manifest.channels, row, strict=True)) for row in episode.values[::stride].tolist()]

    def follow(monitor: Monitor) -> None:
        monitor.forget("arm")
        for number, frame in enumerate(frames):
            monitor.update("arm", frame, number * manifest.period)

    monitor, steps = Monitor(model), _steps(Model.load(setup.robot_model), follow)
    if len(steps) != len(frames):
        raise RuntimeError(f"{len(frames)} frames made {len(steps)} steps, so not every frame was one")
    whole, graphs = (it / len(frames) for it in _seconds(setup, lambda: follow(monitor), _replay(steps)))
    yield Figure("Monitor.update for one robot", 1e6 * whole, "µs a step")
    yield Figure("its two graphs", 1e6 * graphs, "µs a step")
    yield Figure("Monitor.update", 100 * whole / FRAME_SECONDS, "% of a 30 Hz frame", at_most=1)


def int8(setup: Setup) -> Iterator[Figure]:
    """The engine model with its matrices quantised to 8 bits, beside the model as it is."""
    folder, manifest = setup.engine_model, Model.load(setup.engine_model).manifest
    from onnxruntime.quantization import quantize_dynamic  # after `Model` has turned the telemetry off

    plain = [(folder / name).read_bytes() for name in (ENCODER, TRACKER)]
    with tempfile.TemporaryDirectory() as scratch:
        for name in (ENCODER, TRACKER):
            quantize_dynamic(folder / name, Path(scratch, name), ["MatMul", "Gemm"], per_channel=True)
        small = [Path(scratch, name).read_bytes() for name in (ENCODER, TRACKER)]
    yield Figure("int8: size of the graphs", sum(map(len, small)) / sum(map(len, plain)), "times float32")
    runs = _runs(folder, setup.engine_data)[:256]
    for batch in (runs[:1], runs):
        steps = [_steps(Model(manifest, *graphs), partial(play, runs=batch)) for graphs in (small, plain)]
        quantised, exact = _seconds(setup, *(_replay(each[:STEPS_TIMED]) for each in steps))
        each = 1e6 * exact / len(steps[1][:STEPS_TIMED]) / len(batch)
        yield Figure(f"float32: time of the graphs, {len(batch)} at once", each, "µs a sample")
        yield Figure(f"int8: time of the graphs, {len(batch)} at once", quantised / exact, "times float32")

    def remaining(graphs: list[bytes], batch: list[Run]) -> np.ndarray:
        readings = play(Monitor(Model(manifest, *graphs)), batch)[0]
        return np.array([reading.remaining for reading in readings], float)

    together = remaining(small, runs)
    for name, other in (
        ("from float32", remaining(plain, runs)),
        ("with batching", remaining(small, runs[:1])),
    ):
        yield Figure(
            f"int8: largest change in `remaining` {name}", np.nanmax(abs(together - other)), "cycles"
        )


def _runs(model: Path, data: Path) -> list[Run]:
    return list(read_recording(data, Layout().for_model(read_manifest(model))).runs)


def _steps(model: Model, work: Callable[[Monitor], object]) -> list[Callable[[], object]]:
    """Every step of the graphs that `work` makes, with its inputs ready."""
    steps, step = list[Callable[[], object]](), model.step

    def noting(*inputs: np.ndarray) -> list[np.ndarray]:
        steps.append(partial(step, *(each.copy() for each in inputs)))
        return step(*inputs)

    model.step = noting
    work(Monitor(model))
    return steps


def _replay(steps: list[Callable[[], object]]) -> Callable[[], object]:
    return lambda: [step() for step in steps]


def _seconds(setup: Setup, *works: Callable[[], object]) -> list[float]:
    """The median CPU time of each, in turns."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(setup.scaled(ROUNDS)):
        for work, taken in zip(works, times, strict=True):
            began = time.process_time()
            work()
            taken.append(time.process_time() - began)
    return [median(taken) for taken in times]
