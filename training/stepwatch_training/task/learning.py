"""Trains the tracker's networks on staged streams: what a step looks like, then the head, then skips."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy

from stepwatch.monitor.task_rules import REST_STEPS
from stepwatch_training.optimising import minimise
from stepwatch_training.task import scenes
from stepwatch_training.task.head import WIDTH, WORKING, Head
from stepwatch_training.task.route import ELAPSED, PACES, Route
from stepwatch_training.task.scenes import ADVANCING, DOING, LENGTH, PACE, PLACE, PROGRESS, REMAINING, SKIPPED
from stepwatch_training.task.streams import awake_first, follow, remember, sense
from stepwatch_training.task.tracker import RouteTracker
from stepwatch_training.tracking.model_kind import EncoderFit

STREAM_EPISODES = 1.5  # the length of a stream, in typical episodes
REUSE = 2  # how often a staged step is drawn
MOST_STAGED_STEPS, FEWEST_STREAMS = 300_000, 8
RETREATS = 12  # stretches of the route, walked backwards
PACE_WEIGHT = 0.5  # beside 1 for the place
WEIGHT_DECAY = 0.05
SMOOTHING = 0.05  # no place is ever ruled out, so an odd movement cannot drag the belief far
TEMPER = 0.2  # one step's look says much the same as the last one's, so each counts for only this much
HEAD_STEPS, SKIP_STEPS = 0.8, 1.5  # times the recipe's
STEPS_PER_STREAM = 21  # the head's batch has a whole stream for this many of the recipe's
QUANTILES = (0.5, 0.05, 0.95)
REMAINING_WEIGHT, CHANCES_WEIGHT, STRETCH_WEIGHT = 0.3, 0.15, 0.04  # beside 1 for progress
STRETCHES = 16  # of the route. Naming them keeps the place in the head's memory


def learn(
    tracker: RouteTracker,
    fitted: EncoderFit,
    generator: scenes.StreamGenerator,
    typical_steps: float,
    finishing: float,
) -> None:
    """A run is to be called completed from the progress `finishing` on."""
    recipe, schedule = fitted.recipe, fitted.recipe.tracker
    length = round(STREAM_EPISODES * typical_steps) + REST_STEPS
    staged = min(MOST_STAGED_STEPS, recipe.steps(schedule) * schedule.batch // REUSE)
    streams = [generator.stream(length) for _ in range(max(FEWEST_STREAMS, staged // length))]
    sensed = sense(tracker, fitted.encoder, np.stack([s.poses for s in streams]).astype(np.float32))
    labels = torch.from_numpy(np.stack([stream.labels for stream in streams], axis=1)).float()
    labels[..., REMAINING] /= typical_steps
    labels[..., PACE] *= typical_steps
    known = labels[..., DOING].isfinite() & (sensed.movement.still[..., 0] <= REST_STEPS)

    _learn_looks(tracker.route, fitted, sensed.features[known], labels[known])
    followed = follow(tracker, sensed)
    astray = _astray(labels[..., DOING])
    known &= astray | (astray.cumsum(0) == 0)  # live, the tracker starts afresh once a run is given up
    labels[~known] = torch.nan
    order, elapsed = awake_first(sensed.movement.still), followed.sums[..., ELAPSED, None]
    _learn_head(tracker.head, fitted, followed.inputs[order], elapsed[order], labels[order], finishing)
    known = labels[..., SKIPPED].isfinite()
    clues = followed.inputs[known], remember(tracker, sensed, followed)[known], followed.likeness[known]
    _learn_skips(tracker, fitted, clues, labels[known][:, SKIPPED, None])


def _astray(doing: Tensor) -> Tensor:
    return (doing == scenes.RETREATING) | (doing == scenes.LEAVING)


def _place(labels: Tensor) -> Tensor:
    return labels[..., PLACE].nan_to_num().clamp(0, 0.9999)


def _learn_looks(route: Route, fitted: EncoderFit, features: Tensor, labels: Tensor) -> None:
    """Movement that is not the task has classes too. Only training names them, but the head gains by it."""
    doing, place = labels[:, DOING].long(), _place(labels)
    classes = (place * route.places).long()
    classes[doing == scenes.DONE], classes[doing == scenes.WAITING] = route.places, route.places + 1
    classes[doing == scenes.LEAVING] = route.states
    classes = torch.where(doing == scenes.RETREATING, route.states + 1 + (place * RETREATS).long(), classes)
    paces = (labels[:, PACE, None].nan_to_num() - torch.tensor(PACES)).abs().argmin(1)
    paced = ((doing == ADVANCING) & labels[:, PACE].isfinite()).float()
    astray, schedule = nn.Linear(route.locate.in_features, 1 + RETREATS), fitted.recipe.tracker

    def loss_at(_: float) -> Tensor:
        chosen = torch.randint(len(labels), (schedule.batch,))
        hidden = route.body(features[chosen])
        logits = torch.cat([route.locate(hidden), astray(hidden)], 1)
        lost = cross_entropy(logits, classes[chosen], label_smoothing=SMOOTHING)
        mistimed = cross_entropy(route.pace(hidden), paces[chosen], reduction="none") * paced[chosen]
        return lost + PACE_WEIGHT * mistimed.mean()

    _minimise(loss_at, [route.body, route.locate, route.pace, astray], fitted, "tracker")
    with torch.no_grad():  # from the chance of a state given the step, to that of the step given the state
        counts = classes.bincount(minlength=route.states)[: route.states] + 10
        route.locate.bias.sub_(counts.log()).mul_(TEMPER)
        route.locate.weight.mul_(TEMPER)


def _learn_head(
    head: Head, fitted: EncoderFit, inputs: Tensor, elapsed: Tensor, labels: Tensor, finishing: float
) -> None:
    """Absolute error of progress, pinball loss of `remaining`, and cross-entropy of the three chances.

    Progress is left open off the route, so an odd episode that is mistaken for straying still counts up.
    Each run weighs the same, however long it takes.
    """
    doing, lengths = labels[..., DOING], labels[..., LENGTH, None]
    progress = torch.where(doing == scenes.WAITING, 0, labels[..., PROGRESS])
    amounts = torch.stack([progress, *[labels[..., REMAINING]] * 3], -1)
    weights = amounts.isfinite() * torch.tensor([2, *[REMAINING_WEIGHT / 3] * 3])
    weights *= (lengths.nanmedian() / lengths).nan_to_num(1)
    chances = torch.stack([doing == ADVANCING, progress >= finishing, _astray(doing)], -1).float()
    amounts, known = amounts.nan_to_num(), doing.isfinite()[..., None]
    levels = torch.tensor([0.5, *QUANTILES])
    stretches = torch.where(doing == ADVANCING, (_place(labels) * STRETCHES).long(), -1)
    locate, batch = nn.Linear(WIDTH, STRETCHES), math.ceil(fitted.recipe.tracker.batch / STEPS_PER_STREAM)

    def loss_at(_: float) -> Tensor:
        chosen = slice(None), torch.randint(inputs.shape[1], (batch,))
        hidden = head.unroll(inputs[chosen])
        outputs = head.judge(hidden, elapsed[chosen])
        short = amounts[chosen] - outputs[..., :WORKING]
        pinball: Tensor = ((short * levels + (-short).relu()) * weights[chosen]).sum(-1).mean()
        mistaken = binary_cross_entropy_with_logits(outputs[..., WORKING:], chances[chosen], known[chosen])
        lost = cross_entropy(
            locate(hidden).flatten(0, 1), stretches[chosen].flatten(), ignore_index=-1, reduction="none"
        )
        return pinball + CHANCES_WEIGHT * mistaken + STRETCH_WEIGHT * lost.mean()

    _minimise(loss_at, [head, locate], fitted, "head", HEAD_STEPS)


def _learn_skips(tracker: RouteTracker, fitted: EncoderFit, clues: Sequence[Tensor], skipped: Tensor) -> None:
    def loss_at(_: float) -> Tensor:
        chosen = torch.randint(len(skipped), (fitted.recipe.tracker.batch,))
        logits = tracker.skipped(*(clue[chosen] for clue in clues))
        return binary_cross_entropy_with_logits(logits, skipped[chosen])

    _minimise(loss_at, [tracker.skips], fitted, "skips", SKIP_STEPS)


def _minimise(
    loss_at: Callable[[float], Tensor],
    parts: list[nn.Module],
    fitted: EncoderFit,
    label: str,
    times: float = 1,
) -> None:
    schedule, learning = fitted.recipe.tracker, nn.ModuleList(parts)
    steps, rate = round(times * fitted.recipe.steps(schedule)), schedule.learning_rate
    minimise(loss_at, learning, steps=steps, learning_rate=rate, label=label, weight_decay=WEIGHT_DECAY)
