import numpy as np

from stepwatch_training.data.fingerprints import fingerprint
from tests.training.runs import run_of


def test_a_fingerprint_is_the_same_in_every_release():
    assert fingerprint(run_of([[0, 1.5], [np.nan, 2]])) == "495c325487f0"


def test_how_zeros_and_gaps_were_written_does_not_matter():
    other = run_of([[-0.0, 1.5], [np.nan, np.nan], [-np.nan, 2]], "renamed", times=np.array([5.0, 7.0, 9.0]))
    assert fingerprint(other) == fingerprint(run_of([[0, 1.5], [np.nan, 2]]))


def test_episodes_that_wait_in_the_same_pose_differ():
    waiting = [[0, 1]] * 500
    assert fingerprint(run_of([*waiting, [1, 1], *waiting])) != fingerprint(
        run_of([*waiting, [2, 1], *waiting])
    )
