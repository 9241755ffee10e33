import numpy as np
import pytest
import torch
from sklearn.metrics import adjusted_rand_score

from stepwatch.recordings import read_recording
from stepwatch_training.data.steps import Steps
from stepwatch_training.encoder.scaling import MISSING, OUT_OF_RANGE, fit_scaler
from tests.needs import real_data
from tests.training.runs import run_of, wearing


def scaled(runs):
    steps = Steps(runs)
    scaler = fit_scaler(steps, "per_mode", True, np.random.default_rng(0))
    values, mode, fault = scaler(torch.from_numpy(steps.values)[:, None])
    return scaler, values[:, 0].numpy(), mode.numpy(), fault.numpy()


@pytest.mark.parametrize(("subset", "modes"), [("FD001", 1), ("FD002", 6), ("FD003", 1), ("FD004", 6)])
def test_the_conditions_of_real_engines_are_found_with_their_number(subset, modes):
    runs = read_recording(real_data(f"cmapss/train_{subset}.txt.gz")).runs
    scaler, _, mode, _ = scaled(runs)
    assert scaler.modes == modes
    assert adjusted_rand_score(Steps(runs).values[:, 0].round(), mode) >= 0.99


def test_a_load_that_varies_smoothly_is_not_cut_into_modes():
    random = np.random.default_rng(0)
    runs = [run_of(run.values + 40 * random.random((len(run.values), 1))) for run in wearing(20, 100)]
    assert scaled(runs)[0].modes == 1


def test_sudden_damage_is_wear_and_not_a_mode():
    runs = wearing(20, 100, wear=0)
    for run in runs:
        run.values[-15:] += 30
    assert scaled(runs)[0].modes == 1


def test_each_channel_is_standardised_within_its_mode():
    random, runs = np.random.default_rng(0), wearing(20, 100)
    runs = [run_of(run.values * random.choice([1, 2, 3], (len(run.values), 1))) for run in runs]
    scaler, values, mode, _ = scaled(runs)
    assert scaler.modes == 3
    for index in range(3):
        assert values[mode == index].std(axis=0) == pytest.approx(1, abs=0.01)


def test_glitches_in_training_data_do_not_set_the_scale():
    runs = wearing(20, 100)
    for run in runs:
        run.values[7::30, 0], run.values[9, 1] = -9999, np.nan
    _, values, _, fault = scaled(runs)
    assert (fault[7, 0], fault[9, 1], fault[8].max()) == (OUT_OF_RANGE, MISSING, 0)
    assert values[:, 0].std() == pytest.approx(1, abs=0.05)


def test_a_heavy_tail_is_tamed_and_its_neighbours_stay_straight():
    runs = wearing(20, 100)
    for run in runs:
        run.values[:, 0] = np.exp(12 * np.linspace(0, 1, len(run.values)) ** 4) + run.values[:, 3]
    _, values, _, fault = scaled(runs)
    assert not fault.any()
    assert np.abs(values[:, 0]).max() < 5
    assert np.corrcoef(values[:, 1], Steps(runs).values[:, 1])[0, 1] > 0.9999
