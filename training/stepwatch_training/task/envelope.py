"""What is normal at each place of the route, and how far a run departs from it.

The envelope has a middle, and a spread to either side, for each feature at each place. The features are each
channel's value, its change from the last step, and three of timing that do not depend on the pace: whether
the arm has just skipped a stretch, how uneven the run has been, and for how long the arm has stood still.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.signal import lfilter
from torch import Tensor, nn

from stepwatch.arrays import Doubles, Flags, Floats
from stepwatch.monitor.task_rules import NEAR_THE_END

TIMING, UNEVEN, STILL = 3, -2, -1
SMOOTHING = 0.02  # of a run. The last two features are sums already
TAIL, TAIL_SIGMAS = 0.1, 1.28  # the quantile that gives a spread, and how far out it lies in a normal curve
TYPICAL_SHARE, OVERALL_SHARE = 0.5, 0.05  # of a feature's typical spread and its overall one: added to each
LEAST_TIMING = (1.0, 0.002, 0.04)  # the narrowest spreads: on the logit of a skip, and as shares of a run
MOST_STEPS = 3000  # from which the quantiles are taken
FOLDS = 3
MOST_FAILED = 0.12  # of the episodes
CLEARLY_FAILED = 1.15  # an episode with a lower score counts towards the limits after all
LEAST_LIMIT = 2.0  # in standard deviations
MARGIN, TIMING_MARGINS = 1.48, (1.25, 0.95, 1.15)  # times the score that nine in ten good episodes stay under
FEW = 3  # with this many episodes, the margins are twice as wide


@dataclass(frozen=True)
class Passage:
    """One episode at one pace, as the tracker followed it up to its completion."""

    features: Floats  # (steps, features)
    belief: Floats  # (steps, states)
    start: int  # the step at which it would be announced


class Envelope(nn.Module):
    bounds: Tensor
    rates: Tensor
    per_sigma: Tensor

    def __init__(self, channels: int, states: int) -> None:
        super().__init__()
        self.channels, self.features = channels, 2 * channels + TIMING
        # The middle, and the spreads above and below it.
        self.register_buffer("bounds", torch.ones(states, 3 * self.features))
        self.register_buffer("rates", torch.ones(self.features))
        self.register_buffer("per_sigma", torch.ones(1))  # the score for a departure of one spread

    def forward(
        self, features: Tensor, belief: Tensor, ignored: Tensor, smoothed: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Each feature's distance from the middle, and the next `smoothed` departures in spreads."""
        middle, above, below = (belief @ self.bounds).split([self.features] * 3, dim=1)
        residual = features - middle
        departure = torch.where(ignored, 0.0, residual / torch.where(residual > 0, above, below))
        return residual, smoothed + (departure - smoothed) * self.rates

    def verdict(self, smoothed: Tensor, blind: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The score; the signed scores of timing; and each channel's departure in value or in change.

        While a channel is lost the place is less sure, so a departure counts for as little as half.
        """
        per_sigma = 2 * self.per_sigma / (blind + 2)
        sizes = [self.channels, self.channels, TIMING]
        (value, change, timing), magnitudes = smoothed.split(sizes, dim=1), smoothed.abs()
        in_value, in_change, _ = magnitudes.split(sizes, dim=1)
        score = magnitudes.amax(1, keepdim=True) * per_sigma
        return score, timing * per_sigma, torch.where(in_value > in_change, value, change)

    def fit(self, episodes: Sequence[Sequence[Passage]], typical_steps: float) -> Doubles:
        """Learn from each episode's passages, the one as recorded first. Gives each episode's score.

        The worst episodes take no part, since some may have failed. The limits come from episodes that are
        held out in turn, at their worst pace.
        """
        self.rates[:UNEVEN] = min(1, 1 / (SMOOTHING * typical_steps))
        recorded = [passages[0] for passages in episodes]
        rough = self._peaks(_bounds(recorded, typical_steps), recorded)
        scores = (rough / np.quantile(rough, 0.85, axis=0).clip(min=1)).max(axis=1)
        trusted = scores <= np.quantile(scores, 1 - MOST_FAILED, method="higher")

        def bounds_of(chosen: Flags) -> Doubles:
            indices = np.flatnonzero(chosen if chosen.any() else trusted).tolist()
            return _bounds([passage for index in indices for passage in episodes[index]], typical_steps)

        peaks, folds = np.zeros_like(rough), np.arange(len(episodes)) % FOLDS
        for fold in np.unique(folds):
            bounds = bounds_of(trusted & (folds != fold))
            for index in np.flatnonzero(folds == fold).tolist():
                peaks[index] = self._peaks(bounds, episodes[index]).max(axis=0)
        # Once only: each further round would let in more of the failed ones, and widen the limits again.
        scores = (peaks / _limits(peaks, trusted)).max(axis=1)
        limits = _limits(peaks, scores <= max(CLEARLY_FAILED, np.quantile(scores, 1 - MOST_FAILED)))
        # A feature with long tails gets wider spreads, so that the alarm comes at one level for all.
        bounds, level = bounds_of(trusted), np.median(limits)
        bounds[1:] *= limits / level
        self.bounds.copy_(torch.from_numpy(np.hstack(list(bounds))))
        self.per_sigma.fill_(1 / level)
        held_out: Doubles = (peaks / limits).max(axis=1)
        return held_out

    def _peaks(self, bounds: Doubles, passages: Sequence[Passage]) -> Doubles:
        """The largest smoothed departure of each feature, in each passage."""
        rate, peaks = float(self.rates[0]), []
        for passage in passages:
            middle, above, below = passage.belief @ bounds
            residual = passage.features - middle
            departure = residual / np.where(residual > 0, above, below)
            departure[:, :UNEVEN] = lfilter([rate], [1, rate - 1], departure[:, :UNEVEN], axis=0)
            peaks.append(np.abs(departure[passage.start :]).max(axis=0))
        return np.array(peaks)


def _bounds(passages: Sequence[Passage], typical_steps: float) -> Doubles:
    """The middle, and the spreads above and below it: (3, states, features)."""
    features = np.concatenate([passage.features for passage in passages])
    chosen = np.random.default_rng(0).permutation(len(features))[:MOST_STEPS]
    features, weights = features[chosen], np.concatenate([p.belief for p in passages])[chosen] + 1e-9
    low, middle, high = np.stack([_quantiles(column, weights) for column in features.T], axis=2)
    least = TYPICAL_SHARE * np.median(high - low, axis=0) / 2 + OVERALL_SHARE * features.std(axis=0) + 1e-3
    least[-TIMING:] += np.multiply(LEAST_TIMING, (1, 1, typical_steps))
    above, below = (high - middle + least) / TAIL_SIGMAS, (middle - low + least) / TAIL_SIGMAS
    above[_earliest_end(passages) :, STILL] = 2 * typical_steps  # a rest there is the end
    return np.array([middle, above, below])


def _earliest_end(passages: Sequence[Passage]) -> int:
    """The place from which on episodes are known to end."""
    places = passages[0].belief.shape[1] - 2
    ends = [min(places, passage.belief[-1].argmax()) for passage in passages]
    return max(round(NEAR_THE_END * places), int(np.quantile(ends, 0.05)) - 1)


def _quantiles(values: Floats, weights: Floats) -> Floats:
    """The lower tail, the median and the upper tail of `values`, for each column of `weights`."""
    order = values.argsort()
    totals = weights[order].cumsum(axis=0)
    ranks = [(totals < level * totals[-1]).sum(axis=0) for level in (TAIL, 0.5, 1 - TAIL)]
    quantiles: Floats = values[order][np.array(ranks)]
    return quantiles


def _limits(peaks: Doubles, trusted: Flags) -> Doubles:
    """The alarm level of each feature, from the `peaks` (episodes, features) of the `trusted` episodes.

    The fewer the episodes, the less sure their deciles are, and the wider the margins.
    """
    margins = np.r_[np.full(peaks.shape[1] - TIMING, MARGIN), TIMING_MARGINS]
    leeway = 1 + np.sqrt(FEW / len(peaks))
    # As far beyond the ninth decile as that lies beyond the median, on a log scale.
    median, decile = np.quantile(peaks[trusted].clip(min=0.5), [0.5, 0.9], axis=0)
    tails = (decile**2 / median).clip(min=LEAST_LIMIT)
    together = max(0.8, np.quantile((peaks / tails)[trusted].max(axis=1), 0.9))
    limits: Doubles = leeway * margins * tails * together
    return limits
