import numpy as np
import pytest

from stepwatch_training.forecast.blend import fit_blend
from stepwatch_training.forecast.forecaster import fit_forecasters, held_out_from
from stepwatch_training.forecast.rollout import fit_rollout
from stepwatch_training.forecast.series import Series
from stepwatch_training.recipe import changed, load_recipe
from tests.training.forecast.signals import noisy_waves, run_of, waves

LEADS = np.array([1, 6])
QUICK = load_recipe("task", "forecast", "quick")
BARELY = changed(QUICK, {"effort": 0.01})


def test_nothing_after_its_origin_reaches_a_held_out_forecast():
    values, origin = noisy_waves(200), held_out_from(200)
    values[origin - 1 : origin + 1, 0] = np.nan
    other = values.copy()
    other[origin + 1 :] = 3 * other[origin + 1 :][::-1]
    forecasts = [
        [model(series, np.array([origin])) for model in fit_forecasters(series, LEADS, BARELY, seed=0)]
        for series in (Series((run_of(values),)), Series((run_of(other),)))
    ]
    (judged, final), (other_judged, other_final) = forecasts
    assert judged.tolist() == other_judged.tolist()
    assert final.tolist() != other_final.tolist()


def test_a_roll_out_follows_a_cycle_between_its_hops_too():
    series, leads = Series((run_of(noisy_waves(300)),)), np.arange(1, 21)
    rollout = fit_rollout(series, 20, changed(QUICK, {"effort": 0.4}), seed=0)
    assert rollout.dynamics.hop == 2
    error = rollout(series.steps, np.array([299]), leads)[0] - waves(299 + leads)
    assert (np.abs(error).mean(axis=0) < 0.3 * series.spread).all()


@pytest.mark.parametrize("recipe", ["ae", "softclt", "wear"])
def test_other_recipes_forecast_in_the_channels_own_units(recipe):
    series = Series((run_of(noisy_waves(100)), run_of(noisy_waves(2))))
    rollout = fit_rollout(series, 6, changed(load_recipe("task", recipe, "forecast"), {"effort": 0.01}), 0)
    error = rollout(series.steps, np.array([50]), LEADS)[0] - waves(50 + LEADS)
    assert (np.abs(error) < 4 * series.spread).all()


def test_a_channel_that_training_never_saw_vary_keeps_its_last_value():
    values = np.column_stack([noisy_waves(200), np.full(200, 7.0), np.full(200, np.nan)])
    values[150:, 2:] = 40, 50
    series = Series((run_of(values),))
    judged, _ = fit_forecasters(series, LEADS, BARELY, seed=0)
    assert judged(series, np.array([160]))[0, :, 2:].tolist() == [[40, 50], [40, 50]]


def test_a_roll_out_is_followed_only_in_the_channel_where_it_was_right():
    drifting = np.random.default_rng(0).normal(0, 1, 3000).cumsum()
    series = Series((run_of(np.column_stack([waves(np.arange(3000))[:, 0], drifting])),))

    def rollout(steps, origins, leads):
        return steps.values[origins[:, None] + leads] * np.float32([1, 0]) + np.float32([0, 500])

    origins = series.origins(6)
    forecast = fit_blend(rollout, series, origins, LEADS)(rollout, series, origins)
    assert forecast[..., 0] == pytest.approx(series.after(origins, LEADS)[..., 0], abs=0.5)
    assert forecast[:, 1, 1] == pytest.approx(drifting[origins], abs=1e-3)


def test_a_roll_out_that_is_lost_on_new_ground_cannot_drag_the_forecast_back():
    values = np.random.default_rng(0).normal(0, 1, 400) + 1000 * (np.arange(400) >= 300)
    series = Series((run_of(values),))

    def rollout(steps, origins, leads):
        return np.zeros((len(origins), len(leads), 1), np.float32)

    blend = fit_blend(rollout, series, series.first(300).origins(6), LEADS)
    assert blend(rollout, series, np.array([350])) == pytest.approx(1000, abs=10)
