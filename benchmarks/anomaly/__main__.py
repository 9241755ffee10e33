"""Prints the tables of the anomaly alarm. It resumes from its folder; delete that to measure again."""

import argparse
from pathlib import Path
from typing import Any

from benchmarks.anomaly import evidence, shipped
from benchmarks.anomaly.protocols import FOLDS, LIVES, lives_in_words, rows_in_words
from benchmarks.markdown import table
from benchmarks.resuming import remembered

DESIGN_FOLDS, OTHER_FOLDS = (0, 2), (1, 3)
WITH_OTHER_EVIDENCE = ("FEMTO bearings", "LDM bearings", "FD001")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--output", type=Path, default=Path("build/anomaly"))
    parser.add_argument("--design", action="store_true", help="only the folds on which settings are chosen")
    parser.add_argument(
        "--evidence", action="store_true", help="compare the latent and the decoder's residual"
    )
    flags = parser.parse_args()
    print(
        _evidence(flags.data, flags.output)
        if flags.evidence
        else _accuracy(flags.data, flags.output, flags.design)
    )


def _accuracy(data: Path, output: Path, design: bool) -> str:
    rows, model = [], output / "model"
    for name in LIVES:
        folds = {
            fold: remembered(output / f"{name} {fold}.json", shipped.lives, data, name, fold, model)
            for fold in (DESIGN_FOLDS if design else range(FOLDS))
        }
        ours, plain = (_pooled(list(folds.values()), key) for key in ("stepwatch", "three sigma"))
        others = _pooled([folds[fold] for fold in OTHER_FOLDS if fold in folds], "stepwatch")
        cells = *map(lives_in_words, (ours, plain)), f"{lives_in_words(others)} of {len(others)}"
        rows.append([name, str(len(ours)), *cells])
    pump = remembered(output / "SKAB.json", shipped.pump, data, model)
    ours, plain = (pump[key][:: 2 if design else 1] for key in ("stepwatch", "three sigma"))
    cells = *map(rows_in_words, (ours, plain)), "" if design else rows_in_words(ours[1::2])
    rows.append(["SKAB (F1; false alarms)", str(len(ours)), *cells])
    return table(
        ["false; warned; median lead", "runs", "stepwatch", "three sigma", "stepwatch, other half"], rows
    )


def _evidence(data: Path, output: Path) -> str:
    rows = []
    for name in WITH_OTHER_EVIDENCE:
        folds = [
            remembered(output / f"evidence {name} {fold}.json", evidence.lives, data, name, fold)
            for fold in DESIGN_FOLDS
        ]
        rows.append([name, *(lives_in_words(_pooled(folds, key)) for key in evidence.EVIDENCE)])
    pump = remembered(output / "evidence SKAB.json", evidence.pump, data)
    rows.append(["SKAB (F1; false alarms)", *(rows_in_words(pump[key][::2]) for key in evidence.EVIDENCE)])
    return table(["false; warned; median lead", *evidence.EVIDENCE], rows)


def _pooled(folds: list[dict[str, list[Any]]], key: str) -> list[Any]:
    return [each for fold in folds for each in fold[key]]


if __name__ == "__main__":
    main()
