"""Prints the tables of docs/results.md: python -m benchmarks.engines [default baselines bearings cost]

Results are kept in build/engines, so a stopped run goes on. Delete that folder to measure again.
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.engines.accuracy import TRACKERS, default_model, other_tracker
from benchmarks.engines.bearings import FOLDS, bearings
from benchmarks.engines.cost import cost
from benchmarks.engines.trials import trials
from benchmarks.markdown import table
from benchmarks.resuming import remembered

KEPT = Path("build/engines")
SUBSETS, SEEDS = ("FD001", "FD002", "FD003", "FD004"), (0, 1, 2)
Results = dict[str, list[dict[str, float]]]  # for each subset, each seed's figures


def each_model(label: str, measure: Callable[[str, int, Path], dict[str, float]]) -> Results:
    results: Results = {subset: [] for subset in SUBSETS}
    for seed in SEEDS:
        for subset in SUBSETS:
            folder = KEPT / f"{subset}-{seed}"
            results[subset].append(
                remembered(KEPT / f"{folder.name} {label}.json", measure, subset, seed, folder)
            )
    return results


def default_results(data: Path) -> Results:
    return each_model("default", lambda *which: default_model(data, *which))


def default(data: Path) -> None:
    results = default_results(data)
    tried = each_model("trials", lambda subset, _, folder: trials(data, subset, folder))
    for figures in (results, tried):
        print(table(["", *SUBSETS], (row(name, figures, name) for name in figures[SUBSETS[0]][0])))


def baselines(data: Path) -> None:
    models = {"stepwatch": default_results(data)}
    for name in TRACKERS:
        models[name] = each_model(name, lambda *which, name=name: other_tracker(data, *which, name))
    for figure in ("rmse", "rmse_paper", "nasa_score"):
        rows = [row(name, results, figure) for name, results in models.items()]
        print(table([figure, *SUBSETS], [*rows, row("age alone", models["stepwatch"], f"{figure} by age")]))


def on_bearings(data: Path) -> None:
    folders = [KEPT / f"bearings-{fold}" for fold in range(FOLDS)]
    folds = [remembered(path.with_suffix(".json"), bearings, data, i, path) for i, path in enumerate(folders)]
    side_by_side([f"fold {fold + 1}" for fold in range(FOLDS)], folds)


def training_cost(data: Path) -> None:
    costs = [remembered(KEPT / f"cost-{copies}.json", cost, data, copies) for copies in (1, 10)]
    side_by_side(["FD004", "ten times FD004"], costs)


def row(label: str, results: Results, name: str) -> list[str]:
    """The mean and the standard deviation over seeds."""
    values = [[figures[name] for figures in results[subset]] for subset in SUBSETS]
    return [label, *(f"{np.mean(each):.4g} ± {np.std(each, ddof=1):.2g}" for each in values)]


def side_by_side(titles: Sequence[str], columns: Sequence[dict[str, float]]) -> None:
    rows = ([name, *(f"{column[name]:.4g}" for column in columns)] for name in columns[0])
    print(table(["", *titles], rows))


if __name__ == "__main__":
    parts = {"default": default, "baselines": baselines, "bearings": on_bearings, "cost": training_cost}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="|".join(parts))
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.data)
