import numpy as np
import pytest

from stepwatch_training.data.episodes import Episode, bystanders, deadband, episodes_of, trim
from stepwatch_training.data.steps import resampled
from stepwatch_training.demo.simulation import arm_episodes
from stepwatch_training.task.alignment import align
from stepwatch_training.task.notices import notices
from tests.training.runs import run_of

OUT_AND_BACK = np.r_[np.zeros(30), np.linspace(0, 1, 50), np.linspace(1, 0, 50), np.zeros(60)]
FLICKER = 1e-4 * np.random.default_rng(0).integers(2, size=len(OUT_AND_BACK))


def demonstrations(count):
    return episodes_of([resampled(run, 0.1) for run in arm_episodes(count, seed=0).runs])


@pytest.mark.parametrize(
    "other", [FLICKER, 0 * FLICKER, np.nan * FLICKER], ids=["flicker", "constant", "missing"]
)
def test_a_joint_that_does_nothing_does_not_hide_the_idle_ends(other):
    (trimmed,) = trim([run_of(np.column_stack([OUT_AND_BACK, other]))])
    assert (trimmed.rows[0], trimmed.rows[-1]) == (33, 126)


def test_a_run_in_which_nothing_moves_is_kept_whole():
    assert len(trim([run_of(np.ones((20, 2)))])[0].times) == 20


def test_the_deadband_is_wider_than_noise_and_narrower_than_motion():
    noisy = OUT_AND_BACK + np.random.default_rng(0).normal(0, 0.01, (10, len(OUT_AND_BACK)))
    band = deadband([np.column_stack([joint, FLICKER]) for joint in noisy])
    assert 0.04 < band[0] < 0.1
    assert band[1] > FLICKER.max()


def test_a_joint_that_holds_another_pose_in_each_episode_is_a_bystander():
    paths = [np.column_stack([OUT_AND_BACK, pose + FLICKER]) for pose in range(5)]
    assert bystanders([Episode("", path, 33, 126) for path in paths]).tolist() == [False, True]


def test_the_same_moment_gets_the_same_place_whenever_it_happens():
    peaks, shares = (0.4, 0.5, 0.6), np.linspace(0, 1, 100)
    paths = [np.interp(shares, [0, peak, 1], [0, 1, 0])[:, None] for peak in peaks]
    places = align([Episode("", path, 0, 99) for path in paths]).places
    assert [place[round(99 * peak)] for place, peak in zip(places, peaks, strict=True)] == pytest.approx(
        [0.5] * 3, abs=0.03
    )


def test_good_demonstrations_get_no_notice():
    assert notices(demonstrations(24)) == ()


def test_an_episode_of_something_else_is_named():
    episodes = demonstrations(24)
    odd = episodes[5]
    episodes[5] = Episode("odd one", odd.values[::-1], odd.first, odd.last)
    (notice,) = notices(episodes)
    assert "'odd one' (unlike the rest)" in notice
    assert "episode-" not in notice


def test_recordings_that_share_no_course_are_said_to_disagree():
    walks = np.random.default_rng(0).normal(size=(20, 100, 6)).cumsum(axis=1)
    assert "disagree" in notices([Episode(str(i), walk, 0, 99) for i, walk in enumerate(walks)])[0]
