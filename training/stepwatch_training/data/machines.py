"""Chooses how a machine's samples become steps: when it is off, and over how long samples are averaged."""

from collections.abc import Sequence
from dataclasses import replace

from stepwatch.errors import InputError
from stepwatch.monitor.clock import SLACK
from stepwatch.monitor.idle import idle_in_words, read_idle
from stepwatch.recordings.recording import Run
from stepwatch.values.durations import Duration, read_duration
from stepwatch.values.words import duration, on_the_clock
from stepwatch_training.data.stepping import Stepping
from stepwatch_training.data.stops import find_idle, with_warm_up
from stepwatch_training.data.timebase import life_period

FEWEST_STEPS = 8


def machine_stepping(
    runs: Sequence[Run], plain: Stepping, period: Duration | None, idle: str | None
) -> Stepping:
    """`plain` takes every sample as a step. `period` and `idle` are the user's, if any."""
    rule = find_idle(runs, plain.channels) if idle is None else read_idle(idle, plain.channels, "--idle")
    stepping = replace(plain, idle=rule)
    working = [int((~stepping.rule.off(run.values)).sum()) for run in runs]
    if max(working) < FEWEST_STEPS:
        raise InputError(
            f"the machines are off almost all the time, when {idle_in_words(rule)}. Give another rule with "
            "--idle, or --idle never."
        )
    rule = with_warm_up(rule, stepping.rule, runs, map(stepping.elapsed, runs))
    step = life_period(working, plain.sample_period, plain.clock)
    if period is not None:
        step = read_duration("--period", period, plain.clock, plain.sample_period)
        if max(working) * plain.sample_period < FEWEST_STEPS * step:
            longest = on_the_clock(max(working) * plain.sample_period, plain.clock)
            raise InputError(
                f"--period leaves fewer than {FEWEST_STEPS} steps of the longest run, which lasts {longest}. "
                "Give a shorter one, or leave it out."
            )
    averaged = step > (1 + SLACK) * plain.sample_period
    return replace(plain, period=step if averaged else plain.period, averaged=averaged, idle=rule)


def stepping_notices(runs: Sequence[Run], stepping: Stepping) -> list[str]:
    notices, idle, clock = [], stepping.idle, stepping.clock
    off = sum(int(stepping.rule.off(run.values).sum()) for run in runs) / sum(len(run.times) for run in runs)
    if idle and off:
        share = f"{off:.0%}" if off >= 0.01 else "under 1%"
        notices.append(
            f"A machine is taken to be off when {idle_in_words(idle)}. That leaves out {share} of the "
            "samples. Change it with --idle."
        )
    if idle and idle.warm_up:
        notices.append(f"After a stop, up to {duration(idle.warm_up, clock)} of warm-up is passed over.")
    if stepping.averaged:
        notices.append(
            f"Samples are averaged into steps of {on_the_clock(stepping.period, clock)}, here and live. "
            "Change that with --period."
        )
    return notices
