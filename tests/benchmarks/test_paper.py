import json

import numpy as np
import pytest

from benchmarks.paper import subsets
from benchmarks.paper.page import PAGE, PUBLISHED_RESULTS, filled
from benchmarks.paper.results import Measuring, Results, Variant
from benchmarks.paper.tables import ON_THE_PAGE, TABLES
from stepwatch_training.wear.evaluation import PAPER_FEWEST_CYCLES, PAPER_MOST_LEFT
from tests.needs import real_data
from tests.training.runs import recording_of, run_of


def test_the_page_has_every_table_as_the_published_results_give_it():
    page = PAGE.read_text("utf-8")
    assert all(f"<!-- table: {table.__name__} -->\n|" in page for table in ON_THE_PAGE)
    results = Results(json.loads(PUBLISHED_RESULTS.read_text()))
    assert filled(page, results) == page
    assert all(len(list(table(results))) > 2 for table in TABLES)


def test_a_second_run_measures_nothing_again_and_other_variants_are_not_mistaken_for_it(tmp_path):
    data, sizes = real_data("cmapss").parent, []

    def size(fitted, _):
        sizes.append(fitted.recipe.network.latent)
        return {"latent": sizes[-1]}

    barely = Variant("ae").but(encoder={"steps": 10})
    for latent in (2, 3, 2):
        result = Measuring(data, tmp_path).of("FD001", barely.but(network={"latent": latent}), size)
        assert result["latent"] == latent
    assert sizes == [2, 3]


def test_the_papers_protocol_keeps_seventy_engines_of_fd001():
    test = subsets.load(real_data("cmapss").parent, "FD001").parts["test"]
    left = test.left[test.steps.starts + test.steps.lengths - 1]
    assert ((test.steps.lengths >= PAPER_FEWEST_CYCLES) & (left <= PAPER_MOST_LEFT)).sum() == 70


@pytest.mark.parametrize("factor", [0.5, 2.5])
def test_noise_is_scaled_while_conditions_and_wear_stay(factor):
    random = np.random.default_rng(0)
    condition = random.integers(2, size=3000) * 10.0
    clean = np.column_stack([condition] * 3 + [20 * condition + np.linspace(0, 8, 3000)])
    noise = np.outer(random.standard_normal(3000), [0, 0, 0, 1])
    (run,) = subsets.with_noise(recording_of([run_of(clean + noise)]), factor).runs
    assert (run.values - clean).std(axis=0) == pytest.approx([0, 0, 0, factor], rel=0.1)
