"""Forecasts the mouse recording of Vinograd et al. (2024), and prints the curves behind docs/forecast.md.

Each encoder's result is kept in a file, so a run that was stopped carries on where it was.
"""

import csv
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np
import typer
from sklearn.decomposition import PCA
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from benchmarks.markdown import table
from benchmarks.resuming import remembered
from stepwatch.arrays import Doubles, Floats, Integers
from stepwatch.recordings import Run
from stepwatch_training.encoder.phases import BINS, phase_starts
from stepwatch_training.forecast.forecaster import fit_forecasters, held_out_from
from stepwatch_training.forecast.series import Series
from stepwatch_training.forecast.skill import r_squared, squared_errors
from stepwatch_training.recipe import Recipe, load_recipe

RATE_HZ = 10
AHEAD_SECONDS = np.arange(1, 16)
LEADS = RATE_HZ * AHEAD_SECONDS
SEEDS = (0, 1, 2)
ENCODERS = {"forecast": "STEP", "ae": "`ae`", "softclt": "`softclt`"}
PUBLISHED = {"step_w10": "STEP", "sing_gp": "SING-GP", "vdp_gp": "VDP-GP", "base_ae": "autoencoder"}
RIDGE_COMPONENTS = 8
PHASE_COUNTS = range(3, 7)
IN_SAMPLE, HELD_OUT = "In sample", "Last 30% held out"

Forecast = Callable[[Integers], Floats | Doubles]  # from origins, shaped (origins, leads, channels)


def main(
    data: Annotated[Path, typer.Option(help="The folder that holds vinograd/.")] = Path("../shared/data"),
    results: Annotated[Path, typer.Option(help="Where finished work is kept.")] = Path("build/forecast"),
) -> None:
    folder = data / "vinograd"
    values = np.load(folder / "neural_zscored.npz")["norm_neural"].astype(np.float32)
    rows = np.arange(len(values))
    series = Series((Run("mouse", rows / RATE_HZ, values, rows),))
    trials = {
        label: [
            remembered(results / f"{name}-{seed}.json", trial_of, series, recipe_of(name), seed)
            for seed in SEEDS
        ]
        for name, label in ENCODERS.items()
    }

    for protocol, learned in ((IN_SAMPLE, len(series)), (HELD_OUT, held_out_from(len(series)))):
        curves = {
            f"{label}, {way}": [trial[protocol][way] for trial in found]
            for way in ("roll-out", "blended")
            for label, found in trials.items()
        }
        for label, forecast in baselines(series, series.first(learned)).items():
            curves[label] = [score(forecast, series, protocol)]
        if protocol == IN_SAMPLE:
            published = read_table(folder / "published_r2.csv")
            curves |= {f"published {name}": [published[column]] for column, name in PUBLISHED.items()}
        print_curves(f"{protocol}: R², mean of {len(SEEDS)} seeds", curves)

    changes = {
        f"{label}, seed {seed}": trial["phase changes"]
        for label, found in trials.items()
        for seed, trial in zip(SEEDS, found, strict=True)
    }
    changes["no encoder"] = phase_changes(values, series)
    print_phases(changes, read_table(folder / "intruder_entrances.csv"), len(series) / RATE_HZ / BINS)


def recipe_of(name: str) -> Recipe:
    """The losses of that name, on the network and the schedule that `forecast` uses."""
    return msgspec.structs.replace(load_recipe("task", "forecast"), losses=load_recipe("task", name).losses)


def trial_of(series: Series, recipe: Recipe, seed: int) -> dict[str, Any]:
    judged, final = fit_forecasters(series, LEADS, recipe, seed)
    trial: dict[str, Any] = {
        protocol: {
            "roll-out": score(partial(model.rollout, series.steps, leads=LEADS), series, protocol),
            "blended": score(partial(model, series), series, protocol),
        }
        for protocol, model in ((IN_SAMPLE, final), (HELD_OUT, judged))
    }
    z = final.rollout.encoder.encode(series.steps).z.numpy()
    return trial | {"phase changes": phase_changes(z, series)}


def score(forecast: Forecast, series: Series, protocol: str) -> list[float]:
    """R² at each lead, from every step of the protocol that has 15 s of recording after it."""
    origins = series.origins(LEADS[-1], 0 if protocol == IN_SAMPLE else held_out_from(len(series)))
    errors = squared_errors(forecast(origins), series, origins, LEADS)
    curve: list[float] = r_squared(errors, series, origins, LEADS).tolist()
    return curve


def baselines(series: Series, known: Series) -> dict[str, Forecast]:
    """Forecasts without an encoder, fitted to `known` separately for each lead."""
    values, origins = series.measured, known.origins(LEADS[-1])
    now, then, mean = values[origins], known.after(origins, LEADS), known.measured.mean(axis=0)
    ridge = make_pipeline(PCA(RIDGE_COMPONENTS, svd_solver="full"), Ridge())
    ridge.fit(now, then.reshape(len(now), -1))
    damping = np.einsum("oc,olc->l", now - mean, then - mean) / np.square(now - mean).sum()
    return {
        "last value": lambda at: values[at, None],
        "last value, shrunk to the mean": lambda at: mean + damping[:, None] * (values[at, None] - mean),
        "ridge": lambda at: ridge.predict(values[at]).reshape(len(at), len(LEADS), -1),
    }


def phase_changes(z: Floats, series: Series) -> list[float]:
    """In seconds, found as `train` finds the phases of a task."""
    starts = phase_starts(z, series.steps.share, PHASE_COUNTS)
    return [start * (len(series) - 1) / RATE_HZ for start in starts[1:]]


def read_table(path: Path) -> dict[str, list[float]]:
    header, *rows = csv.reader(path.read_text().splitlines())
    return dict(zip(header, np.array(rows, float).T.tolist(), strict=True))


def print_curves(title: str, curves: dict[str, list[list[float]]]) -> None:
    """± is the largest standard deviation between seeds at any lead."""
    rows = [
        [
            label,
            *(f"{value:.2f}" for value in np.mean(seeds, axis=0)),
            f"{np.std(seeds, axis=0, ddof=1).max():.2f}" if len(seeds) > 1 else "",
        ]
        for label, seeds in curves.items()
    ]
    print(title, table(["seconds ahead", *map(str, AHEAD_SECONDS), "±"], rows), sep="\n\n")


def print_phases(changes: dict[str, list[float]], entrances: dict[str, list[float]], slack: float) -> None:
    """A change counts for an entrance if it lies within `slack` seconds of it, the grain of the phases."""
    spans = list(zip(entrances["start_s"], entrances["end_s"], strict=True))
    rows = [
        [
            label,
            ", ".join(f"{time:.0f}" for time in times),
            *("yes" if any(a - slack <= time <= b + slack for time in times) else "no" for a, b in spans),
        ]
        for label, times in changes.items()
    ]
    header = ["encoder", "phases change at (s)", *(f"entrance at {a:.0f} to {b:.0f} s" for a, b in spans)]
    print(f"Phases, to within {slack:.1f} s", table(header, rows), sep="\n\n")


if __name__ == "__main__":
    typer.run(main)
