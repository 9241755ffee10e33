"""Measures a task model through the Monitor, beside a clock.

An episode is trimmed to its motion, and the truth at each sample is the share of that time that has passed.
The clock divides the time since the motion began by the length of a typical training episode. It is told
when that was, which the model is not.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from stepwatch.arrays import Doubles
from stepwatch.errors import InputError
from stepwatch.messages import Event, Reading
from stepwatch.model.folder import Model
from stepwatch.model.manifest import Figure, Validation
from stepwatch.recordings.recording import Recording, Run
from stepwatch.values.words import count
from stepwatch_training.data.episodes import spread, trim
from stepwatch_training.task import outcomes, trials
from stepwatch_training.task.figures import events_of, figure, replayed
from stepwatch_training.task.moments import PHASE_COLUMNS, moment_figures, phase_figures, read_moments
from stepwatch_training.task.trials import Trial
from stepwatch_training.tracking.model_kind import ScoredRuns

BASELINE = "a clock"
FIT_ERROR, FIT_COMPLETED = 0.08, 0.75
MET_AT, SETTLED_AT = 0.4, 0.6  # a monitor that meets an arm in mid-task is judged from the second of these
RECALIBRATED_SPREADS = 3.0


def validate(model: Model, runs: Sequence[Run]) -> Validation:
    episodes = _judgeable(trim(runs))
    if not episodes:
        return Validation(verdict="Not tested: no time passes in the held-out episodes.")
    readings = replayed(model, episodes)
    plain, slowed = _plain_error(model, episodes, readings), _slowed_error(model, episodes)
    completed = _completed(readings)
    error, worst = plain.value or 0, max(plain.value or 0, slowed.value or 0)
    fit = (
        worst <= FIT_ERROR and worst < (slowed.baseline or 0) / 2 and (completed.value or 0) >= FIT_COMPLETED
    )
    verdict = (
        f"On {count(len(episodes), 'held-out episode')}, progress is off by {error:.1%} "
        f"of the task (a clock: {plain.baseline:.1%}), and by {slowed.value:.1%} when the arm is slow and "
        f"pauses (a clock: {slowed.baseline:.1%}). {completed.value:.0%} were seen to start and complete."
    )
    false_alarms = [outcomes.false_alarms(model, _judgeable(runs))] if _knows_normal(model) else []
    for alarms in false_alarms:
        verdict += f" {alarms.value:.0%} raised `anomaly`."
    if not fit:
        verdict += (
            f" A model needs both errors within {FIT_ERROR:.0%} and {FIT_COMPLETED:.0%} completed. "
            "Record more episodes, done the same way."
        )
    figures = (plain, slowed, *_remaining(model, episodes, readings), completed, *false_alarms)
    return Validation(baseline=BASELINE, figures=figures, fit=fit, verdict=verdict)


def evaluate(model: Model, recording: Recording, truth: Path | None) -> list[Figure]:
    """`truth` is a table of outcomes, of phases or of moments, which its columns tell apart."""
    runs, columns = judged(recording, truth).runs, outcomes.truth_columns(truth) if truth else {}
    bad = outcomes.failed_units(truth, runs) if truth and "outcome" in columns else set()
    whole, failed = ([run for run in runs if (run.unit in bad) == is_bad] for is_bad in (False, True))
    episodes = _judgeable(trim(whole)) if whole else []
    if not episodes:
        raise InputError("there is no finished, good episode to judge. Give recordings of the whole task.")
    phased = "phase" in columns and "name" not in columns
    marks = read_moments(truth, whole, PHASE_COLUMNS) if truth and phased else {}
    moments = read_moments(truth, episodes) if truth and not phased and "outcome" not in columns else {}
    random = np.random.default_rng(0)
    readings = replayed(model, episodes)
    figures = [
        _plain_error(model, episodes, readings),
        _slowed_error(model, episodes),
        *_other_errors(model, episodes, random),
        *_remaining(model, episodes, readings),
        *moment_figures(model.manifest, episodes, readings, moments),
        _completed(readings),
        _stream(model, whole, random),
        *_unfinished(model, episodes),
        *_alarms(model, episodes, replayed(model, whole), random),
        *phase_figures(model, whole, marks),
    ]
    if _knows_normal(model):
        figures += [outcomes.false_alarms(model, whole), *outcomes.staged_figures(model, episodes, random)]
        figures += outcomes.failure_figures(model, failed) if failed else []
    return figures


def judged(recording: Recording, truth: Path | None) -> ScoredRuns:
    return ScoredRuns(
        _judgeable([run for run in recording.runs if run.finished]), "not finished, or too short"
    )


def _knows_normal(model: Model) -> bool:
    return "anomaly" in model.manifest.signals


def _judgeable(runs: Sequence[Run]) -> list[Run]:
    return [run for run in runs if len(run.times) > 2 and trials.duration(run) > 0]


def _error(
    name: str,
    label: str,
    model: Model,
    played: Sequence[Trial],
    readings: list[list[Reading]] | None = None,
    since: float = 0,
) -> Figure:
    """The mean absolute error of each episode, averaged over episodes."""
    errors = []
    for trial, run in zip(played, readings or replayed(model, [trial.run for trial in played]), strict=True):
        clock = np.minimum((trial.run.times - trial.run.times[0]) / model.manifest.typical_run, 1)
        estimates = np.array([[reading.progress for reading in run], clock])
        errors.append(np.abs(estimates - trial.progress)[:, trial.progress >= since].mean(axis=1))
    return figure(name, f"Progress error, {label}", *np.mean(errors, axis=0))


def _plain_error(model: Model, episodes: Sequence[Run], readings: list[list[Reading]]) -> Figure:
    return _error("progress_error", "plain episodes", model, [trials.plain(e) for e in episodes], readings)


def _slowed_error(model: Model, episodes: Sequence[Run]) -> Figure:
    return _error("slowed_error", "slowed and paused", model, [trials.slowed(e) for e in episodes])


def _other_errors(model: Model, episodes: Sequence[Run], random: np.random.Generator) -> list[Figure]:
    rates = {"half": 0.5, "triple": 3.0} if model.manifest.clock == "seconds" else {}
    figures = []
    for name, rate in rates.items():
        played = [trials.at_rate(episode, rate, random) for episode in episodes]
        figures.append(_error(f"{name}_rate_error", f"{name} sample rate with jitter", model, played))
    met = [trials.met_midway(episode, MET_AT) for episode in episodes]
    label = f"from {SETTLED_AT:.0%} on, first seen at {MET_AT:.0%}"
    return [*figures, _error("midway_error", label, model, met, since=SETTLED_AT)]


def _remaining(model: Model, episodes: Sequence[Run], readings: list[list[Reading]]) -> list[Figure]:
    """The clock's interval is that of the training episodes' lengths. A reading without one is a miss."""
    manifest = model.manifest
    elapsed = np.concatenate([episode.times - episode.times[0] for episode in episodes])
    truth = np.concatenate([episode.times[-1] - episode.times for episode in episodes])
    truth = np.minimum(truth, manifest.horizon)
    ours = np.array(
        [(r.remaining, r.remaining_low, r.remaining_high) for run in readings for r in run], float
    )
    clock = np.maximum(np.quantile(manifest.run_lengths, [0.5, 0.05, 0.95]) - elapsed[:, None], 0)
    both: list[Doubles] = [np.nan_to_num(ours).T, clock.T]
    errors = [np.abs(middle - truth).mean() for middle, _, _ in both]
    covered = [((low <= truth) & (truth <= high)).mean() for _, low, high in both]
    widths = [(high - low).mean() for _, low, high in both]
    return [
        figure("remaining_error", "Error of the remaining time", *errors, unit="clock"),
        figure("coverage", "Samples within the 90% interval", *covered, unit="share"),
        figure("interval_width", "Mean width of that interval", *widths, unit="clock"),
    ]


def _completed(readings: list[list[Reading]]) -> Figure:
    return _share("completed", "Episodes alone: one started, one completed", readings, _once_through)


def _stream(model: Model, episodes: Sequence[Run], random: np.random.Generator) -> Figure:
    stream, begins = trials.end_to_end(episodes, random)
    readings = replayed(model, [stream])[0]
    cuts = [*np.searchsorted(stream.times, begins), len(readings)]
    parts = [readings[start:stop] for start, stop in pairwise(cuts)]
    return _share(
        "stream_completed", "Episodes in one stream: one started, one completed", parts, _once_through
    )


def _unfinished(model: Model, episodes: Sequence[Run]) -> list[Figure]:
    backwards = replayed(model, [trials.backwards(episode) for episode in episodes])
    given_up = replayed(model, [trials.abandoned(e, retrace) for e in episodes for retrace in (True, False)])
    return [
        _share("backwards_completed", "Played backwards: completed", backwards, _has("completed")),
        _share("abandoned_completed", "Given up half way: completed", given_up, _has("completed")),
        _share("abandoned", "Given up half way: abandoned", given_up, _has("abandoned")),
    ]


def _alarms(
    model: Model, episodes: Sequence[Run], ordinary: list[list[Reading]], random: np.random.Generator
) -> list[Figure]:
    frozen = replayed(model, [trials.frozen(episode, random.uniform(0.25, 0.75)) for episode in episodes])
    offsets = RECALIBRATED_SPREADS * spread([episode.values for episode in episodes])
    joints = np.resize(random.permutation(len(offsets)), len(episodes)).tolist()
    signs = random.choice([-1, 1], len(episodes))
    moved = [trials.shifted(e, j, s * offsets[j]) for e, j, s in zip(episodes, joints, signs, strict=True)]
    named = [
        any(
            event.name == "unfamiliar" and model.manifest.channels[j] in event.channels
            for event in events_of(run)
        )
        for run, j in zip(replayed(model, moved), joints, strict=True)
    ]
    label = f"One joint off by {RECALIBRATED_SPREADS:g} standard deviations: unfamiliar, and named"
    return [
        _share("frozen_stalled", "Frozen in mid-task: stalled", frozen, _has("stalled")),
        _share("ordinary_stalled", "Ordinary episodes: stalled", ordinary, _has("stalled")),
        figure("recalibrated_named", label, np.mean(named), unit="share"),
        _share("ordinary_unfamiliar", "Ordinary episodes: unfamiliar", ordinary, _has("unfamiliar")),
    ]


def _once_through(events: list[Event]) -> bool:
    types = [event.type for event in events if event.type in ("started", "completed", "abandoned")]
    return types == ["started", "completed"]


def _has(name: str) -> Callable[[list[Event]], bool]:
    return lambda events: any(name in (event.type, event.name) for event in events)


def _share(name: str, label: str, runs: list[list[Reading]], test: Callable[[list[Event]], bool]) -> Figure:
    return figure(name, label, np.mean([test(events_of(run)) for run in runs]), unit="share")
