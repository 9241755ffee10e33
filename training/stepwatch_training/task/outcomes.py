"""How well `anomaly` tells failed executions from good ones: staged on good episodes, and real if known."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from stepwatch.errors import InputError
from stepwatch.messages import Reading
from stepwatch.model.folder import Model
from stepwatch.model.manifest import Figure, Manifest
from stepwatch.recordings.maintenance.table import sheets_of_words
from stepwatch.recordings.names import listed
from stepwatch.recordings.recording import Run
from stepwatch.recordings.spreadsheet import from_text
from stepwatch_training.data.episodes import spread, trim
from stepwatch_training.task import trials
from stepwatch_training.task.figures import events_of, figure, replayed

GOOD, FAILED = "good", "failed"
USUAL_LENGTHS = (0.025, 0.975)  # the quantiles outside which a clock calls a run anomalous
JOLT_SPREADS = 10.0


def truth_columns(path: Path) -> dict[str, list[str]]:
    """The cells of a table that may hold nothing but words, by their headings in lower case."""
    header, *rows = [cells for _, cells in next(iter(sheets_of_words(path, None).values()), [])] or [[]]
    return {
        heading.strip().lower(): [from_text(row[at].strip()) if at < len(row) else "" for row in rows]
        for at, heading in enumerate(header)
    }


def failed_units(path: Path, runs: Sequence[Run]) -> set[str]:
    """From a table of `unit` and `outcome`. A unit that it leaves out is taken for good."""
    columns = truth_columns(path)
    if "unit" not in columns:
        raise InputError(f"{path} has no column `unit`. Add one that names each episode.")
    rows = zip(columns["unit"], columns["outcome"], strict=True)
    outcomes = {unit: outcome.lower() for unit, outcome in rows if outcome}
    if unknown := set(outcomes.values()) - {GOOD, FAILED}:
        raise InputError(f"{path} gives {listed(sorted(unknown))} as an outcome. Write {GOOD} or {FAILED}.")
    if not any(run.unit in outcomes for run in runs):
        raise InputError(f"{path} has no unit that is judged. Name them as {listed(r.unit for r in runs)}.")
    return {unit for unit, outcome in outcomes.items() if outcome == FAILED}


def first_alarm(readings: Sequence[Reading]) -> float | None:
    """When `anomaly` was first raised."""
    return next((e.time for e in events_of(readings) if (e.type, e.name) == ("alarm", "anomaly")), None)


def flagged(name: str, label: str, model: Model, runs: Sequence[Run]) -> Figure:
    """The share of `runs` that raise `anomaly`. The clock is told when each has ended."""
    alarms = [first_alarm(readings) is not None for readings in replayed(model, runs)]
    odd_length = np.mean(_by_duration(model.manifest, runs))
    return figure(name, f"{label}: anomaly", np.mean(alarms), odd_length, unit="share")


def _by_duration(manifest: Manifest, runs: Sequence[Run]) -> list[bool]:
    """The lengths of the training episodes are known to within a step."""
    shortest, longest = np.quantile(manifest.run_lengths, USUAL_LENGTHS) + manifest.period * np.array([-1, 1])
    return [not shortest <= trials.duration(episode) <= longest for episode in trim(runs)]


def false_alarms(model: Model, good: Sequence[Run]) -> Figure:
    return flagged("anomaly_false", "Ordinary episodes", model, good)


def staged_figures(model: Model, episodes: Sequence[Run], random: np.random.Generator) -> list[Figure]:
    """`episodes` are good ones, trimmed to their motion."""
    jolts = JOLT_SPREADS * spread([episode.values for episode in episodes])

    def place() -> float:
        return random.uniform(0.25, 0.6)

    def jolted(episode: Run) -> Run:
        channel = int(random.integers(len(jolts)))
        return trials.jolted(episode, place(), channel, jolts[channel])

    staged = {
        ("anomaly_slower", "Evenly slower"): [trials.evenly_slower(e) for e in episodes],
        ("anomaly_stop", "A stop of a third of the episode"): [trials.stopped(e, place()) for e in episodes],
        ("anomaly_skip", "A fifth of the task skipped"): [trials.skipping(e, place()) for e in episodes],
        ("anomaly_jolt", f"A jolt of {JOLT_SPREADS:g} standard deviations"): list(map(jolted, episodes)),
    }
    return [flagged(name, label, model, runs) for (name, label), runs in staged.items()]


def failure_figures(model: Model, failed: Sequence[Run]) -> list[Figure]:
    alarms = [first_alarm(readings) for readings in replayed(model, failed)]
    leads = [run.times[-1] - time for run, time in zip(failed, alarms, strict=True) if time is not None]
    figures = [flagged("anomaly_failed", "Failed episodes", model, failed)]
    if leads:
        label = "Median time from that alarm to the recording's end"
        figures.append(figure("anomaly_lead", label, np.median(leads), unit="clock"))
    return figures
