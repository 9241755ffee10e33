"""The paper's heads: remaining life from the last 75 steps of compass features.

They measure how much an encoder has learnt. A model ships with the tracker, which keeps no history.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge
from torch import Tensor, nn

from stepwatch.arrays import Floats, Integers
from stepwatch_training.data.steps import Steps
from stepwatch_training.encoder.diagnostics import progression_score
from stepwatch_training.optimising import minimise

HISTORY_STEPS = 75
STEPS_PER_TOKEN = 5  # which makes attention 25 times cheaper
WIDTH, BATCH, EPOCHS, LEARNING_RATE = 32, 128, 6, 3e-3
TREES, EXAMPLES_PER_TREE = 40, 4000

Predictor = Callable[[Floats], Floats]


class Histories(NamedTuple):
    features: Floats  # (examples, steps, features)
    left: Floats  # (examples,) the remaining life at each one's last step, as a share of the horizon


def histories(columns: Mapping[str, Floats], names: Sequence[str], steps: Steps, ends: Integers) -> Floats:
    """The named features over the steps up to each of `ends`, from `columns` with a row for each step.

    `score` is the progression score of `z` within that history: the whole run's would know the future.
    """
    windows = steps.windows(ends, HISTORY_STEPS)
    parts = [
        progression_score(columns["z"][windows].astype(np.float64))
        if name == "score"
        else columns[name][windows]
        for name in names
    ]
    return np.concatenate([np.atleast_3d(part) for part in parts], axis=2, dtype=np.float32)


def fit_head(head: str, training: Histories, validation: Histories) -> Predictor:
    """`head` is linear, forest or transformer. Only the transformer looks at `validation`, for its epoch."""
    centre, spread = training.features.mean(axis=(0, 1)), training.features[:, -1].std(axis=0).clip(min=1e-6)

    def scaled(features: Floats) -> Floats:
        standard: Floats = (features - centre) / spread
        return standard

    predict = _FITS[head](*(Histories(scaled(part.features), part.left) for part in (training, validation)))
    return lambda features: predict(scaled(features)).clip(0, 1)


def _linear(training: Histories, _: Histories) -> Predictor:
    return _on_flat_histories(Ridge(alpha=1), training)  # neighbouring steps are all but collinear


def _forest(training: Histories, _: Histories) -> Predictor:
    examples = min(EXAMPLES_PER_TREE, len(training.left))
    forest = RandomForestRegressor(
        TREES, min_samples_leaf=5, max_features="sqrt", max_samples=examples, random_state=0
    )
    return _on_flat_histories(forest, training)


def _on_flat_histories(regressor: Ridge | RandomForestRegressor, training: Histories) -> Predictor:
    regressor.fit(training.features.reshape(len(training.left), -1).astype(np.float64), training.left)
    return lambda features: regressor.predict(features.reshape(len(features), -1)).astype(np.float32)


class _Transformer(nn.Module):
    def __init__(self, features: int) -> None:
        super().__init__()
        self.embed = nn.Linear(STEPS_PER_TOKEN * features, WIDTH)
        self.position = nn.Parameter(0.3 * torch.randn(HISTORY_STEPS // STEPS_PER_TOKEN, WIDTH))
        self.layer = nn.TransformerEncoderLayer(WIDTH, 2, 2 * WIDTH, 0, batch_first=True)
        self.read = nn.Linear(WIDTH, 1)

    def forward(self, features: Tensor) -> Tensor:
        tokens = self.embed(features.reshape(len(features), len(self.position), -1)) + self.position
        return torch.sigmoid(self.read(self.layer(tokens).mean(1))[:, 0])


def _transformer(training: Histories, validation: Histories) -> Predictor:
    torch.manual_seed(0)
    network = _Transformer(training.features.shape[2])
    features, left = map(torch.from_numpy, training)
    epochs: list[tuple[float, _Transformer]] = []

    def keep_epoch() -> None:
        error = np.mean((_predict(network, validation.features) - validation.left) ** 2)
        epochs.append((float(error), copy.deepcopy(network)))

    def loss_at(done: float) -> Tensor:
        if int(done * EPOCHS) > len(epochs):
            keep_epoch()
        chosen = torch.randint(len(left), (BATCH,))
        return nn.functional.mse_loss(network(features[chosen]), left[chosen])

    steps = EPOCHS * max(1, len(left) // BATCH)
    minimise(loss_at, network, steps=steps, learning_rate=LEARNING_RATE, label="head")
    keep_epoch()
    _, best = min(epochs, key=lambda epoch: epoch[0])
    return lambda features: _predict(best, features)


@torch.no_grad()
def _predict(network: _Transformer, features: Floats) -> Floats:
    return torch.cat([network(chunk) for chunk in torch.from_numpy(features).split(512)]).numpy()


_FITS = {"linear": _linear, "forest": _forest, "transformer": _transformer}
