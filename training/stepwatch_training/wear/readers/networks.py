"""Small networks on a few learned directions: the best reader of a large fleet with noisy sensors."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from stepwatch_training.optimising import halved, minimise
from stepwatch_training.recipe import TrackerRecipe
from stepwatch_training.wear.averages import AVERAGES, YOUTH
from stepwatch_training.wear.examples import Examples

DIRECTIONS = 6  # wear moves the channels together, and a few directions generalise best
OLDEST_LIVES = 3.0
ROUNDS = 5  # each but the first begins by estimating afresh how far the unfinished runs have come
PROGRESS_WEIGHT, FAILURE_MODE_WEIGHT = 0.3, 0.003


class Networks(nn.Module):
    """One member for each fold, which never learns from that fold's units."""

    centre: Tensor
    gain: Tensor

    def __init__(self, features: int, life: float, members: int, width: int, outputs: int) -> None:
        super().__init__()
        self.life = life
        sizes = list(pairwise([AVERAGES * DIRECTIONS + 3, *([width] * 2 if width else []), outputs]))
        self.directions = _weights(members, features, DIRECTIONS)
        self.weights = nn.ParameterList(_weights(members, *size) for size in sizes)
        self.biases = nn.ParameterList(torch.zeros(members, 1, size) for _, size in sizes)
        self.register_buffer("centre", torch.zeros(features))
        self.register_buffer("gain", torch.ones(features))

    def forward(self, averages: Tensor, seen: Tensor, age: Tensor, mid_life: Tensor) -> Tensor:
        """The mean raw output of the members: progress, remaining, then the failure modes."""
        inputs, members = self._inputs(averages, seen, age, mid_life), len(self.directions)
        # One by one, since ONNX Runtime rounds a stack of products differently in a batch of one.
        first, *others = (self._outputs(*inputs, member) for member in range(members))
        return sum(others, first) / members

    def each(self, examples: Examples) -> Tensor:
        """Every member's raw output (members, examples, outputs)."""
        averages, *columns = examples[:4]
        moved, context = self._inputs(averages, *(column[:, None] for column in columns))
        return self._outputs(moved, context.expand(len(self.directions), -1, -1), slice(None))

    def keep(self, member: int) -> None:
        """Drop the others."""
        for weight in self.parameters():
            weight.data = weight.data[member, None].clone()

    def _inputs(self, averages: Tensor, seen: Tensor, age: Tensor, mid_life: Tensor) -> tuple[Tensor, Tensor]:
        youth = averages[:, YOUTH:]
        moved = torch.cat([averages[:, :YOUTH] - youth, youth - self.centre], dim=1) * self.gain
        lives = (age / self.life).clamp(max=OLDEST_LIVES)
        evidence = (seen / self.life).clamp(max=OLDEST_LIVES).log() / 3 + 0.75
        return moved.reshape(-1, len(self.gain)), torch.cat([lives, evidence, mid_life], dim=1)

    def _outputs(self, moved: Tensor, context: Tensor, member: int | slice) -> Tensor:
        along = moved @ self.directions[member]
        values = torch.cat(
            [along.reshape(*map(int, along.shape[:-2]), -1, AVERAGES * DIRECTIONS), context], -1
        )
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            values = (functional.silu(values) if layer else values) @ weight[member] + bias[member]
        return values


def decoded(outputs: Tensor) -> Tensor:
    """Progress and remaining."""
    return torch.sigmoid(2 * outputs[..., :2])


def fit_networks(
    networks: Networks,
    examples: Examples,
    last: Examples,
    failed: Tensor,
    taught: Tensor,
    failure_modes: Tensor,
    offsets: Tensor,
    schedule: TrackerRecipe,
) -> Tensor:
    """Gives each member's progress and remaining at the `last` step of every run (members, runs, 2).

    A run that has not failed is taught as if it ended when the member itself says. Whatever that is, the
    run's earlier steps had that much more left. `taught` (members, runs) says which runs each may see, and
    `failure_modes` (runs, modes) is 1 at a failure's own. Each example is shifted by about `offsets`.
    """
    failure = torch.tensor([1.0, 0.0])
    ends, known, estimated = failure.expand(*taught.shape, 2), taught & failed, 0
    importance = torch.tensor([PROGRESS_WEIGHT, 1])

    @torch.no_grad()
    def estimated_ends() -> Tensor:
        return torch.where(failed[:, None], failure, decoded(networks.each(last)))

    def loss_at(done: float) -> Tensor:
        nonlocal ends, known, estimated
        if int(done * ROUNDS) > estimated:
            ends, known, estimated = estimated_ends(), taught, estimated + 1
        batch = examples.take(torch.randint(len(examples.run), (schedule.batch,)))
        batch.averages.add_(offsets * torch.randn(schedule.batch, 1, len(offsets)))
        outputs = networks.each(batch)
        loss = (decoded(outputs) - batch.targets(ends)).square() @ importance
        if failure_modes.shape[1]:
            likelihood = (outputs[..., 2:].log_softmax(-1) * failure_modes[batch.run]).sum(-1)
            loss = loss - FAILURE_MODE_WEIGHT * likelihood
        return (loss * known[:, batch.run]).mean()

    minimise(loss_at, networks, steps=schedule.steps, learning_rate=schedule.learning_rate, label="tracker")
    for weight in networks.parameters():
        weight.data = halved(weight.data)
    return estimated_ends()


def _weights(members: int, inputs: int, outputs: int) -> nn.Parameter:
    return nn.Parameter((2 * torch.rand(members, inputs, outputs) - 1) / inputs**0.5)
