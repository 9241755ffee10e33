"""How well the alarms of a wear model are timed, on lives that end in failure."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from stepwatch.model.manifest import Figure, Manifest
from stepwatch.monitor.wear_rules import CRITICAL
from stepwatch.values.words import duration
from stepwatch_training.wear.lives import Life

IN_TIME, TOO_EARLY = 0.08, 0.48  # of the horizon: 10 and 60 cycles of C-MAPSS


def alarm_figures(lives: Sequence[Life], manifest: Manifest) -> list[Figure]:
    """The baseline raises `critical` when age alone gives the same remaining life."""
    in_time, too_early = IN_TIME * manifest.horizon, TOO_EARLY * manifest.horizon
    criticals, warnings = ([_leads(life, name) for life in lives] for name in ("critical", "warning"))
    by_age = [life.left[life.by_age <= CRITICAL * manifest.horizon][:1].tolist() for life in lives]

    said = partial(duration, clock=manifest.clock)

    def timing(leads: list[list[float]]) -> tuple[float, float]:
        once = [len(each) == 1 and each[0] >= in_time for each in leads]
        return float(np.mean(once)), float(np.mean([bool(each) and each[0] > too_early for each in leads]))

    timely, early = zip(timing(criticals), timing(by_age), strict=True)
    warned = [bool(w) and (not c or w[0] > c[0]) for w, c in zip(warnings, criticals, strict=True)]
    resets = [any(event.type == "reset" for r in life.readings for event in r.events) for life in lives]
    return [
        Figure("critical_in_time", f"Critical alarm once, at least {said(in_time)} ahead", *timely, "share"),
        Figure("critical_too_early", f"Critical alarm more than {said(too_early)} ahead", *early, "share"),
        Figure("warned_first", "Warning before the critical alarm", float(np.mean(warned)), unit="share"),
        Figure("false_resets", "Runs wrongly taken for repaired", float(np.mean(resets)), unit="share"),
    ]


def _leads(life: Life, name: str) -> list[float]:
    """The true remaining life each time that the alarm was raised."""
    return [
        float(left)
        for reading, left in zip(life.readings, life.left, strict=True)
        for event in reading.events
        if (event.type, event.name) == ("alarm", name)
    ]
