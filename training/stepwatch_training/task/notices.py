"""Says when demonstrations disagree with one another, and which stand out."""

from collections.abc import Sequence

import numpy as np

from stepwatch.arrays import Doubles
from stepwatch.messages import ALARM_LEVEL
from stepwatch.recordings.names import listed
from stepwatch.values.words import count
from stepwatch_training.data.episodes import Episode
from stepwatch_training.task.alignment import align

FEW_EPISODES = 20
DISAGREEMENT = 0.4  # the share of a typical episode's motion that the common course leaves unexplained
ODD_MISFIT, ODD_MISFIT_RATIO = 0.5, 1.5  # at least this, and this many times the typical episode's
ODD_DEVIATIONS = 3.0  # robust standard deviations above the typical episode
ODD_LENGTH_RATIO = 1.5


def notices(episodes: Sequence[Episode]) -> tuple[str, ...]:
    found = []
    if len(episodes) < FEW_EPISODES:
        found.append(
            f"Only {count(len(episodes), 'episode')} to go by. Record {FEW_EPISODES} or more, ideally 50."
        )
    if len(episodes) < 3:
        return tuple(found)
    misfits = align(episodes).misfits
    typical = np.median(misfits)
    if typical > DISAGREEMENT:
        found.append(
            "The episodes disagree too much for precise progress: even when lined up in time, "
            f"{typical:.0%} of a typical one's motion is its own (it should be under {DISAGREEMENT:.0%}). "
            "Record the task done one way, without second tries."
        )
    groups = [f"{listed(units)} ({why})" for why, units in standing_out(episodes, misfits).items() if units]
    if groups:
        found.append(
            f"These episodes stand out, worst first: {'; '.join(groups)}. "
            "Look at them, and leave out the failed ones with --exclude."
        )
    return tuple(found)


def standing_out(episodes: Sequence[Episode], misfits: Doubles | None = None) -> dict[str, list[str]]:
    """The units of the odd episodes, worst first, by what is odd about them."""
    misfits = align(episodes).misfits if misfits is None else misfits
    typical = np.median(misfits)
    deviation = 1.48 * np.median(np.abs(misfits - typical))
    limit = max(
        ODD_MISFIT, min(typical + ODD_DEVIATIONS * deviation, ODD_MISFIT_RATIO * max(typical, ODD_MISFIT))
    )
    lengths = np.array([episode.steps for episode in episodes])
    ratios = lengths / np.median(lengths)
    odd = {
        "unlike the rest": [index for index in np.argsort(-misfits) if misfits[index] > limit],
        "much longer": [index for index in np.argsort(-ratios) if ratios[index] > ODD_LENGTH_RATIO],
        "much shorter": [index for index in np.argsort(ratios) if ratios[index] < 1 / ODD_LENGTH_RATIO],
    }
    return {why: [episodes[index].unit for index in indices] for why, indices in odd.items()}


def departures(episodes: Sequence[Episode], scores: Doubles) -> tuple[str, ...]:
    """`scores` are each episode's highest `anomaly`, as judged by the others."""
    flagged = [episodes[index].unit for index in np.argsort(-scores) if scores[index] >= ALARM_LEVEL]
    notice = (
        f"Judged by the others, {len(flagged)} of {count(len(episodes), 'episode')} would raise `anomaly`, "
        f"worst first: {listed(flagged)}. `stepwatch review` says why."
    )
    return (notice,) if flagged else ()
