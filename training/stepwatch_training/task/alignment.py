"""Line episodes up with one another by dynamic time warping."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from stepwatch.arrays import Doubles, Integers
from stepwatch_training.data.episodes import Episode, moving_channels, spread

POINTS = 100
ROUNDS = 4
STRIDES = (1, 0, 2, 3)  # how far the common course may advance while an episode advances by one point
STRIDE_COSTS = np.array([0, 0.15, 0.15, 0.45])


@dataclass(frozen=True)
class Alignment:
    places: Doubles  # (episodes, POINTS): where on the common course, from 0 to 1, each point of each lies
    misfits: Doubles  # (episodes,): the share of an episode's motion that the course does not explain


def align(episodes: Sequence[Episode]) -> Alignment:
    """Warp every episode onto their mean, take the mean of the warped ones, and repeat."""
    shapes = _shapes(episodes)
    grid = np.linspace(0, 1, POINTS)
    course = shapes.mean(axis=0)
    for _ in range(ROUNDS):
        costs = (shapes**2).sum(2)[:, :, None] + (course**2).sum(1) - 2 * shapes @ course.T
        paths = _cheapest_paths(np.sqrt(np.maximum(costs, 0)))
        misfits = np.take_along_axis(costs, paths[:, :, None], axis=2).mean(axis=(1, 2))
        places = gaussian_filter1d(paths / (POINTS - 1) - grid, 1.5, axis=1, mode="nearest") + grid
        places = np.maximum.accumulate(places, axis=1) + 1e-3 * grid
        places = (places - places[:, :1]) / (places[:, -1:] - places[:, :1])
        # Run the course at the episodes' mean pace, so that a place on it is also a share of the time.
        shares = np.array([np.interp(grid, place, grid) for place in places])
        places = np.interp(places, grid, shares.mean(axis=0))
        points = np.array([np.interp(grid, place, np.arange(POINTS)) for place in places]).round().astype(int)
        course = np.take_along_axis(shapes, points[:, :, None], axis=1).mean(axis=0)
    return Alignment(places, misfits)


def _shapes(episodes: Sequence[Episode]) -> Doubles:
    """Pose about the episode's own mean, and direction of travel: (episodes, POINTS, features) of size 1."""
    runs = [episode.values for episode in episodes]
    poses = np.stack([episode.evenly(POINTS) for episode in episodes]) * moving_channels(runs) / spread(runs)
    poses = poses - poses.mean(axis=1, keepdims=True)
    change = gaussian_filter1d(poses, 1, axis=1, order=1, mode="nearest")
    speed = np.linalg.norm(change, axis=2, keepdims=True)
    parts = poses, change / (speed + speed.mean() + 1e-9)
    return np.concatenate([part / np.sqrt(2 * (part**2).sum(2).mean() + 1e-12) for part in parts], axis=2)


def _cheapest_paths(costs: Doubles) -> Integers:
    """For each episode's costs (points, places), the place of each point. Both ends are pinned."""
    episodes = np.arange(len(costs))
    totals = np.full((len(costs), POINTS + max(STRIDES)), np.inf)  # the padding at its end stands before 0
    totals[:, 0] = 0
    origins = np.arange(POINTS) - np.array(STRIDES)[:, None]
    choices = np.zeros(costs.shape, np.int64)
    for point in range(1, POINTS):
        options = totals[:, origins] + STRIDE_COSTS[:, None]
        choices[:, point] = options.argmin(axis=1)
        totals[:, :POINTS] = options.min(axis=1) + costs[:, point]
    paths = np.full((len(costs), POINTS), POINTS - 1)
    for point in range(POINTS - 1, 0, -1):
        paths[:, point - 1] = paths[:, point] - np.take(STRIDES, choices[episodes, point, paths[:, point]])
    return paths
