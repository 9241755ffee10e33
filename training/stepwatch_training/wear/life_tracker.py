"""The wear tracker: running averages of the compass and the sensors, read in several ways and blended."""

import numpy as np
import torch
from torch import Tensor

from stepwatch_training.tracking.interface import Tracker
from stepwatch_training.wear.averages import AVERAGES, RECENT, YOUTH, RunningAverages
from stepwatch_training.wear.blend import KNOTS
from stepwatch_training.wear.readers.contrasts import Contrasts
from stepwatch_training.wear.readers.forest import Forest
from stepwatch_training.wear.readers.kernel import Head, Kernel
from stepwatch_training.wear.readers.life_table import LifeTable, interpolated
from stepwatch_training.wear.readers.networks import Networks, decoded

LEVEL_HEADS = Head(5e-6, root=True), Head(1.5e-4), Head(4e-5, mid_life=True)
CHANGE_HEADS = (Head(5e-6, root=True),)
# Each opinion in turn: its name, and whether it serves units followed from the start, and met in mid-life.
OPINIONS = {
    "networks": (True, True),
    "levels": (True, False),
    "levels, smoothed": (True, False),
    "levels, in mid-life": (False, True),
    "changes": (True, False),
    "forest": (True, False),
    "age": (True, True),
}
MISSED_LIVES = 0.3  # what a unit that is met in mid-life is taken to have behind it, at least


class WearTracker(Tracker):
    healthy: Tensor
    weights: Tensor
    reach: Tensor

    def __init__(
        self,
        channels: int,
        compass: int,
        life: float,
        width: int,
        members: int,
        centres: int,
        failure_modes: int,
    ) -> None:
        """It follows the first `compass` of theta, radius and z. `life` is a typical one, in steps."""
        super().__init__()
        self.settings = {"channels": channels, "compass": compass, "life": life, "width": width}
        self.settings |= {"members": members, "centres": centres, "failure_modes": failure_modes}
        self.compass, self.life, self.signals = compass, life, signals_of(failure_modes)
        features = compass + channels
        self.state_size = 1 + AVERAGES * features
        self.averages, self.contrasts = RunningAverages(life), Contrasts(features)
        self.networks = Networks(features, life, members, width, 2 + failure_modes)
        self.levels = Kernel(self.contrasts.size, centres, LEVEL_HEADS)
        self.changes = Kernel(self.contrasts.size, centres, CHANGE_HEADS)
        self.forest, self.life_table = Forest(), LifeTable()
        self.register_buffer("healthy", torch.zeros(channels))  # the fleet's level, for a unit met mid-life
        # These two have a column for units followed from the start, and one for those met in mid-life.
        self.register_buffer("weights", torch.ones(len(OPINIONS), 2))
        self.register_buffer("reach", torch.ones(KNOTS, 2))  # of the interval, to either side of remaining

    def forward(
        self,
        z: Tensor,
        theta: Tensor,
        radius: Tensor,
        scaled: Tensor,
        age: Tensor,
        mid_life: Tensor,
        state: Tensor,
    ) -> tuple[Tensor, Tensor, Tensor]:
        averages, seen, state = self.averages(features(z, theta, radius, scaled, self.compass), state)
        mid_life = mid_life[:, None]
        late = mid_life > 0
        opinions, logits = self.opinions(averages, seen, age[:, None], mid_life)
        blends = opinions @ torch.from_numpy(np.kron(self.weights.numpy(), np.eye(2, dtype=np.float32)))
        progress, remaining = torch.where(late, blends[:, 2:], blends[:, :2]).clamp(0, 1).split(1, dim=1)
        from_start, from_mid_life = interpolated(self.reach, remaining).split(1, dim=1)
        reach = torch.where(late, from_mid_life, from_start)
        bounds = (remaining - reach).clamp(min=0), (remaining + reach).clamp(max=1)
        chances = [logits.softmax(dim=1)] if self.settings["failure_modes"] else []

        healthy = torch.where(late, self.healthy, averages[:, YOUTH, self.compass :])
        drift = (averages[:, RECENT, self.compass :] - healthy).abs()
        return torch.cat([progress, remaining, *bounds, *chances], dim=1), drift, state

    def opinions(
        self, averages: Tensor, seen: Tensor, age: Tensor, mid_life: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Progress and remaining by each of `OPINIONS` in turn, and the failure modes' logits."""
        outputs, lives = self.networks(averages, seen, age, mid_life), self.lives(seen, age, mid_life)
        contrasts, own = self.contrasts(averages, lives), decoded(outputs)
        counted = dict(zip(OPINIONS, self.weights.any(dim=1).tolist(), strict=True))
        # A reader that has no weight stays out of the graph, and another's opinion fills its place.
        others = [
            self.levels(contrasts),
            self.changes(contrasts) if counted["changes"] else own,
            self.forest(contrasts) if counted["forest"] else own,
        ]
        return torch.cat([own, *others, self.life_table(lives)], dim=1), outputs[:, 2:]

    def lives(self, seen: Tensor, age: Tensor, mid_life: Tensor) -> Tensor:
        """The best guess at the age, in typical lives."""
        return torch.maximum(age / self.life, seen / self.life + MISSED_LIVES * mid_life)


def features(z: Tensor, theta: Tensor, radius: Tensor, scaled: Tensor, compass: int) -> Tensor:
    return torch.cat([*(theta[:, None], radius[:, None], z)[: min(compass, 3)], scaled], dim=1)


def signals_of(failure_modes: int) -> tuple[str, ...]:
    modes = (f"failure_mode_{index + 1}" for index in range(failure_modes))
    return ("progress", "remaining", "remaining_low", "remaining_high", *modes)
