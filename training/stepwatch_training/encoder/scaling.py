"""Raw readings to scaled ones, inside the graph: find the mode, scale within it, bridge what is unusable."""

import numpy as np
import torch
from scipy.ndimage import median_filter
from torch import Tensor, nn

from stepwatch.arrays import Doubles, Integers
from stepwatch_training.data.steps import Steps
from stepwatch_training.encoder.modes import FAR_SIGMAS, discover_modes

MISSING, OUT_OF_RANGE = 1.0, 2.0  # the values of `fault` besides 0
HEAVY_TAIL_SPREADS = 20  # a channel whose range is this many interquartile spreads is put on a log scale
LINEAR = 1e3  # a knee so far out that the channel stays straight
UNSEEN_RANGES = 6
NOISE_SAMPLES = 4000
SPIKE_NOISES = 3.0  # times what nine samples in ten stay within: nearly five sigmas of plain noise


class Scaler(nn.Module):
    keys: Tensor
    centres: Tensor
    spreads: Tensor
    low: Tensor
    high: Tensor
    offset: Tensor
    gain: Tensor
    knee: Tensor
    spike: Tensor

    def __init__(
        self, channels: int, modes: int = 1, keys: int = 0, heavy_tails: bool = False, despikes: bool = False
    ) -> None:
        super().__init__()
        self.settings = {"channels": channels, "modes": modes, "keys": keys}
        self.settings |= {"heavy_tails": heavy_tails, "despikes": despikes}
        self.modes, self.heavy_tails, self.despikes = modes, heavy_tails, despikes
        self.register_buffer("spike", torch.full((channels,), torch.inf), persistent=despikes)
        self.register_buffer("keys", torch.zeros(keys, dtype=torch.long))
        for name in ("centres", "spreads"):
            self.register_buffer(name, torch.ones(modes, keys))
        for name in ("low", "high", "offset", "gain"):
            self.register_buffer(name, torch.ones(modes, channels))
        self.register_buffer("knee", torch.ones(2, channels))  # the gain and offset after the logarithm

    def mode(self, samples: Tensor) -> Tensor:
        """The nearest mode to each of `samples` (..., channels)."""
        if self.modes == 1:
            return torch.zeros_like(samples[..., 0], dtype=torch.long)
        # ONNX Runtime is quick only along a long last axis, and quicker at products than at sums.
        columns = samples.reshape(-1, self.low.shape[1]).T[self.keys]  # (keys, samples)
        columns = torch.where(columns.isnan(), torch.inf, columns)  # NaN, too, is far from every mode
        sigmas = ((columns - self.centres[..., None]) * (1 / self.spreads[..., None])).abs()
        sum_over_keys = torch.eye(self.modes, device=samples.device).repeat_interleave(len(self.keys), 1)
        distances = sum_over_keys @ sigmas.clamp(max=FAR_SIGMAS).flatten(0, 1)  # (modes, samples)
        return distances.argmin(0).reshape(-1, *map(int, samples.shape[1:-1]))

    def forward(self, window: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """(batch, steps, channels) to the same scaled, with the newest sample's mode and `fault`."""
        mode = self.mode(window)
        low, high, offset, gain = (
            table[mode] if self.modes > 1 else table
            for table in (self.low, self.high, self.offset, self.gain)
        )
        usable = (window >= low) & (window <= high)
        scaled = (window - offset) * gain
        if self.heavy_tails:
            scaled = scaled.sign() * scaled.abs().log1p() * self.knee[0] + self.knee[1]
        scaled = torch.where(usable, scaled, 0.0)
        sum_over_steps = torch.ones(1, int(window.shape[1]), device=window.device)
        counted = usable.float()
        bridge = (sum_over_steps @ scaled) / (sum_over_steps @ counted).clamp(min=1)
        fault = torch.where(usable[:, -1], 0.0, torch.where(window[:, -1].isnan(), MISSING, OUT_OF_RANGE))
        # All is finite from here on, so products choose as exactly as `where`, which is slow in ONNX Runtime.
        scaled = scaled + (1 - counted) * bridge
        if self.despikes and int(window.shape[1]) >= 3:
            medians = _medians_of_three(scaled)
            spiked = ((scaled - medians).abs() > self.spike.repeat(int(window.shape[1]), 1)).float()
            scaled = spiked * medians + (1 - spiked) * scaled
        return scaled, mode[:, -1], fault


def _medians_of_three(window: Tensor) -> Tensor:
    """Of each step and the two before it. The first two steps take the third's."""
    first, second, third = window[:, :-2], window[:, 1:-1], window[:, 2:]
    medians = torch.maximum(torch.minimum(first, second), torch.minimum(torch.maximum(first, second), third))
    return torch.cat([medians[:, :1], medians[:, :1], medians], dim=1)


def fit_scaler(steps: Steps, scaling: str, find_modes: bool, random: np.random.Generator) -> Scaler:
    values = np.where(np.isfinite(steps.values), steps.values, np.nan)
    channels = values.shape[1]
    scaler = Scaler(channels)
    if find_modes:
        keys, centres, spreads = discover_modes(steps, random)
        scaler = Scaler(channels, len(centres), len(keys))
        _fill(scaler, keys=keys, centres=centres, spreads=spreads)
    mode = torch.cat([scaler.mode(chunk) for chunk in torch.from_numpy(values).split(8192)]).numpy()
    # Wear carries a channel further than a job does, and a few failures do not show how far.
    failures = steps.finished.sum()
    reach = 0.5 if scaling == "standard" else 1 + (UNSEEN_RANGES / failures if failures else 0)
    fits = [
        _fit_channel(column.astype(np.float64), mode, scaler.modes, scaling, reach) for column in values.T
    ]
    low, high, offset, gain = np.stack([tables for tables, _ in fits], axis=-1)
    heavy_tails = any(knee is not None for _, knee in fits)
    straight = np.array([knee is None for _, knee in fits])
    knees = np.array([knee or (LINEAR, 0.0) for _, knee in fits]).T
    fitted = Scaler(channels, scaler.modes, len(scaler.keys), heavy_tails, despikes=scaling == "per_mode")
    fitted.load_state_dict(scaler.state_dict(), strict=False)
    gain = np.where(straight & heavy_tails, gain / LINEAR, gain)
    _fill(fitted, low=low, high=high, offset=offset, gain=gain, knee=knees)
    if fitted.despikes:
        triples = steps.values[steps.windows(random.integers(len(steps), size=NOISE_SAMPLES), 3)]
        scaled = fitted(torch.from_numpy(triples))[0]
        fitted.spike.copy_(
            SPIKE_NOISES * (scaled - _medians_of_three(scaled))[:, -1].abs().quantile(0.9, dim=0)
        )
    return fitted


def _fit_channel(
    values: Doubles, mode: Integers, modes: int, scaling: str, reach: float
) -> tuple[Doubles, tuple[float, float] | None]:
    """Low, high, offset and gain in each mode (4, modes), and the knee if the channel has a heavy tail."""
    known = ~np.isnan(values)
    if not known.any():
        return np.array([[-np.inf], [np.inf], [0], [0]]).repeat(modes, axis=1), None
    values, mode = values[known], mode[known]
    members = [mode == index if (mode == index).any() else mode >= 0 for index in range(modes)]
    low, high = np.array([_familiar_range(values[group], values, reach) for group in members]).T
    usable = (values >= low[mode]) & (values <= high[mode])
    groups = (
        [values[group & usable] for group in members] if scaling == "per_mode" else [values[usable]] * modes
    )
    if scaling == "minmax":
        return np.array(
            [low, high, [g.min() for g in groups], [_inverse(np.ptp(g), g) for g in groups]]
        ), None
    middle = np.array([np.median(group) for group in groups])
    spread = np.array([np.ptp(np.quantile(group, [0.25, 0.75])) for group in groups])
    span = np.array([np.ptp(group) for group in groups])
    if scaling == "per_mode" and spread.all() and (span / spread).max() > HEAVY_TAIL_SPREADS:
        ratio = ((values - middle[mode]) / spread[mode])[usable]
        logs = np.sign(ratio) * np.log1p(np.abs(ratio))
        # On a log scale the next machine may well go several times further than any has yet.
        low, high = low - 3 * (middle - low), high + 3 * (high - middle)
        return np.array([low, high, middle, 1 / spread]), (1 / logs.std(), -logs.mean() / logs.std())
    # A value that is nearly constant must not become huge on the rare occasions when it changes.
    gain = [_inverse(max(group.std(), np.ptp(group) / HEAVY_TAIL_SPREADS), group) for group in groups]
    return np.array([low, high, [group.mean() for group in groups], gain]), None


def _familiar_range(values: Doubles, in_all_modes: Doubles, reach: float) -> tuple[float, float]:
    """What lasted for three samples or more, so no glitch, and `reach` times that range to either side."""
    lasting = median_filter(values, 5, mode="mirror")
    noise = float(np.quantile(np.abs(values - lasting), 0.9))
    levels = np.unique(in_all_modes[:: max(1, len(in_all_modes) // 20_000)])
    resolution = np.diff(levels).min() if len(levels) > 1 else 0.0
    margin = reach * np.ptp(lasting) + 4 * noise + 1.5 * resolution + 1e-4 * np.abs(lasting).max()
    return lasting.min() - margin, lasting.max() + margin


def _inverse(spread: float, values: Doubles) -> float:
    """Zero for a channel that does not vary beyond rounding."""
    return 1 / spread if spread > 1e-7 * np.abs(values).max() else 0.0


def _fill(scaler: Scaler, **buffers: Doubles | Integers) -> None:
    for name, value in buffers.items():
        scaler.get_buffer(name).copy_(torch.from_numpy(np.ascontiguousarray(value)))
