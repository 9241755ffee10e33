"""What a model makes of each recorded run, in numbers and in words."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stepwatch.display import phrases
from stepwatch.messages import ALARM_LEVEL, Event, Reading
from stepwatch.model.folder import Model
from stepwatch.model.manifest import Manifest
from stepwatch.recordings.recording import Run
from stepwatch.values.words import duration
from stepwatch_training.data.episodes import trim
from stepwatch_training.task.figures import events_of, replayed
from stepwatch_training.task.notices import ODD_LENGTH_RATIO

# A recording may stop with the motion, a moment before `completed` would have come.
ALL_BUT_DONE = 0.85


@dataclass(frozen=True)
class Finding:
    recorded: Run
    readings: list[Reading]
    run: int  # which of its unit's runs, from 1
    anomaly: float  # the highest
    completed: bool
    start: float  # of the motion, on the recording's clock
    end: float
    length_ratio: float  # of the motion to a typical one, the longer over the shorter
    alarm: Event | None  # the first `anomaly`, which is nearest to the cause
    reasons: tuple[str, ...]
    suspect: bool  # better left out of training

    @property
    def unit(self) -> str:
        return self.recorded.unit

    @property
    def anomalous(self) -> bool:
        return self.anomaly >= ALARM_LEVEL

    @property
    def reason(self) -> str:
        return "; ".join(self.reasons)


def findings(model: Model, runs: Sequence[Run], sensitivity: float = 1.0) -> list[Finding]:
    """Worst first: the suspects, and then the others, each by their highest `anomaly`.

    An odd length is no fault, but it makes a departure likelier to be one.
    """
    numbers, found = Counter[str](), []
    for run, motion, readings in zip(runs, trim(runs), replayed(model, runs, sensitivity), strict=True):
        numbers[run.unit] += 1
        found.append(_finding(model.manifest, run, motion, readings, numbers[run.unit]))
    return sorted(found, key=lambda finding: (not finding.suspect, -finding.anomaly * finding.length_ratio))


def _finding(manifest: Manifest, run: Run, motion: Run, readings: list[Reading], number: int) -> Finding:
    events = events_of(readings)
    # The step at which a run ends shows its score in the event alone.
    peak = max(score or 0.0 for score in [r.anomaly for r in readings] + [e.anomaly for e in events])
    alarm = next((event for event in events if (event.type, event.name) == ("alarm", "anomaly")), None)
    start, end = float(motion.times[0]), float(motion.times[-1])

    faults = [_departure(alarm, manifest, run)] if alarm else []
    faults += _mishaps(events, readings, manifest, run)
    shorter, longer = sorted([max(end - start, manifest.period), manifest.typical_run])
    ratio, remarks = longer / shorter, []
    if ratio > ODD_LENGTH_RATIO:
        lengths = (duration(length, manifest.clock) for length in (end - start, manifest.typical_run))
        remarks.append("took {}, where {} is usual".format(*lengths))
    completed = any(event.type == "completed" for event in events)
    if not completed and not faults:
        remarks.append("the recording stops just short of the usual end")
    return Finding(
        run, readings, number, peak, completed, start, end, ratio, alarm, (*faults, *remarks), bool(faults)
    )


def _departure(alarm: Event, manifest: Manifest, run: Run) -> str:
    what = alarm.reason or phrases.moves(alarm.deviations)
    return what + (f" in {alarm.phase}" if alarm.phase else "") + _at(alarm, manifest, run)


def _mishaps(events: list[Event], readings: list[Reading], manifest: Manifest, run: Run) -> list[str]:
    """What else went wrong, each kind of thing once."""
    first = {event.name or event.type: event for event in reversed(events) if event.type != "cleared"}
    found = []
    if unfamiliar := first.get("unfamiliar"):
        found.append(f"{', '.join(unfamiliar.channels)} missing, out of range or offset")
    if stalled := first.get("stalled"):
        found.append(f"stalled{_at(stalled, manifest, run)}")
    if abandoned := first.get("abandoned"):
        found.append(f"given up {abandoned.progress:.0%} of the way")
    completions = sum(event.type == "completed" for event in events)
    furthest = max(reading.progress or 0 for reading in readings)
    if completions > 1:
        found.append(f"holds {completions} runs of the task")
    elif "started" not in first and not unfamiliar:
        found.append("the task never starts")
    elif not (completions or abandoned or unfamiliar) and furthest < ALL_BUT_DONE:
        found.append(f"ends {furthest:.0%} of the way")
    return found


def _at(event: Event, manifest: Manifest, run: Run) -> str:
    elapsed = event.time - run.times[0]
    if manifest.clock == "counter":
        return f" at sample {elapsed + 1:.0f}"
    return f" at {elapsed:.{max(0, 2 - int(np.log10(manifest.typical_run) + 0.5))}f} s"
