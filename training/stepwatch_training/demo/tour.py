"""The demo from start to finish: simulate, train, deploy, watch."""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from rich.console import Console

from stepwatch.display.server import serve
from stepwatch.messages import Kind
from stepwatch.mqtt.topics import OutputTopics
from stepwatch.recordings.recording import Recording
from stepwatch.watch.terminal import dashboard
from stepwatch.watch.watcher import Watcher, watching
from stepwatch_training.data.dataset import TrainingOptions, prepare
from stepwatch_training.demo import live, plant
from stepwatch_training.demo.simulation import (
    TRAINING_ENGINES,
    TRAINING_EPISODES,
    TRAINING_SEED,
    arm_episodes,
    engine_fleet,
)
from stepwatch_training.pipeline import train
from stepwatch_training.recipe import load_recipe

log = logging.getLogger(__name__)

RECIPE = "quick"
SHOW_SECONDS = 30


def tour(http: str, stay: bool) -> None:
    with serve(http, lambda path, query: None):
        pass  # a port that is taken should be reported now, and not after training
    with TemporaryDirectory(prefix="stepwatch-demo-") as scratch:
        os.environ["TORCHINDUCTOR_CACHE_DIR"] = scratch  # torch would leave an empty cache folder behind
        models = train_models(Path(scratch))
        log.info("\n3/3  Streaming unseen runs through a broker and the agent.")
        with live_plant(*models, http) as (watcher, broken):
            end = time.monotonic() + SHOW_SECONDS
            watcher.run(lambda: broken() or (not stay and time.monotonic() > end))
            console = Console()
            console.print("", dashboard(watcher.fleet, "as the demo ended", console.size, time.time()))
    log.info("\nThat was the demo. To keep it running until Ctrl-C: stepwatch demo --stay")


def train_models(folder: Path) -> tuple[Path, Path]:
    """The folders of a model for the engines, and of one for the arms."""
    log.info("1/3  Learning wear from %d simulated engines, each run until it failed.", TRAINING_ENGINES)
    engine_model = _train(engine_fleet(TRAINING_ENGINES, TRAINING_SEED), "wear", folder)
    log.info("\n2/3  Learning pick-and-place from %d episodes of a simulated arm.", TRAINING_EPISODES)
    return engine_model, _train(arm_episodes(TRAINING_EPISODES, TRAINING_SEED), "task", folder)


@contextmanager
def live_plant(engine_model: Path, arm_model: Path, http: str) -> Iterator[tuple[Watcher, live.Ended]]:
    """The plant at work under its agent. Also yields a test of whether either has broken down."""
    with ExitStack() as stack:
        broker = stack.enter_context(live.embedded_broker())
        log.info("The broker is at %s", broker)
        agent_ended = stack.enter_context(live.agent(broker, engine_model, arm_model))
        watcher = stack.enter_context(watching(broker, OutputTopics(), http))
        gateway_ended = stack.enter_context(live.gateway(broker, plant.samples()))
        yield watcher, lambda: agent_ended() or gateway_ended()


def _train(recording: Recording, kind: Kind, folder: Path) -> Path:
    manifest = train(
        prepare(recording, TrainingOptions(kind)), load_recipe(kind, RECIPE), folder / kind, report=False
    )
    log.info("%s", manifest.validation.verdict)
    return folder / kind
