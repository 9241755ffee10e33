"""`stepwatch review`, on simulated episodes of which some went wrong."""

import csv
import sys
from dataclasses import replace

import pytest

from stepwatch.cli import main
from stepwatch.model.folder import Model
from stepwatch.recordings.recording import part
from stepwatch_training.review import findings
from stepwatch_training.task import trials

HOSTILE = "=<b>x"


@pytest.fixture
def stepwatch(monkeypatch, capsys, tmp_path, task_runs):
    first, second, third, fourth = task_runs.runs
    runs = [
        first,
        replace(trials.jolted(second, 0.5, 2, 400), unit=HOSTILE),
        replace(trials.abandoned(third, retrace=True), unit="given-up"),
        replace(part(fourth, 0, len(fourth.times) // 2), unit="cut-short"),
        replace(trials.stopped(first, 0.45), unit="stopped"),
        fourth,
    ]
    with (tmp_path / "runs.csv").open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["unit", "time", *task_runs.channels])
        rows.writerows([r.unit, t, *v] for r in runs for t, v in zip(r.times, r.values, strict=True))
    monkeypatch.chdir(tmp_path)

    def run(model, *flags):
        monkeypatch.setattr(sys, "argv", ["stepwatch", "review", str(model), "runs.csv", *flags])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_the_worst_come_first_each_with_its_reason_and_its_motion(stepwatch, arm_model, task_runs):
    rows = list(csv.DictReader(stepwatch(arm_model)[1].splitlines()))
    assert list(rows[0]) == ["unit", "run", "anomaly", "anomalous", "completed", "start", "end", "reason"]
    assert (rows[0]["unit"], rows[0]["anomalous"]) == (f"'{HOSTILE}", "true")
    assert rows[0]["reason"].startswith("elbow_flex.pos up in phase-")
    reasons = {row["unit"]: row["reason"] for row in rows}
    assert "given up" in reasons["given-up"]
    assert reasons["cut-short"].startswith("ends ")
    assert "stalled at" in reasons["stopped"] or "held up" in reasons["stopped"]
    assert {(r["anomalous"], r["completed"], r["reason"]) for r in rows[-2:]} == {("false", "true", "")}
    good = next(row for row in rows if row["unit"] == "episode-01")
    assert 0.3 < float(good["start"]) < 1.2
    assert 0.3 < task_runs.runs[0].times[-1] - float(good["end"]) < 1.2


def test_an_odd_length_moves_a_run_up_the_ranking_but_makes_no_suspect(arm_model, task_runs, monkeypatch):
    judged = findings._finding
    monkeypatch.setattr(findings, "_finding", lambda *given: replace(judged(*given), anomaly=0.5))
    run = task_runs.runs[0]
    slower = replace(trials.evenly_slower(trials.evenly_slower(run)), unit="slower")
    first, second = findings.findings(Model.load(arm_model), [run, slower], sensitivity=0.5)
    assert (first.unit, first.suspect, first.reason[:4]) == ("slower", False, "took")
    assert first.length_ratio > 1.5 > second.length_ratio


def test_the_page_draws_each_suspect_and_keeps_names_as_text(stepwatch, arm_model, tmp_path):
    status, printed, _ = stepwatch(arm_model, "-o", "review.html")
    page = (tmp_path / "review.html").read_text()
    assert (status, page.count("<h2>"), page.count('class="band"')) == (0, 5, 12)
    assert HOSTILE not in page
    assert f"--exclude '{HOSTILE},cut-short,given-up,stopped'" in printed


@pytest.mark.parametrize(
    ("model", "advice"), [("wear_model", "Use `score`"), ("task_model", "Train it again")]
)
def test_a_model_that_cannot_judge_runs_is_refused(stepwatch, request, model, advice):
    status, _, refusal = stepwatch(request.getfixturevalue(model))
    assert status == 2
    assert advice in refusal


def test_the_recording_is_not_written_over(stepwatch, arm_model):
    assert "in use" in stepwatch(arm_model, "-o", "runs.csv")[2]
