"""Prints the tables of docs/results.md, or those that are named.

Results are kept, so a stopped run goes on. Delete their folder to measure again. To weigh a change of
settings, ask for `choosing`, with a `--work` folder for each side.
"""

import argparse
from pathlib import Path

from benchmarks.life.tables import PUBLISHED, Measuring, choosing
from benchmarks.markdown import table
from stepwatch_training.recipe import load_recipe

tables = {experiment.__name__: experiment for experiment in (*PUBLISHED, choosing)}
parser = argparse.ArgumentParser("python -m benchmarks.life", description=__doc__)
parser.add_argument("names", nargs="*", metavar="TABLE", help=", ".join(tables))
parser.add_argument("--data", type=Path, default=Path("../shared/data"))
parser.add_argument("--work", type=Path, default=Path("build/life"))
parser.add_argument("--recipe", help="for the tables of folds and draws; give it a --work folder of its own")
arguments = parser.parse_args()
if unknown := set(arguments.names) - set(tables):
    parser.error(f"there is no table {unknown.pop()}. Choose from {', '.join(tables)}.")
results = Measuring(arguments.data, arguments.work, load_recipe("wear", arguments.recipe))
for experiment in [tables[name] for name in arguments.names] or PUBLISHED:
    header, *rows = experiment(results)
    print(table(header, rows), flush=True)
