"""Trains the tracker's two networks on staged streams: first what a step looks like, then the head."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy

from stepwatch.monitor.task_rules import REST_STEPS
from stepwatch_training.optimising import minimise
from stepwatch_training.task import scenes
from stepwatch_training.task.route import PACES, Route
from stepwatch_training.task.scenes import ADVANCING, DOING, PACE, PLACE, PROGRESS, REMAINING
from stepwatch_training.task.streams import follow, sense
from stepwatch_training.task.tracker import RouteTracker
from stepwatch_training.tracking.model_kind import EncoderFit

STREAM_EPISODES = 1.5  # the length of a stream, in typical episodes
REUSE = 4  # how often a staged step is drawn
MOST_STAGED_STEPS, FEWEST_STREAMS = 300_000, 8
RETREATS = 12  # stretches of the route, walked backwards
PACE_WEIGHT = 0.5  # beside 1 for the place
WEIGHT_DECAY = 0.05
SMOOTHING = 0.05  # no place is ever ruled out, so an odd movement cannot drag the belief far
TEMPER = 0.2  # one step's look says much the same as the last one's, so each counts for only this much
HEAD_STEPS = 0.6  # of the recipe's
QUANTILES = (0.5, 0.05, 0.95)
REMAINING_WEIGHT, CHANCES_WEIGHT = 0.3, 0.15  # beside 1 for progress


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
    _learn_head(
        tracker.route, fitted, followed.belief[known], followed.inputs[known], labels[known], finishing
    )


def _astray(doing: Tensor) -> Tensor:
    return (doing == scenes.RETREATING) | (doing == scenes.LEAVING)


def _learn_looks(route: Route, fitted: EncoderFit, features: Tensor, labels: Tensor) -> None:
    """Movement that is not the task has classes too. Only training names them, but the head gains by it."""
    doing, place = labels[:, DOING].long(), labels[:, PLACE].nan_to_num().clamp(0, 0.9999)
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

    learning = nn.ModuleList([route.body, route.locate, route.pace, astray])
    steps, rate = fitted.recipe.steps(schedule), schedule.learning_rate
    minimise(loss_at, learning, steps=steps, learning_rate=rate, label="tracker", weight_decay=WEIGHT_DECAY)
    with torch.no_grad():  # from the chance of a state given the step, to that of the step given the state
        counts = classes.bincount(minlength=route.states)[: route.states] + 10
        route.locate.bias.sub_(counts.log()).mul_(TEMPER)
        route.locate.weight.mul_(TEMPER)


def _learn_head(
    route: Route, fitted: EncoderFit, belief: Tensor, inputs: Tensor, labels: Tensor, finishing: float
) -> None:
    """Absolute error of progress, pinball loss of `remaining`, and cross-entropy of the three chances.

    Progress is left open off the route, so an odd episode that is mistaken for straying still counts up.
    """
    doing, usual = labels[:, DOING], belief @ route.usual
    progress = torch.where(doing == scenes.WAITING, 0, labels[:, PROGRESS])
    amounts = torch.stack([progress, *[labels[:, REMAINING]] * 3], 1) - usual[:, :4]
    weights = amounts.isfinite() * torch.tensor([2, *[REMAINING_WEIGHT / 3] * 3])
    chances = torch.stack([doing == ADVANCING, progress >= finishing, _astray(doing)], 1).float()
    amounts, levels, schedule = amounts.nan_to_num(), torch.tensor([0.5, *QUANTILES]), fitted.recipe.tracker
    scales = torch.tensor([0.1, 0.3, 0.3, 0.3, 3, 3, 3])  # of the outputs, so that one rate suits them all

    def loss_at(_: float) -> Tensor:
        chosen = torch.randint(len(labels), (schedule.batch,))
        outputs = route.head(inputs[chosen]) * scales
        short = amounts[chosen] - outputs[:, :4]
        pinball: Tensor = ((short * levels + (-short).relu()) * weights[chosen]).sum(1).mean()
        return pinball + CHANCES_WEIGHT * binary_cross_entropy_with_logits(outputs[:, 4:], chances[chosen])

    steps = max(10, round(HEAD_STEPS * fitted.recipe.steps(schedule)))
    minimise(loss_at, route.head, steps=steps, learning_rate=schedule.learning_rate, label="head")
    with torch.no_grad():
        route.head.get_parameter("2.weight").mul_(scales[:, None])
        route.head.get_parameter("2.bias").mul_(scales)
