"""Simulated engines and a simulated arm. Each unit depends only on the seed and its own number."""

from collections.abc import Iterable, Iterator

import numpy as np

from stepwatch.arrays import Doubles
from stepwatch.recordings.recording import Recording, Run

TRAINING_ENGINES, TRAINING_EPISODES = 60, 40
TRAINING_SEED = 0  # every run of the plant has a seed above this, so the models have seen none of them

# Each channel of a new engine at idle, cruise and full load; its noise; and how far it has moved by
# the time that the compressor, or else a bearing, fails.
ENGINE = {
    "load": (30.0, 65.0, 100.0, 0.4, 0.0, 0.0),
    "shaft_speed": (6200.0, 8100.0, 9400.0, 9.0, 55.0, -40.0),
    "fuel_flow": (410.0, 780.0, 1240.0, 4.0, 30.0, 14.0),
    "compressor_pressure": (7.2, 12.6, 17.9, 0.05, -0.42, 0.0),
    "compressor_temperature": (255.0, 342.0, 418.0, 1.2, 9.5, 1.0),
    "exhaust_temperature": (395.0, 470.0, 565.0, 2.0, 18.0, 7.0),
    "oil_temperature": (68.0, 79.0, 91.0, 0.6, 1.2, 5.5),
    "oil_pressure": (3.1, 3.9, 4.4, 0.03, 0.0, -0.22),
    "vibration": (1.4, 2.1, 2.9, 0.08, 0.15, 0.8),
    "ambient_temperature": (15.0, 15.0, 15.0, 3.0, 0.0, 0.0),
}
LIFE_CYCLES = (120, 280)
WEAR_GROWTH_CYCLES = (42.0, 52.0)  # wear grows by a factor of e in this time, which differs by engine

JOINTS = ("shoulder_pan", "shoulder_lift", "elbow_flex", "wrist_flex", "wrist_roll", "gripper")
HOME_DEGREES = (0.0, -95.0, 92.0, 70.0, 0.0, 2.0)
ARM_RATE_HZ = 30
JOINT_NOISE_DEGREES = 0.08
OPEN_DEGREES, HOLDING_DEGREES = 38.0, 12.0


def engine_fleet(units: int, seed: int) -> Recording:
    """Engines run from new to failure. Every cycle is at one of three loads, drawn at random."""
    lives = (_engine_life(random) for random in _generators(units, seed))
    runs = _runs("engine", ((np.arange(1.0, len(life) + 1), life) for life in lives))
    return Recording("table", tuple(ENGINE), runs, unit_column="unit", time_column="cycle")


def arm_episodes(episodes: int, seed: int) -> Recording:
    """A six-joint arm takes an object from somewhere on its left and drops it in a box on its right."""
    runs = _runs("episode", (_pick_and_place(random) for random in _generators(episodes, seed)))
    channels = tuple(f"{joint}.pos" for joint in JOINTS)
    return Recording("table", channels, runs, unit_column="unit", time_column="time", dated=True)


def _generators(count: int, seed: int) -> Iterator[np.random.Generator]:
    return (np.random.default_rng([seed, number]) for number in range(count))


def _runs(name: str, series: Iterable[tuple[Doubles, Doubles]]) -> tuple[Run, ...]:
    runs, first_row = [], 0
    for number, (times, values) in enumerate(series, start=1):
        rows = first_row + np.arange(len(times))
        runs.append(Run(f"{name}-{number:02}", times, values.astype(np.float32), rows))
        first_row += len(times)
    return tuple(runs)


def _engine_life(random: np.random.Generator) -> Doubles:
    table = np.array(list(ENGINE.values())).T
    at_load, noise, at_failure = table[:3], table[3], table[4:]
    cycles = int(random.integers(*LIFE_CYCLES, endpoint=True))
    remaining = np.arange(cycles)[::-1]
    wear = np.exp(-remaining / random.uniform(*WEAR_GROWTH_CYCLES))
    drift = at_failure[random.integers(len(at_failure))] * random.normal(1, 0.04, len(ENGINE))
    as_built = random.normal(0, 0.4 * noise)
    healthy = at_load[random.integers(len(at_load), size=cycles)] + as_built
    values: Doubles = healthy + np.outer(wear, drift) + random.normal(0, noise, healthy.shape)
    return values


def _pick_and_place(random: np.random.Generator) -> tuple[Doubles, Doubles]:
    home = random.normal(HOME_DEGREES, 0.7)
    pan, reach, roll = random.normal((-35, 0, 20), (7, 5, 8))
    at_object = np.array([pan, 22 + reach, -8 - 1.4 * reach, 68, roll])
    at_box = random.normal((45, 4, 6, 55, -15), 1.5)
    raised = np.array([0, -32, -6, 12, 0])
    moves = [  # the pose to reach, and the seconds that it takes at the usual pace
        (home, random.uniform(0.3, 0.7)),
        ([*at_object + raised, OPEN_DEGREES], 1.8),
        ([*at_object, OPEN_DEGREES], 1.1),
        ([*at_object, HOLDING_DEGREES], 0.7),
        ([*at_object + raised, HOLDING_DEGREES], 0.9),
        ([*at_box + raised, HOLDING_DEGREES], 1.6),
        ([*at_box, HOLDING_DEGREES], 0.7),
        ([*at_box, OPEN_DEGREES], 0.6),
        (home, 1.7),
        (home, random.uniform(0.3, 0.7)),
    ]
    poses = np.array([home, *(pose for pose, _ in moves)])
    pace = random.uniform(0.8, 1.2) * random.uniform(0.8, 1.2, len(moves))
    arrivals = np.cumsum([0, *(pace * [seconds for _, seconds in moves])])

    times = np.arange(int(arrivals[-1] * ARM_RATE_HZ)) / ARM_RATE_HZ
    share, whole = np.modf(np.interp(times, arrivals, np.arange(len(poses))))
    move = whole.astype(int)
    eased = share**2 * (3 - 2 * share)  # a servo starts and stops gently
    values = poses[move] + eased[:, None] * np.diff(poses, axis=0)[move]
    return times, values + random.normal(0, JOINT_NOISE_DEGREES, values.shape)
