import numpy as np
import pytest

from stepwatch_training.encoder.phases import phase_starts


@pytest.mark.parametrize("starts", [[0, 0.2, 0.7], [0, 0.16, 0.4, 0.6, 0.84]])
def test_phases_begin_where_the_latent_turns_and_their_number_follows(starts):
    random = np.random.default_rng(0)
    share = random.random(5000)
    directions = np.eye(8)[np.searchsorted(starts, share) - 1]
    z = directions * random.uniform(1, 5, (5000, 1)) + random.normal(0, 0.1, (5000, 8))
    assert phase_starts(z, share, range(3, 7)) == starts
