"""Fits the task tracker: trains it on staged streams, then calibrates it on the real episodes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn

from stepwatch.arrays import Doubles, Floats
from stepwatch.messages import ALARM_LEVEL
from stepwatch.model.manifest import Phase
from stepwatch.monitor.task_rules import EARLIEST_START, FINISHING, LIKELY, ON_DELAY_STEPS, REST_STEPS
from stepwatch_training.data.episodes import Episode, bystanders, episodes_of, spread
from stepwatch_training.encoder.network import Encoder
from stepwatch_training.encoder.phases import phase_starts
from stepwatch_training.task import head
from stepwatch_training.task.alignment import POINTS, Alignment, align
from stepwatch_training.task.envelope import Passage
from stepwatch_training.task.learning import learn
from stepwatch_training.task.marks import in_order, key_of, marked_phases
from stepwatch_training.task.notices import departures, notices
from stepwatch_training.task.route import DONE, ELAPSED, WAITING
from stepwatch_training.task.scenes import StreamGenerator
from stepwatch_training.task.streams import encode, follow, padded, remember, sense
from stepwatch_training.task.tracker import RouteTracker
from stepwatch_training.task.variations import Variations
from stepwatch_training.tracking.model_kind import EncoderFit, Marks, TrackerFit

FEWEST_PLACES, MOST_PLACES = 4, 48
WIDEST_RANGE = 20  # standard deviations: a channel that seldom changes must not be huge when it does
MOST_CALIBRATING = 300  # episodes
SLOWER = 1.6  # what is normal is learned at this pace too
# The more alike the episodes, the nearer to its end a run can be watched before it is called completed.
MISFITS, FINISHING_PROGRESS = (0.1, 0.25), (0.975, 0.935)
ARRIVED = 3.0  # on the logit of finishing, for an arm that has passed the route's end in an unusual way
MARKED_WORKING = 1.5  # on the logit: a marked first phase is work, however like waiting it looks
COVERAGE = 0.9
NARROWEST = 0.7  # the interval is kept near what staged paces need, however alike the demonstrations are
BYSTANDER_LEEWAY = 2.0
PHASE_COUNTS = range(3, 9)
RESTING_TURN = 0.25  # of the mean: a direction that turns more slowly than this is at rest
STALL_MARGIN, SHORTEST_STALL = 1.5, 0.2  # over the longest usual wait; as a share of a typical episode
LEAD_PROGRESS = (0.04, 0.3)  # in a marked stretch before the motion: at first, and its growth along the route


@dataclass(frozen=True)
class Replay:
    """One episode through the tracker."""

    passage: Passage
    outputs: Tensor  # the head's, at each step
    still: Tensor  # (steps,)


def fit(fitted: EncoderFit) -> TrackerFit:
    """In a refit all is learned anew, but for the interval's width and the phases that were judged."""
    spec, encoder = fitted.spec, fitted.encoder
    runs = [run for run in (*fitted.training, *fitted.validation) if run.finished and len(run.times) > 1]
    training, validation = episodes_of(fitted.training), episodes_of(fitted.validation)
    known = dict(zip(map(key_of, runs), training + validation, strict=True))
    marks = {key: starts for key, starts in fitted.marks.items() if key in known}
    if not fitted.validated:
        _widen_familiar_range(encoder, training)

    lead = _lead(marks, known)
    routes = [replace(episode, first=max(0, episode.first - lead)) for episode in training]
    alignment, typical_steps = align(routes), max(2, float(np.median([e.steps for e in routes])))
    tracker = _laid_out(fitted, routes, typical_steps, lead)
    variations = Variations(routes, alignment.places, fitted.random)
    finishing = float(np.interp(np.median(alignment.misfits), MISFITS, FINISHING_PROGRESS))
    learn(tracker, fitted, StreamGenerator(variations, fitted.random), typical_steps, finishing)
    tracker.head.usual[DONE, head.FINISHING] = ARRIVED
    if marks:  # a phase is a stretch of the route, so progress goes by the place alone
        tracker.head.readout[head.PROGRESS] = 0
        tracker.head.usual[:, head.PROGRESS] = _progress_by_place(tracker, lead / typical_steps)
        tracker.head.usual[: tracker.route.places, head.WORKING] = MARKED_WORKING

    episodes = [*training, *validation][-MOST_CALIBRATING:]
    replays = _replays(tracker, encoder, [episode.values for episode in episodes])
    scores = _learn_normal(tracker, encoder, episodes, replays, typical_steps)
    waits = [
        float(r.still[int(e.first) : int(e.last) + 1].max()) for e, r in zip(episodes, replays, strict=True)
    ]
    stall_steps = max(STALL_MARGIN * np.quantile(waits, 0.95), SHORTEST_STALL * typical_steps, REST_STEPS + 1)

    if marks:
        played = _replays(tracker, encoder, [known[key].values for key in marks])
        phases = marked_phases(
            marks, {k: r.outputs[:, head.PROGRESS].numpy() for k, r in zip(marks, played, strict=True)}
        )
    else:
        phases = fitted.validated.phases if fitted.validated else _found_phases(encoder, routes, alignment)
    if fitted.validated:
        assert isinstance(fitted.validated.tracker, RouteTracker)
        tracker.head.readout.copy_(fitted.validated.tracker.head.readout)
    else:
        _calibrate_remaining(tracker, encoder, validation, typical_steps, spec.horizon / spec.period)
    found = (*notices(list(known.values())), *departures(episodes, scores))
    return TrackerFit(tracker, phases, stalled=float(f"{stall_steps * spec.period:.2g}"), notices=found)


def _lead(marks: Marks, episodes: dict[int, Episode]) -> float:
    """By how many steps the first marked phase begins before the motion is clear."""
    first = in_order(marks)[0] if marks else None
    leads = [episodes[key].first - starts[first] for key, starts in marks.items() if first in starts]
    return max(0.0, float(np.median(leads))) if leads else 0.0


def _laid_out(
    fitted: EncoderFit, episodes: Sequence[Episode], typical_steps: float, lead: float
) -> RouteTracker:
    recipe, places = fitted.recipe, int(np.clip(round(typical_steps), FEWEST_PLACES, MOST_PLACES))
    width, motions = max(recipe.tracker.width, 1), np.concatenate([episode.motion for episode in episodes])
    tracker = RouteTracker(motions.shape[1], recipe.network.latent, width, recipe.tracker.reads, places)
    middle, scale = (
        motions.mean(axis=0),
        np.maximum(spread([motions]), np.ptp(motions, axis=0) / WIDEST_RANGE),
    )
    tracker.middle.copy_(torch.from_numpy(middle))
    tracker.gain.copy_(torch.from_numpy(1 / scale))
    tracker.motion.fit([replace(e, values=(e.values - middle) / scale) for e in episodes], typical_steps)
    tracker.route.lay_out(typical_steps, entrances=1 + round(min(lead / typical_steps, 0.5) * places))
    return tracker


def _progress_by_place(tracker: RouteTracker, lead: float) -> Tensor:
    """Progress counts the motion, and only creeps before it: enough to start a run and pass its phases."""
    progress, share = tracker.route.positions, min(lead, 0.5)
    if share:
        progress = torch.maximum(
            (progress - share) / (1 - share), LEAD_PROGRESS[0] + LEAD_PROGRESS[1] * progress
        )
        progress[WAITING] = 0
    return progress


def _widen_familiar_range(encoder: Encoder, episodes: Sequence[Episode]) -> None:
    """A joint that only holds a pose shows one value an episode, so the recordings understate its range.

    Calling it unfamiliar would stop progress over something that has no part in the task.
    """
    low, high = encoder.scaler.low, encoder.scaler.high
    extra = (BYSTANDER_LEEWAY - 1) * torch.from_numpy(bystanders(episodes)) * (high - low) / 2
    encoder.scaler.low, encoder.scaler.high = (
        low - extra.nan_to_num(0, 0, 0),
        high + extra.nan_to_num(0, 0, 0),
    )


@torch.no_grad()
def _replays(tracker: RouteTracker, encoder: Encoder, streams: Sequence[Floats]) -> list[Replay]:
    sensed = sense(tracker, encoder, padded(streams))
    followed, replays = follow(tracker, sensed), []
    hidden = remember(tracker, sensed, followed)
    for index, stream in enumerate(streams):
        own = slice(len(stream)), index
        poses, still = sensed.poses[own], sensed.movement.still[own]
        belief, sums = followed.belief[own], followed.sums[own]
        outputs = tracker.head(hidden[own], sums[:, ELAPSED, None], belief)
        skipped = tracker.skipped(followed.inputs[own], hidden[own], followed.likeness[own])
        watched, _ = tracker.watched(poses, torch.cat([poses[:1], poses[:-1]]), still, belief, sums, skipped)
        working, finishing = outputs[:, [head.WORKING, head.FINISHING]].sigmoid().T
        stop = _first(finishing > FINISHING, len(stream) - 1) + 1
        start = _first((working > LIKELY) & (outputs[:, head.PROGRESS] >= EARLIEST_START), 0) + ON_DELAY_STEPS
        passage = Passage(watched[:stop].numpy(), belief[:stop].numpy(), min(start, stop - 1))
        replays.append(Replay(passage, outputs, still[:, 0]))
    return replays


def _first(flags: Tensor, otherwise: int) -> int:
    return int(flags.int().argmax()) if flags.any() else otherwise


def _learn_normal(
    tracker: RouteTracker,
    encoder: Encoder,
    episodes: Sequence[Episode],
    replays: Sequence[Replay],
    typical_steps: float,
) -> Doubles:
    """Gives each episode's highest `anomaly`, as judged by the others."""
    slowed = [episode.at(np.arange(0, len(episode.values) - 1, 1 / SLOWER)) for episode in episodes]
    pairs = zip(replays, _replays(tracker, encoder, slowed), strict=True)
    scores = tracker.envelope.fit([(plain.passage, slow.passage) for plain, slow in pairs], typical_steps)
    middle = tracker.envelope.bounds[:, : tracker.channels].numpy()
    residuals = [r.passage.features[:, : tracker.channels] - r.passage.belief @ middle for r in replays]
    tracker.offsets.fit(residuals, scores < ALARM_LEVEL, typical_steps)
    return scores


def _found_phases(encoder: Encoder, episodes: Sequence[Episode], alignment: Alignment) -> tuple[Phase, ...]:
    """A phase ends where the latent's direction stops, sets off or turns, as it does at a grasp."""
    z, _ = encode(encoder, np.stack([episode.evenly(POINTS) for episode in episodes]))
    turning = np.gradient(nn.functional.normalize(z, dim=2).numpy(), axis=1).reshape(-1, z.shape[2])
    resting = np.full(len(turning), RESTING_TURN * np.linalg.norm(turning, axis=1).mean())
    starts = phase_starts(np.column_stack([turning, resting]), alignment.places.ravel(), PHASE_COUNTS)
    return tuple(Phase(f"phase-{number}", start) for number, start in enumerate(starts, start=1))


def _calibrate_remaining(
    tracker: RouteTracker, encoder: Encoder, episodes: Sequence[Episode], typical: float, horizon: float
) -> None:
    """Stretch the interval about its middle until it covers unseen episodes. Lengths are in steps.

    The errors within an episode go together, so the allowance for a small sample counts episodes.
    """
    stretch = 1.0
    if episodes:
        misses = []
        for replay in _replays(tracker, encoder, [episode.motion for episode in episodes]):
            middle, low, high = replay.outputs[:, head.REMAINING].T
            error = torch.arange(len(middle)).flip(0) / typical - middle
            misses.append(error.abs() / torch.where(error > 0, high - middle, middle - low).clamp(min=1e-3))
        level = COVERAGE + (1 - COVERAGE) * 2 / (len(episodes) + 3)
        stretch = max(NARROWEST, float(torch.cat(misses).quantile(level)))
    widen = torch.tensor([[1, 1 - stretch, 1 - stretch], [0, stretch, 0], [0, 0, stretch]])
    tracker.head.readout[head.REMAINING, head.REMAINING] = widen * typical / horizon
