import math
from dataclasses import replace

import numpy as np
import pytest

from stepwatch import Monitor
from stepwatch.model.folder import Model
from stepwatch.recordings.recording import part
from stepwatch.scoring.playback import play
from stepwatch_training.encoder import diagnostics
from stepwatch_training.encoder.diagnostics import Trail
from stepwatch_training.wear.evaluation import evaluate

LENGTHS = (60, 90, 120, 150, 180, 210)
RAMP = np.linspace(0, 1, 300)


def trail_of(theta):
    return Trail(np.column_stack([np.cos(theta), np.sin(theta)]), theta, np.ones(len(theta)))


def test_progression_and_deviation_split_a_path_along_and_across_its_chord():
    z = np.array([[1.0, 1], [2, 4], [0, 1], [5, 1]])
    assert diagnostics.progression_score(z) == pytest.approx([0.2, 0.4, 0, 1])
    assert diagnostics.line_deviation(z) == pytest.approx([0, 3, 0, 0])


def test_monotonicity_counts_the_steps_that_rise():
    assert diagnostics.monotonicity([np.array([0.0, 1, 1, 0, 2])]) == 0.5


def test_one_run_of_another_shape_spoils_trendability_and_another_length_does_not():
    assert diagnostics.trendability([RAMP, 5 * RAMP[::2]]) == pytest.approx(1, abs=1e-3)
    assert diagnostics.trendability([RAMP, RAMP, (RAMP - 0.5) ** 2]) == pytest.approx(0, abs=1e-2)


def test_prognosability_falls_as_the_ends_spread():
    assert diagnostics.prognosability([RAMP, RAMP**2]) == 1
    assert diagnostics.prognosability([RAMP, 3 * RAMP]) == pytest.approx(math.exp(-1 / 2))


def test_a_clock_is_no_distance_from_the_share_done_unless_it_runs_backwards():
    assert diagnostics.stage_distances([7 * RAMP]) == pytest.approx([0, 0, 0], abs=0.05)
    assert diagnostics.stage_distances([-RAMP]) == pytest.approx([1, 0, 1], abs=0.1)


def test_an_angle_that_knows_what_remains_beats_age_and_one_that_counts_steps_does_not():
    knowing = [trail_of(-np.arange(length)[::-1] / 100) for length in LENGTHS]
    by_age, by_angle, _ = diagnostics.predictive_gain(knowing, 50)
    assert by_angle < by_age / 5
    by_age, by_angle, _ = diagnostics.predictive_gain([trail_of(np.arange(n) / 128) for n in LENGTHS], 50)
    assert by_angle == pytest.approx(by_age)


def test_partial_correlation_sees_only_what_the_share_done_does_not_explain():
    knowing = [trail_of(-np.arange(length)[::-1] / 100) for length in LENGTHS]
    assert diagnostics.partial_correlation(knowing) == pytest.approx(-1)
    assert diagnostics.partial_correlation([trail_of(np.linspace(0, 1, n)) for n in LENGTHS]) == 0


def test_runs_that_end_in_two_places_fall_into_those_two_clusters():
    trails = [trail_of(RAMP * end) for end in (1, 1.01, 1.02, 2, 2.01)]
    labels, silhouette = diagnostics.terminal_clusters(trails)
    assert (labels == labels[0]).tolist() == [True, True, True, False, False]
    assert silhouette > 0.95


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("runs", [2, 5])
def test_a_collapsed_latent_gives_numbers_and_no_warning(runs):
    figures = diagnostics.diagnostic_figures([trail_of(np.zeros(3))] * runs, 10, 1)
    assert all(math.isfinite(figure.value) for figure in figures if figure.name != "silhouette")


def test_trails_hold_the_angles_that_the_monitor_gives(wear_model, wear_runs):
    run = wear_runs.runs[0]
    (trail,) = diagnostics.trails_of(Model.load(wear_model), [run, part(run, 0, 2)])
    (readings,) = play(Monitor.load(wear_model), [run])
    assert trail.theta == pytest.approx([reading.theta for reading in readings], abs=1e-4)


def test_evaluate_finds_that_the_angle_knows_more_than_age(wear_model, wear_runs):
    figures = {figure.name: figure for figure in evaluate(Model.load(wear_model), wear_runs, None)}
    assert figures["angle_rmse"].value < figures["angle_rmse"].baseline
    assert figures["prognosability"].value > figures["prognosability"].baseline


def test_a_single_run_is_evaluated_without_measures_that_compare_runs(wear_model, wear_runs):
    figures = evaluate(Model.load(wear_model), replace(wear_runs, runs=wear_runs.runs[:1]), None)
    assert {figure.name for figure in figures} & {"rmse", "trendability"} == {"rmse"}
