"""Follows an arm along its route, with a hidden Markov model whose states are the route's places in order.

A small network says at each step which places the movement looks like, and how fast it is. The belief can
only move along the route, so a stretch that looks like another part of the task does not lose the place.
After the places come two more states: the run is done, and the arm is waiting for the next.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from stepwatch.arrays import Doubles
from stepwatch.monitor.task_rules import REST_STEPS
from stepwatch_training.task.motion import Movement

DONE, WAITING = -2, -1
PACES = (0.0, 0.6, 1.0, 1.6)  # times the typical one

# Chances at each step:
WOBBLE = 0.1  # of twice the pace, and as often of none
SKIP, SKIP_FALLOFF, SLIP = 0.02, 0.3, 0.003  # of a leap, ever less for each further place; of one place back
SETTING_OUT, WINDING_DOWN = 0.25, 0.15
MET_MIDWAY = 0.005  # and at the first step alone, that the task is under way already
RULED_OUT = 1e-6  # a state that falls under this is dropped, or a long odd stretch could bring it back
AT_FIRST = 1e-18
WRAPPED = 2  # with the mean of its places this many times as far as it is, the arm has begun another run,
SEEN_LATE = 3  # and is this many steps into it

# What is summed over a run. Steps count as shares of a typical run.
ELAPSED, MOVED, TRAVELLED, PLACES_PASSED = range(4)
SUMS = 4


class Impression(NamedTuple):
    """What one step looks like by itself."""

    likeness: Tensor  # (batch, states)
    paces: Tensor  # (batch, paces): the chance of each


class Route(nn.Module):
    transitions: Tensor
    anywhere: Tensor
    ones: Tensor
    increments: Tensor
    counting: Tensor
    retention: Tensor

    def __init__(self, features: int, width: int, places: int) -> None:
        super().__init__()
        self.places, self.states = places, places + 2
        self.body = nn.Sequential(nn.Linear(features, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU())
        self.locate, self.pace = nn.Linear(width, self.states), nn.Linear(width, len(PACES))
        self.register_buffer("transitions", torch.zeros(self.states, len(PACES) * self.states))
        self.register_buffer("anywhere", torch.zeros(self.states))
        self.register_buffer("ones", torch.ones(self.states, 1))
        self.register_buffer("increments", torch.zeros(self.states + 2, SUMS))
        self.register_buffer("counting", torch.zeros(SUMS))
        self.register_buffer("retention", torch.ones(self.states, 2))

    @property
    def positions(self) -> Tensor:
        """Of each state on the route, from 0 to 1."""
        return torch.cat([(torch.arange(self.places) + 0.5) / self.places, torch.tensor([1.0, 0.0])])

    @property
    def on_route(self) -> Tensor:
        """1 for each state that is a place."""
        return (torch.arange(self.states) < self.places).float()

    def look(self, features: Tensor) -> Impression:
        hidden = self.body(features)
        return Impression(self.locate(hidden).softmax(1), self.pace(hidden).softmax(1))

    def follow(
        self, seen: Impression, movement: Movement, belief: Tensor, sums: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The next `belief` and `sums`.

        Both stand still while the arm rests, so a pause of an hour is the same as the short ones of training.
        """
        at_each_pace = (belief @ self.transitions).reshape(-1, len(PACES), self.states)
        expected = (seen.paces.unsqueeze(1) @ at_each_pace).squeeze(1) + self.anywhere
        joint = expected * seen.likeness
        resting = movement.still > REST_STEPS
        belief = torch.where(resting, belief, (joint / (joint @ self.ones) - RULED_OUT).relu())
        observed = torch.cat([belief, movement.moved, movement.speed], 1)
        added = torch.addmm(self.counting, observed, self.increments)
        ahead, kept = (belief @ self.retention).split([1, 1], dim=1)
        elapsed, _, passed = sums.split([1, 2, 1], dim=1)
        earlier = torch.where(passed > ahead * elapsed, SEEN_LATE * self.counting, sums)
        return belief, torch.where(resting, sums, (earlier + added) * kept)

    def lay_out(self, typical_steps: float, entrances: int) -> None:
        """A run may begin at the first `entrances` places."""
        steps = [_transitions(self.places, pace / typical_steps, entrances) for pace in PACES]
        self.transitions.copy_(torch.from_numpy(np.hstack(steps)))
        self.anywhere[: self.places] = MET_MIDWAY / self.places
        self.anywhere[:entrances] += 0.4 / entrances
        self.anywhere[WAITING] = 0.6
        self.anywhere *= AT_FIRST  # next to nothing, until it is all that a state of zeros has

        self.counting[ELAPSED] = 1 / typical_steps
        self.increments[: self.states, PLACES_PASSED] = self.on_route * self.positions / typical_steps
        self.increments[-2, MOVED], self.increments[-1, TRAVELLED] = 1 / typical_steps, 3 / typical_steps
        self.retention[:, 0] = WRAPPED * self.positions
        self.retention[WAITING, 1] = 1e-3  # not 0, since one sum divides another


def _transitions(places: int, share: float, entrances: int) -> Doubles:
    """The chance of each state after each other, for an arm that covers `share` of the route in a step."""
    strides = np.arange(-1, 5 + round(2 * share * places))
    chances = SKIP * SKIP_FALLOFF ** strides.clip(min=0) * (strides >= 0) * (share > 0) + SLIP * (strides < 0)
    for factor, chance in ((0, WOBBLE), (1, 1 - 2 * WOBBLE), (2, WOBBLE)):
        chances += chance * (1 - np.abs(strides - factor * share * places)).clip(min=0)
    table = np.zeros((places + 2, places + 2))
    for place in range(places):
        np.add.at(table[place], (place + strides).clip(0, places), chances)
    table[WAITING, :entrances], table[WAITING, WAITING] = SETTING_OUT / entrances, 1 - SETTING_OUT
    table[DONE, WAITING], table[DONE, DONE] = WINDING_DOWN, 1 - WINDING_DOWN
    normalised: Doubles = table / table.sum(axis=1, keepdims=True)
    return normalised
