"""A simulated plant at work: engines that run until they fail and are overhauled, pumps, and arms."""

import heapq
from collections.abc import Iterator
from itertools import count, cycle
from typing import NamedTuple

import numpy as np

from stepwatch.mqtt.topics import TopicPattern
from stepwatch.recordings.recording import Recording
from stepwatch_training.demo.pumps import HOUR_SECONDS, WEEK_HOURS, pump_fleet
from stepwatch_training.demo.simulation import ARM_RATE_HZ, TRAINING_SEED, arm_episodes, engine_fleet

ENGINE_TOPIC, PUMP_TOPIC, ARM_TOPIC = "plant/engines/{unit}", "plant/pumps/{unit}", "plant/arms/{unit}"

ENGINES, PUMPS, ARMS = 8, 2, 2
CYCLES_PER_SECOND = (2.5, 8.0)  # of the slowest engine and the fastest, so that the fleet soon differs in age
HOURS_PER_SECOND = 40
SKIPPED_WEEKS = 4  # of a pump's history, so that the last pump's bearing begins to wear soon
REST_SECONDS, JAM_SECONDS = 1.5, 6.0
JAM_EVERY_EPISODES = 4


class Sample(NamedTuple):
    due_seconds: float
    topic: str
    fields: dict[str, float]


def samples() -> Iterator[Sample]:
    """What the plant's gateways publish, in time order and without end."""
    seeds = count(TRAINING_SEED + 1)
    paces = np.linspace(*CYCLES_PER_SECOND, ENGINES).tolist()
    engines = [_engine(number, pace, seeds) for number, pace in enumerate(paces, start=1)]
    arms = [_arm(number, seeds) for number in range(1, ARMS + 1)]
    pumps = [_pump(number, next(seeds)) for number in range(1, PUMPS + 1)]
    return heapq.merge(*engines, *pumps, *arms, key=lambda sample: sample.due_seconds)


def _engine(number: int, cycles_per_second: float, seeds: Iterator[int]) -> Iterator[Sample]:
    topic, ticks = TopicPattern(ENGINE_TOPIC).fill(f"engine-{number:02}"), count()
    for seed in seeds:
        for age, fields in enumerate(_rows(engine_fleet(1, seed)), start=1):
            yield Sample(next(ticks) / cycles_per_second, topic, {"cycle": age, **fields})


def _pump(number: int, seed: int) -> Iterator[Sample]:
    """When its history is over it begins again, as if the bearing had been changed."""
    topic = TopicPattern(PUMP_TOPIC).fill(f"pump-{number}")
    history = _rows(pump_fleet(1, seed, wearing=number == PUMPS))[SKIPPED_WEEKS * WEEK_HOURS :]
    for hour, fields in enumerate(cycle(history)):
        yield Sample(hour / HOURS_PER_SECOND, topic, {"time": hour * HOUR_SECONDS, **fields})


def _arm(number: int, seeds: Iterator[int]) -> Iterator[Sample]:
    topic, ticks = TopicPattern(ARM_TOPIC).fill(f"arm-{number}"), count()
    for episode, seed in enumerate(seeds):
        poses = _rows(arm_episodes(1, seed))
        if number == ARMS and episode % JAM_EVERY_EPISODES == 0:
            half = len(poses) // 2
            poses[half:half] = [poses[half]] * round(JAM_SECONDS * ARM_RATE_HZ)
        for pose in [poses[0]] * round(REST_SECONDS * ARM_RATE_HZ) + poses:
            seconds = next(ticks) / ARM_RATE_HZ
            yield Sample(seconds, topic, {"time": seconds, **pose})


def _rows(recording: Recording) -> list[dict[str, float]]:
    return [dict(zip(recording.channels, row, strict=True)) for row in recording.runs[0].values.tolist()]
