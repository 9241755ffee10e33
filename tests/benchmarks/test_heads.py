import numpy as np
import pytest

from benchmarks.paper.heads import HISTORY_STEPS, Histories, fit_head, histories
from stepwatch_training.data.steps import Steps
from tests.training.runs import run_of


def noisy(count, seed):
    """Only the mean over a history tells what is left, and on a scale far from 1."""
    random = np.random.default_rng(seed)
    left = random.random(count, np.float32)
    noise = random.standard_normal((count, HISTORY_STEPS, 1), np.float32)
    return Histories(500 + 40 * left[:, None, None] + 10 * noise, left)


def error(predict, unseen):
    return np.sqrt(np.mean((predict(unseen.features) - unseen.left) ** 2))


def test_a_history_knows_neither_the_future_nor_the_run_before():
    steps = Steps([run_of(np.zeros((100, 1)))] * 2)
    z = np.random.default_rng(0).standard_normal((200, 2), np.float32)
    other = z.copy()
    other[:100], other[131:] = 9, -9
    first, second = (histories({"z": it}, ["z", "score"], steps, np.array([130])) for it in (z, other))
    assert first.shape == (1, HISTORY_STEPS, 3)
    assert (first == second).all()
    assert (first[0, -1, :2] == z[130]).all()


@pytest.mark.parametrize("head", ["linear", "forest", "transformer"])
def test_each_head_draws_on_the_whole_history(head):
    assert error(fit_head(head, noisy(2000, 0), noisy(200, 1)), noisy(200, 2)) < 0.08  # one step gives 0.19


def test_the_transformers_epoch_is_the_one_that_suits_the_validation_engines():
    training, validation = noisy(640, 0), noisy(200, 1)
    contrary = Histories(validation.features, np.full(200, 0.5, np.float32))
    assert error(fit_head("transformer", training, contrary), contrary) < error(
        fit_head("transformer", training, validation), contrary
    )
