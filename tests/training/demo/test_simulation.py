import numpy as np
import pytest

from stepwatch_training.demo.pumps import pump_fleet
from stepwatch_training.demo.simulation import HOME_DEGREES, arm_episodes, engine_fleet


@pytest.mark.parametrize("simulate", [engine_fleet, arm_episodes, pump_fleet])
def test_a_seed_repeats_its_runs_and_another_seed_shares_none(simulate):
    def firsts(count, seed):
        return [run.values[0].tobytes() for run in simulate(count, seed).runs]

    assert firsts(3, seed=1) == firsts(5, seed=1)[:3]
    assert not set(firsts(5, seed=0)) & set(firsts(5, seed=1))


def test_engines_run_at_three_loads_and_fail_in_two_ways():
    fleet = engine_fleet(20, seed=0)
    load, vibration = map(fleet.channels.index, ("load", "vibration"))
    rises = []
    for run in fleet.runs:
        assert run.times.tolist() == list(range(1, len(run.times) + 1))
        assert set((run.values[:, load] / 5).round() * 5) == {30, 65, 100}
        idling = run.values[run.values[:, load] < 50, vibration]
        rises.append(idling[-5:].mean() - idling[:5].mean())
    assert {"bearing" if rise > 0.45 else "compressor" if rise < 0.3 else "?" for rise in rises} == {
        "bearing",
        "compressor",
    }


def test_an_episode_rests_at_home_at_both_ends():
    for run in arm_episodes(10, seed=0).runs:
        assert np.abs(run.values[[0, 5, -5, -1]] - HOME_DEGREES).max() < 4
        assert 7 < run.times[-1] < 14


def test_pumps_rest_at_weekends_and_only_the_one_that_wears_grows_louder():
    fleet = pump_fleet(2, seed=0, wearing=1)
    speed, vibration = map(fleet.channels.index, ("speed", "vibration"))
    rises = []
    for run in fleet.runs:
        running = run.values[:, speed] > 100
        assert (
            running.tolist()
            == np.is_busday(run.times.astype("datetime64[s]").astype("datetime64[D]")).tolist()
        )
        loudness = run.values[running, vibration] / run.values[running, speed]
        rises.append(round(loudness[-24:].mean() / loudness[:240].mean(), 1))
    assert rises == [1, pytest.approx(1.4)]
