"""What the model found in the channels: phases and operating conditions."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from stepwatch.arrays import Doubles, Integers
from stepwatch.display.chart import Axis, Chart
from stepwatch.display.markup import Content, Markup, tag
from stepwatch.model.manifest import Manifest
from stepwatch.values import words
from stepwatch_training.report.layout import number, section, side_by_side, table, time_axis
from stepwatch_training.report.played import POINTS_PER_RUN, Played, by_error, drawn

DRAWN_CHANNELS, TABLED_CHANNELS = 8, 4
STRETCHES = 10  # a channel that tells progress differs between this many equal stretches of a run


def phases(manifest: Manifest, played: Sequence[Played]) -> Markup:
    ranked = by_error(played, manifest.horizon) or played
    one = ranked[len(ranked) // 2]
    values = _levelled(manifest, one)
    order = np.arange(len(values))
    bins = order * min(len(order), POINTS_PER_RUN) // len(order)
    x, size = time_axis(manifest, one.length)
    times, means = _means(one.elapsed[:, None] / size, bins)[:, 0].tolist(), _means(values, bins)
    starts = [(time / size, event.phase or "") for time, event in one.events if event.type == "phase"]
    spans = list(pairwise([*starts, (one.length / size, "")]))

    figures = []
    for channel in sorted(_telling_progress(manifest, drawn(ranked))[:DRAWN_CHANNELS]):
        line = means[:, channel].tolist()
        chart = Chart(x, Axis(manifest.channels[channel], line, tight=True))
        for index, ((start, phase), (end, _)) in enumerate(spans):
            chart.span(start, end, phase, shaded=index % 2 == 1)
        chart.line(zip(times, line, strict=True))
        figures.append(chart.draw())
    listed = ", ".join(f"{phase.name} from {phase.start:.0%}" for phase in manifest.phases)
    return section(
        "Phases",
        f"Stretches of progress: {listed}. Rename or move them in manifest.json. "
        f"Here they are as announced for one run, “{words.printable(one.run.unit)}”, "
        "over the channels that change most alike from run to run."
        + (
            " Each is shown as its distance from the run's average at the same operating condition."
            if manifest.modes > 1
            else ""
        ),
        side_by_side(figures, small=True),
    )


def conditions(manifest: Manifest, played: Sequence[Played]) -> Content:
    if manifest.modes == 1:
        return None
    values = np.concatenate([one.run.values for one in drawn(played)], dtype=np.float64)
    modes = np.concatenate([_modes(one) for one in drawn(played)])
    telling, means = _most_telling(values, modes)[:TABLED_CHANNELS], _means(values, modes)
    rows = [
        [str(mode), f"{count / len(modes):.0%}", *map(number, means[mode, telling].tolist())]
        for mode, count in enumerate(np.bincount(modes).tolist())
        if count
    ]
    return [
        tag("h3", "Operating conditions"),
        tag(
            "p", f"The model tells {manifest.modes} apart, and judges wear within each. Their average values:"
        ),
        table(["Mode", "Share of samples", *(manifest.channels[channel] for channel in telling)], rows),
    ]


def _levelled(manifest: Manifest, one: Played) -> Doubles:
    """The run's values, less their average at the same operating condition if there are several."""
    values, modes = one.run.values.astype(np.float64), _modes(one)
    return values - _means(values, modes)[modes] if manifest.modes > 1 else values


def _telling_progress(manifest: Manifest, played: Sequence[Played]) -> list[int]:
    """Runs are pooled: within one, an idle joint's wobble is as smooth as the motion of the task."""
    values = [_levelled(manifest, one) for one in played]
    stretches = [np.arange(len(own)) * STRETCHES // len(own) for own in values]
    return _most_telling(np.concatenate(values), np.concatenate(stretches))


def _modes(one: Played) -> Integers:
    return np.array([reading.mode or 0 for reading in one.readings])


def _means(values: Doubles, groups: Integers) -> Doubles:
    """(groups, channels), leaving out missing values. A group with none at all gets NaN."""
    known = np.isfinite(values)
    sums = np.array([np.bincount(groups, column) for column in np.where(known, values, 0).T])
    counts = np.array([np.bincount(groups, column) for column in known.T])
    return np.asarray(sums / np.where(counts > 0, counts, np.nan)).T


def _most_telling(values: Doubles, groups: Integers) -> list[int]:
    """Channels in order of how much of their variance the groups explain."""
    centred = values - _means(values, np.zeros_like(groups))
    explained = np.nansum(_means(centred, groups)[groups] ** 2, axis=0)
    shares = explained / np.maximum(np.nansum(centred**2, axis=0), np.finfo(float).tiny)
    return [int(channel) for channel in np.argsort(-shares, kind="stable")]
