"""The tracker's head: an LSTM that turns a run's steps into progress, `remaining` and what the arm is doing.

A place on the route does not say how much of this run's time has passed. That depends on how the run has
gone so far, and on which way of doing the task it takes, so the head has a memory.
"""

import torch
from torch import Tensor, nn

# The outputs: progress; `remaining` and its bounds; and the logits of working, finishing and off route.
PROGRESS, REMAINING, WORKING, FINISHING = 0, slice(1, 4), 4, 5
OUTPUTS = 7
SCALES = (3.0, 2.0, 0.5, 0.5, 0.5, 3.0, 3.0, 3.0)  # of the last layer, so that one learning rate suits all
WIDTH, TOP_WIDTH = 48, 32
USUALLY_MISSED = -4.5  # the logit of the share of a run that passed before it was seen


class Head(nn.Module):
    usual: Tensor
    readout: Tensor

    def __init__(self, inputs: int, states: int) -> None:
        super().__init__()
        self.embed, self.lstm = nn.Sequential(nn.Linear(inputs, WIDTH), nn.ReLU()), nn.LSTM(WIDTH, WIDTH)
        self.top = nn.Sequential(nn.Linear(WIDTH, TOP_WIDTH), nn.ReLU(), nn.Linear(TOP_WIDTH, 1 + OUTPUTS))
        self.register_buffer("usual", torch.zeros(states, OUTPUTS))  # what each state adds to the outputs
        self.register_buffer("readout", torch.eye(OUTPUTS))  # their calibration

    def unroll(self, inputs: Tensor) -> Tensor:
        """The hidden state along whole streams (steps, streams, inputs)."""
        hidden: Tensor = self.lstm(self.embed(inputs))[0]
        return hidden

    def remember(self, inputs: Tensor, hidden: Tensor, cell: Tensor) -> tuple[Tensor, Tensor]:
        """One step of `unroll`, spelled out: a few small nodes run faster than ONNX's LSTM."""
        weight, own_weight, bias, own_bias = self.lstm.parameters()
        joined = torch.cat([self.embed(inputs), hidden], 1)
        gates = nn.functional.linear(joined, torch.cat([weight, own_weight], 1), bias + own_bias)
        admit, keep, _, show = gates.sigmoid().split([WIDTH] * 4, dim=1)
        cell = keep * cell + admit * gates[:, 2 * WIDTH : 3 * WIDTH].tanh()
        return show * cell.tanh(), cell

    def judge(self, hidden: Tensor, elapsed: Tensor) -> Tensor:
        """The odds of progress are the time that has passed, seen or not, over the time to come."""
        missed, logit, rest = (self.top(hidden) * torch.tensor(SCALES)).split([1, 1, OUTPUTS - 1], dim=-1)
        passed = elapsed + (missed + USUALLY_MISSED).sigmoid()
        return torch.cat([(logit + passed.log()).sigmoid(), rest], -1)

    def forward(self, hidden: Tensor, elapsed: Tensor, belief: Tensor) -> Tensor:
        return torch.addmm(self.judge(hidden, elapsed) @ self.readout, belief, self.usual)
