"""The experiments, each as the table that reports it: headings, then rows. The most important come first."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.life import cost, engines, folds, trials
from benchmarks.life.fleets import FOLDS, Case
from benchmarks.resuming import remembered
from stepwatch_training.recipe import Recipe

Table = Iterator[list[str]]

MEASURED = ("hust-batteries", "xjtu-batteries", "femto_bearings", "ldm-bearings", "milling-cutters")
WITH_FEW = ("FD001", "FD003", "hust-batteries", "xjtu-batteries")
GLITCHED = ("FD001", "hust-batteries", "xjtu-batteries")
SUBSETS = ("FD001", "FD002", "FD003", "FD004")
CUTTERS = DRAWS = 3
BASELINES = ("trees", "age alone")
NO_ENCODER = "no encoder"
ON_ENGINES = {
    "RMSE, standard protocol": "rmse",
    "RMSE, paper protocol": "rmse_paper",
    "NASA score": "nasa_score",
    "RMSE from the last 30 cycles, age unknown": "mid_life_rmse",
    "RMSE along held-out training lives": "held out rmse",
}
SHARES_ON_ENGINES = {
    "Interval holds the truth": "coverage",
    "the same, from the last 30 cycles": "mid_life_coverage",
    "Error of `progress`": "held out progress_error",
    "`critical` once, at least 10 cycles ahead": "held out critical_in_time",
    "`critical` over 60 cycles ahead": "held out critical_too_early",
    "Lives wrongly taken for repaired": "held out false_resets",
    "Two lives joined: one `reset`, within 30 cycles": "repair",
    "A life ten times the longest raises `critical`": "long life",
    "A stuck or rescaled sensor is named": "faults",
    "Operating conditions: adjusted Rand index": "rand index",
}


class Measuring:
    """Measures what is asked for, and keeps each result in `work`."""

    def __init__(self, data: Path, work: Path, recipe: Recipe) -> None:
        self.data, self.work, self._recipe = data, work, recipe

    def kept(self, name: str, measure: Callable[..., Any], *arguments: Any) -> Any:
        return remembered(self.work / f"{name}.json", measure, self.data, *arguments)

    def scores(self, case: Case, method: str = "stepwatch") -> folds.Scores:
        if method in BASELINES:
            return self.kept(f"{case}, {method}", folds.baseline, case, method)
        reads = ["sensors"] if method == NO_ENCODER else None
        return self.kept(f"{case}, {method}", folds.stepwatch, case, self._recipe, reads)

    def pooled(self, cases: Sequence[Case], name: str, method: str = "stepwatch") -> float:
        """The mean over all scored lives."""
        return float(np.mean([value for case in cases for value in self.scores(case, method)[name]]))

    def error(self, cases: Sequence[Case], method: str = "stepwatch") -> str:
        """The RMSE of all folds together; with few failures, the mean RMSE of the draws."""
        groups = [[case] for case in cases] if cases[0].failures else [cases]
        return _figure(np.mean([self.pooled(group, "squares", method) ** 0.5 for group in groups]))

    def coverage(self, cases: Sequence[Case]) -> str:
        return f"{self.pooled(cases, 'held'):.0%} ({self.pooled(cases, 'held near'):.0%})"


def machines(results: Measuring) -> Table:
    yield ["RMSE", "stepwatch", *BASELINES, "Interval holds", "Called fit", "Graphs, KB"]
    for name in MEASURED:
        cases = _folds(name)
        errors = [results.error(cases, method) for method in ("stepwatch", *BASELINES)]
        fit = f"{results.pooled(cases, 'fit') * len(cases):.0f} of {len(cases)}"
        size = max(results.scores(case)["kilobytes"][0] for case in cases)
        yield [name, *errors, results.coverage(cases), fit, f"{size:.0f}"]


def three_failures(results: Measuring) -> Table:
    yield ["RMSE", *WITH_FEW]
    draws, methods = [_draws(name) for name in WITH_FEW], ("stepwatch", NO_ENCODER, *BASELINES)
    for case, method in product(chain(*draws), methods):  # in this order, each encoder serves twice
        results.scores(case, method)
    for method in methods:
        yield [method, *(results.error(cases, method) for cases in draws)]
    yield ["Interval holds", *map(results.coverage, draws)]


def turbofans(results: Measuring) -> Table:
    yield ["", *SUBSETS]
    found = []
    for subset in SUBSETS:
        figures = results.kept(f"{subset} default", engines.default_model, subset, results.work / subset)
        found.append(figures | results.kept(f"{subset} trials", trials.trials, subset, results.work / subset))
    for label, measure, *options in (("trees", engines.trees), (NO_ENCODER, engines.reading_only, "sensors")):
        theirs = (results.kept(f"{subset} {label}", measure, subset, *options) for subset in SUBSETS)
        yield [f"RMSE, standard protocol: {label}", *(_figure(figures["rmse"]) for figures in theirs)]
    for label, name in ON_ENGINES.items():
        yield [
            f"{label} (age alone)",
            *(f"{_figure(f[name])} ({_figure(f[f'{name} by age'])})" for f in found),
        ]
    for label, name in SHARES_ON_ENGINES.items():
        yield [label, *(f"{figures[name]:.0%}" for figures in found)]
    for label, name in {"Conditions found": "modes", "Failure modes found": "failure modes"}.items():
        yield [label, *(str(figures[name]) for figures in found)]
    yield ["The three files, KB", *(f"{figures['kilobytes']:.0f}" for figures in found)]


def latent(results: Measuring) -> Table:
    yield ["The latent and age alone", *SUBSETS]
    found = [results.kept(f"{subset} latent", engines.reading_only, subset, "compass") for subset in SUBSETS]
    for label, name in {"paper protocol": "rmse_paper", "standard protocol": "rmse"}.items():
        yield [label, *(_figure(figures[name]) for figures in found)]


def glitches(results: Measuring) -> Table:
    yield ["RMSE, first fold", *GLITCHED]
    for label, glitched in {"clean": False, "with glitches": True}.items():
        yield [label, *(results.error([Case(name, 0, glitches=glitched)]) for name in GLITCHED)]


def by_failures(results: Measuring) -> Table:
    yield ["Failures, first fold", *WITH_FEW]
    for failures in (1, 3, 10):
        cases = [[Case(name, 0, failures)] for name in WITH_FEW]
        yield [str(failures), *(f"{results.error(c)} ({results.error(c, NO_ENCODER)})" for c in cases)]
    yield ["all", *(results.error([Case(name, 0)]) for name in WITH_FEW)]
    yield ["3, and no running unit", *(results.error([Case(name, 0, 3, running=False)]) for name in WITH_FEW)]


def training_cost(results: Measuring) -> Table:
    names = "rows", "CPU seconds", "peak MB"
    yield ["", *names]
    for label, copies in {"FD004": 1, "FD004 ten times over": 10}.items():
        found = results.kept(f"cost {copies}", cost.cost, copies)
        yield [label, *(f"{found[name]:,.0f}" for name in names)]


def choosing(results: Measuring) -> Table:
    """By which settings are chosen: other folds and draws, and none of C-MAPSS's test engines."""
    yield ["RMSE", "stepwatch", "Interval holds"]
    for cases in (
        *map(_folds, MEASURED),
        [Case("FD001", 0)],
        [Case("FD004", 0)],
        *map(_draws, WITH_FEW),
    ):
        other = [replace(case, choosing=True) for case in cases]
        label = other[0].fleet + (", 3 failures" if other[0].failures else "")
        yield [label, results.error(other), results.coverage(other)]


PUBLISHED = machines, three_failures, turbofans, latent, glitches, by_failures, training_cost


def _folds(name: str) -> list[Case]:
    return [Case(name, fold) for fold in range(CUTTERS if name == "milling-cutters" else FOLDS)]


def _draws(name: str) -> list[Case]:
    return [Case(name, fold, 3) for fold in range(DRAWS)]


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.{1 if value >= 11 else 2}f}"
