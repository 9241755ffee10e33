"""The demo from start to finish: simulate, train, deploy, watch."""

import logging
import os
import time
from collections.abc import Iterator, Mapping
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
from stepwatch_training.demo.pumps import TRAINING_PUMPS, pump_fleet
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
        log.info("\n4/4  Streaming unseen runs through a broker and the agent.")
        with live_plant(models, http) as (watcher, broken):
            end = time.monotonic() + SHOW_SECONDS
            watcher.run(lambda: broken() or (not stay and time.monotonic() > end))
            console = Console()
            console.print("", dashboard(watcher.fleet, "as the demo ended", console.size, time.time()))
    log.info("\nThat was the demo. To keep it running until Ctrl-C: stepwatch demo --stay")


def train_models(folder: Path) -> dict[str, Path]:
    """The folder of a model for each of the plant's topics."""
    log.info("1/4  Learning what is normal from %d simulated pumps that have never failed.", TRAINING_PUMPS)
    pumps = train_model(pump_fleet(TRAINING_PUMPS, TRAINING_SEED), "wear", folder / "pump")
    log.info("\n2/4  Learning wear from %d simulated engines, each run until it failed.", TRAINING_ENGINES)
    engines = train_model(engine_fleet(TRAINING_ENGINES, TRAINING_SEED), "wear", folder / "engine")
    log.info("\n3/4  Learning pick-and-place from %d episodes of a simulated arm.", TRAINING_EPISODES)
    arms = train_model(arm_episodes(TRAINING_EPISODES, TRAINING_SEED), "task", folder / "arm")
    return {plant.PUMP_TOPIC: pumps, plant.ENGINE_TOPIC: engines, plant.ARM_TOPIC: arms}


@contextmanager
def live_plant(models: Mapping[str, Path], http: str) -> Iterator[tuple[Watcher, live.Ended]]:
    """The plant at work under its agent. Also yields a test of whether either has broken down."""
    with ExitStack() as stack:
        broker = stack.enter_context(live.embedded_broker())
        log.info("The broker is at %s", broker)
        agent_ended = stack.enter_context(live.agent(broker, models))
        watcher = stack.enter_context(watching(broker, OutputTopics(), http))
        gateway_ended = stack.enter_context(live.gateway(broker, plant.samples()))
        yield watcher, lambda: agent_ended() or gateway_ended()


def train_model(recording: Recording, kind: Kind, folder: Path) -> Path:
    manifest = train(
        prepare(recording, TrainingOptions(kind)), load_recipe(kind, RECIPE), folder, report=False
    )
    log.info("%s", manifest.validation.verdict)
    return folder
