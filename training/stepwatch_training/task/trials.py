"""Recorded episodes replayed in the ways that a live arm differs from its demonstrations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stepwatch.arrays import Doubles, Floats
from stepwatch.recordings.recording import Run

SLOWER = 1.5
PAUSE_AT, PAUSE_LENGTH = 0.4, 1 / 3  # as shares of the recorded episode
JITTER = 0.3  # of the time between samples, either way
GAP_LENGTHS = (0.1, 0.5)  # as shares of a typical episode
SKIPPED, JOLT_LENGTH = 0.2, 0.08  # as shares of the episode
WAY_HOME, WAIT_AT_HOME = 0.2, 0.3  # as shares of the episode


@dataclass(frozen=True)
class Trial:
    run: Run
    progress: Doubles  # of each sample: the share of the recorded episode's time at which it was taken


def plain(episode: Run) -> Trial:
    return Trial(episode, (episode.times - episode.times[0]) / duration(episode))


def slowed(episode: Run) -> Trial:
    return _paused(episode, _shares(episode, SLOWER), PAUSE_AT)


def evenly_slower(episode: Run) -> Run:
    return _walked(episode, _shares(episode, SLOWER)).run


def stopped(episode: Run, share: float) -> Run:
    return _paused(episode, _shares(episode), share).run


def skipping(episode: Run, share: float) -> Run:
    """Leaves out a stretch from `share` on, and goes straight across in a quarter of its time."""
    shares = _shares(episode)
    before, after = (
        _poses(episode, shares[shares <= share]),
        _poses(episode, shares[shares > share + SKIPPED]),
    )
    across = np.linspace(before[-1], after[0], 2 + int(SKIPPED * len(shares) / 4))[1:-1]
    poses = np.concatenate([before, across, after])
    return _run(episode, np.arange(len(poses), dtype=float) * _interval(episode), poses)


def jolted(episode: Run, share: float, channel: int, height: float) -> Run:
    """One channel rises and falls again, as force does in a collision."""
    values = episode.values.copy()
    width = max(JOLT_LENGTH / 2, 1 / (len(values) - 1))
    values[:, channel] += height * (1 - np.abs(_shares(episode) - share) / width).clip(min=0)
    return replace(episode, values=values)


def at_rate(episode: Run, rate: float, random: np.random.Generator) -> Trial:
    """Sampled `rate` times as often, at uneven times."""
    count = max(2, round(rate * (len(episode.times) - 1)))
    jitter = np.r_[0, random.uniform(-JITTER, JITTER, count - 1), 0]
    shares = (np.arange(count + 1) + jitter) / count
    return Trial(_run(episode, shares * duration(episode), _poses(episode, shares)), shares)


def met_midway(episode: Run, share: float) -> Trial:
    shares = _shares(episode)
    return _walked(episode, shares[shares >= share])


def frozen(episode: Run, share: float) -> Run:
    """Stops at `share`, and stays there for half the episode's length."""
    shares = _shares(episode)
    return _walked(episode, np.r_[shares[shares <= share], np.full(len(shares) // 2, share)]).run


def backwards(episode: Run) -> Run:
    shares = _shares(episode)
    return _walked(episode, np.r_[shares[::-1], np.zeros(int(WAIT_AT_HOME * len(shares)))]).run


def abandoned(episode: Run, retrace: bool) -> Run:
    """Gives up half way, and goes home the way that it came, or else straight."""
    shares = _shares(episode)
    out = _poses(episode, shares[shares <= 0.5])
    back = out[::-1] if retrace else np.linspace(out[-1], out[0], max(2, int(WAY_HOME * len(shares))))
    poses = np.concatenate([out, back, np.repeat(out[:1], int(WAIT_AT_HOME * len(shares)), axis=0)])
    return _run(episode, np.arange(len(poses), dtype=float) * _interval(episode), poses)


def shifted(episode: Run, channel: int, offset: float) -> Run:
    values = episode.values.copy()
    values[:, channel] += offset
    return replace(episode, values=values)


def end_to_end(episodes: Sequence[Run], random: np.random.Generator) -> tuple[Run, Doubles]:
    """One stream in which the arm waits between episodes, and the time at which each begins."""
    typical = np.median([duration(episode) for episode in episodes])
    times, poses, begins = [], [], [0.0]
    for episode in episodes:
        interval = _interval(episode)
        waiting = 0 if episode is episodes[-1] else int(random.uniform(*GAP_LENGTHS) * typical / interval)
        gap = duration(episode) + interval * np.arange(1, waiting + 1)
        times.append(begins[-1] + np.r_[episode.times - episode.times[0], gap])
        poses += [episode.values, np.repeat(episode.values[-1:], waiting, axis=0)]
        begins.append(times[-1][-1] + interval)
    return _run(episodes[0], np.concatenate(times), np.concatenate(poses)), np.array(begins[:-1])


def duration(episode: Run) -> float:
    return float(episode.times[-1] - episode.times[0])


def _interval(episode: Run) -> float:
    return duration(episode) / (len(episode.times) - 1)


def _shares(episode: Run, slower: float = 1) -> Doubles:
    return np.linspace(0, 1, round(slower * (len(episode.times) - 1)) + 1)


def _paused(episode: Run, shares: Doubles, share: float) -> Trial:
    at = int(share * len(shares))
    return _walked(
        episode, np.insert(shares, at, np.full(int(PAUSE_LENGTH * len(episode.times)), shares[at]))
    )


def _walked(episode: Run, shares: Doubles) -> Trial:
    times = np.arange(len(shares), dtype=float) * _interval(episode)
    return Trial(_run(episode, times, _poses(episode, shares)), shares)


def _poses(episode: Run, shares: Doubles) -> Floats:
    times = episode.times[0] + shares * duration(episode)
    return np.column_stack([np.interp(times, episode.times, column) for column in episode.values.T])


def _run(episode: Run, times: Doubles, poses: Floats) -> Run:
    return Run(episode.unit, times, poses.astype(np.float32), np.arange(len(times)))
