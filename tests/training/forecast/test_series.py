import numpy as np
import pytest

from stepwatch_training.forecast.series import Series, on_the_grid
from stepwatch_training.forecast.skill import r_squared, squared_errors
from tests.training.forecast.signals import run_of


def test_a_gap_holds_the_last_value_and_never_shows_the_next():
    series = Series(tuple(on_the_grid(run_of([1, 2, 9, np.inf], times=[0, 1.1, 3.9, 5]), 1)))
    assert series.steps.values.ravel().tolist() == [1, 2, 2, 2, 9, 9]
    assert np.isnan(series.measured.ravel()).tolist() == [False, False, True, True, False, True]


def test_a_value_is_not_held_into_the_next_run():
    assert np.isnan(Series((run_of([1, 2]), run_of([np.nan, 3]))).steps.values[2, 0])


def test_a_long_silence_cuts_a_run_and_only_its_end_is_finished():
    pieces = on_the_grid(run_of([1, 2, 3, 4], times=[0, 1, 1e9, 1e9 + 1]), 1)
    assert [(len(piece.times), piece.finished) for piece in pieces] == [(2, False), (2, True)]


def test_no_forecast_is_judged_across_the_end_of_a_run():
    series = Series((run_of(range(4)), run_of(range(5))))
    assert series.origins(2).tolist() == [0, 1, 4, 5, 6]
    assert series.first(7).origins(2, start=1).tolist() == [1, 4]


def test_r_squared_is_about_the_mean_of_the_whole_series_and_ignores_units_and_gaps():
    values = np.array([[-2, -2000], [0, 0], [np.nan, np.nan], [2, 2000]])
    series, origins, leads = Series((run_of(values),)), np.array([1, 2]), np.array([1])
    errors = squared_errors(np.array([1.0, 2000.0]), series, origins, leads)
    assert errors.tolist() == [[1, 0]]
    assert r_squared(errors, series, origins, leads) == pytest.approx([1 - 1 / 8])


def test_rows_that_share_a_step_give_the_last_measured_value_of_each_channel():
    run = run_of([[1, np.nan], [np.nan, 2], [3, 4], [5, np.nan]], times=[0, 0, 0.9, 1])
    (piece,) = on_the_grid(run, 1)
    assert piece.values.tolist() == [[1, 2], [5, 4]]
