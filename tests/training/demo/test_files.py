import csv

import pytest

from stepwatch.errors import InputError
from stepwatch.recordings import read_recording
from stepwatch_training.demo.files import write_recordings
from stepwatch_training.demo.simulation import TRAINING_SEED, engine_fleet


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_recordings(tmp_path_factory.mktemp("data"))[0].parent


def lengths(recording):
    return {run.unit: len(run.times) for run in recording.runs}


@pytest.mark.parametrize(
    ("seen", "unseen"),
    [("engines", "engines-in-service"), ("arm", "arm-unseen"), ("pumps", "pumps-in-service")],
)
def test_no_unseen_unit_is_in_the_training_file(folder, seen, unseen):
    training, later = (lengths(read_recording(folder / f"{name}.csv")) for name in (seen, unseen))
    assert later
    assert training.keys().isdisjoint(later)


def test_the_truth_is_the_life_that_was_cut_off(folder):
    ages, lives = (
        lengths(read_recording(folder / "engines-in-service.csv")),
        lengths(engine_fleet(80, TRAINING_SEED)),
    )
    truth = csv.DictReader((folder / "engines-truth.csv").read_text().splitlines())
    assert {row["unit"]: int(row["remaining"]) for row in truth} == {
        unit: lives[unit] - age for unit, age in ages.items()
    }


def test_writing_twice_is_no_mistake(folder):
    assert sorted(write_recordings(folder)) == sorted(folder.iterdir())


def test_a_users_own_file_is_not_overwritten(tmp_path):
    (tmp_path / "arm.csv").write_text("mine")
    with pytest.raises(InputError, match="another folder"):
        write_recordings(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
