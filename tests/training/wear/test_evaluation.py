import gzip
from dataclasses import replace
from math import exp

import numpy as np
import pytest
from msgspec import structs

from stepwatch import InputError, Monitor
from stepwatch.model.folder import Model, read_manifest
from stepwatch.recordings.recording import part
from stepwatch.scoring.playback import play
from stepwatch_training.wear.evaluation import evaluate
from stepwatch_training.wear.lives import age_alone
from stepwatch_training.wear.truth import read_truth


def test_both_protocols_score_the_monitors_last_reading(wear_model, wear_runs, tmp_path):
    cycles, left = [83, 84, 100, 100], [40, 125, 126, 20]  # the paper's keeps the second and the last
    runs = tuple(part(run, 0, count) for run, count in zip(wear_runs.runs, cycles, strict=False))
    (tmp_path / "truth").write_text("\n".join(map(str, left)))
    model = Model.load(wear_model)
    figures = evaluate(model, replace(wear_runs, runs=runs, source="cmapss"), tmp_path / "truth")
    values = {figure.name: figure.value for figure in figures}
    said = np.array([readings[-1].remaining for readings in play(Monitor(model), runs)])
    errors = said - np.minimum(left, model.manifest.horizon)
    assert {name for name in values if "width" in name} == {"interval_width", "mid_life_interval_width"}
    assert values["rmse"] == pytest.approx(np.mean(errors**2) ** 0.5)
    assert values["rmse_paper"] == pytest.approx(np.mean(errors[[1, 3]] ** 2) ** 0.5)
    assert values["nasa_score"] == pytest.approx(sum(exp(e / 10 if e > 0 else -e / 13) - 1 for e in errors))


def test_age_alone_counts_only_the_units_that_got_so_far(wear_model):
    manifest = structs.replace(read_manifest(wear_model), run_lengths=(100, 200), horizon=125)
    assert age_alone(np.array([150.0, 500.0]), manifest) == pytest.approx([25, 0])


@pytest.mark.parametrize(
    "content",
    [
        b"12 \n7 \n\n",
        gzip.compress(b"12\r\n7"),
        b"\xef\xbb\xbfunit;left\nb;7\na;12",
        "RUL\n12\n7".encode("utf-16"),
    ],
)
def test_truth_is_read_in_order_or_by_unit(wear_model, tmp_path, content):
    (tmp_path / "truth").write_bytes(content)
    assert read_truth(tmp_path / "truth", ["a", "b"], read_manifest(wear_model)) == {"a": 12, "b": 7}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("12", "1 value for 2 units"),
        ("12h\n7h", "time is a count"),
        ("12\n-7", "no remaining life"),
        ("a,12\nc,7", "no line for 'b'"),
    ],
)
def test_truth_that_does_not_fit_is_refused(wear_model, tmp_path, content, cause):
    (tmp_path / "truth").write_text(content)
    with pytest.raises(InputError, match=cause):
        read_truth(tmp_path / "truth", ["a", "b"], read_manifest(wear_model))


def test_truth_on_a_seconds_clock_takes_durations_and_refuses_bare_hours(hourly_model, tmp_path):
    truth, manifest = tmp_path / "truth", read_manifest(hourly_model)
    truth.write_text("289h\n0\n7200\n60")
    assert read_truth(truth, "abcd", manifest) == {"a": 289 * 3600, "b": 0, "c": 7200, "d": 60}
    truth.write_text("289\n109")
    with pytest.raises(InputError, match=r"only 289 s, less than one step of 60 min.*289h"):
        read_truth(truth, "ab", manifest)


@pytest.mark.parametrize(
    ("unit", "saved_as", "named"),
    [("Süd 1", "cp1252", None), ("Шлюз", "cp1251", "cp1251"), ("Шлюз", "utf-8", "cp1251")],
)
def test_truth_is_decoded_as_a_recording_is(wear_model, tmp_path, unit, saved_as, named):
    (tmp_path / "truth").write_text(f"Pumpe;Rest\n{unit};289", saved_as)
    assert read_truth(tmp_path / "truth", [unit], read_manifest(wear_model), named) == {unit: 289}
