"""Fills in the tables of the results page. Each follows a comment that names it."""

import re
from pathlib import Path

from benchmarks.markdown import table
from benchmarks.paper.results import Results
from benchmarks.paper.tables import ON_THE_PAGE

PAGE = Path(__file__).parents[2] / "docs" / "results-paper.md"
PUBLISHED_RESULTS = Path(__file__).with_name("results.json")


def filled(page: str, results: Results) -> str:
    for experiment in ON_THE_PAGE:
        header, *rows = experiment(results)
        marker = f"<!-- table: {experiment.__name__} -->\n"
        page = re.sub(rf"{marker}(\|.*\n)*", marker + table(header, rows), page)
    return page
