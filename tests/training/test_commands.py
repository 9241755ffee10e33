"""`train`, `export`, `inspect` and `evaluate`, as a user runs them."""

import json
import shutil
import sys
from pathlib import Path

import pytest
import torch

from stepwatch import Monitor
from stepwatch.cli import main
from stepwatch.model.folder import read_manifest
from stepwatch.scoring.playback import play
from stepwatch_training import pipeline
from stepwatch_training.demo.simulation import engine_fleet
from stepwatch_training.kinds import KINDS
from tests.recordings.data_sets import write_data_set
from tests.training.runs import recording_of, run_of


@pytest.fixture
def stepwatch(monkeypatch, capsys, tmp_path):
    """Runs a command in this process, which spares importing torch each time. Gives status and output."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["stepwatch", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return run


@pytest.fixture
def table(tmp_path):
    fleet = engine_fleet(10, seed=2)
    lines = [",".join(["engine", "cycle", *fleet.channels])]
    for run in fleet.runs:
        lines += [f"{run.unit},{i + 1},{','.join(map(str, row))}" for i, row in enumerate(run.values)]
    (tmp_path / "fleet.csv").write_text("\n".join(lines))
    (tmp_path / "brief.yaml").write_text("effort: 0.01")
    return "fleet.csv"


def train(stepwatch, table, *flags):
    return stepwatch("train", table, "--unit", "engine", "--time", "cycle", "--recipe", "brief.yaml", *flags)


def test_train_says_what_it_chose_and_writes_a_whole_folder(stepwatch, table, tmp_path, caplog):
    status, output = train(stepwatch, table, "-o", "model", "--horizon", 100, "--exclude", "engine-01")
    assert (status, "age alone" in output) == (0, True)
    assert "kind wear, clock counter, period 1 cycle, window 10 steps, horizon 100 cycles" in caplog.text
    assert "Every run is taken to end in failure (9 in all)" in caplog.text
    assert "Training on 9 runs." in caplog.text
    files = ["checkpoint.pt", "encoder.onnx", "manifest.json", "report.html", "tracker.onnx"]
    assert sorted(path.name for path in (tmp_path / "model").iterdir()) == files
    assert torch.load("model/checkpoint.pt", weights_only=True)["format"] == 2

    status, output = stepwatch("evaluate", "model", table, "--only", "engine-01", "--json")
    assert (status, json.loads(output)["runs"], json.loads(output)["figures"][0]["name"]) == (0, 1, "rmse")


@pytest.mark.parametrize("refit", [True, False])
def test_evaluate_warns_of_the_runs_that_the_model_learned_from(stepwatch, table, tmp_path, caplog, refit):
    (tmp_path / "brief.yaml").write_text(f"effort: 0.01\nrefit: {refit}")
    train(stepwatch, table, "-o", "model", "--exclude", "engine-01", "--channels", "fuel_flow,load")
    unseen = {"engine-01", *(() if refit else read_manifest("model").validation.units)}
    seen = [f"motor-{number:02}" for number in range(1, 11) if f"engine-{number:02}" not in unseen]
    (tmp_path / "renamed.csv").write_text((tmp_path / table).read_text().replace("engine-", "motor-"))
    assert json.loads(stepwatch("evaluate", "model", "renamed.csv", "--json")[1])["trained_on"] == seen
    assert f"trained on {9 if refit else 7} of the 10 runs judged" in caplog.text

    caplog.clear()
    rows = (tmp_path / table).read_text().splitlines()
    (tmp_path / "other.csv").write_text(
        "\n".join([rows[0], *(row.replace("-01", "-02", 1) for row in rows if row.startswith("engine-01"))])
    )
    assert stepwatch("evaluate", "model", "other.csv")[0] == 0
    assert "flatter" not in caplog.text


@pytest.mark.parametrize("named", [[3, 1], [5, 4, 3, 2, 1, 0]])
def test_a_model_of_chosen_joints_reads_the_robots_whole_state(stepwatch, table, task_runs, tmp_path, named):
    joints, episodes = task_runs.channels[:6], [run.values[:, :6].tolist() for run in task_runs.runs]
    write_data_set(tmp_path / "set", episodes=episodes, names=joints, fps=30)
    chosen = [joints[at] for at in named]
    stepwatch("train", "set", "-o", "model", "--recipe", "brief.yaml", "--channels", ",".join(chosen))
    monitor, state = Monitor.load("model"), episodes[0][100]
    assert set(monitor.manifest.channels) == set(chosen)
    by_name = monitor.update("by name", dict(zip(joints, state, strict=True)))
    assert monitor.update("whole", {"observation.state": state}).theta == by_name.theta


def test_a_seed_reproduces_a_model(stepwatch, table):
    for folder, seed in (("a", 1), ("b", 1), ("c", 2)):
        train(stepwatch, table, "-o", folder, "--seed", seed)
    assert read_manifest("a") == read_manifest("b")
    assert read_manifest("a").id != read_manifest("c").id


def test_an_interrupted_train_leaves_the_old_model(stepwatch, table, wear_model, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    shutil.copytree(wear_model, "model")
    monkeypatch.setattr(pipeline, "report_html", interrupt)
    assert train(stepwatch, table, "-o", "model")[0] != 0
    assert Monitor.load("model").manifest == read_manifest(wear_model)


@pytest.mark.parametrize(
    ("recipe", "cause"),
    [("network: {latnet: 2}", "latnet"), ("network: {latent: 1}", "latent"), ("[1", "brief.yaml")],
)
def test_a_mistake_in_a_recipe_is_named(stepwatch, table, tmp_path, recipe, cause):
    (tmp_path / "brief.yaml").write_text(recipe)
    status, output = train(stepwatch, table, "-o", "model")
    assert (status, cause in output) == (2, True)


@pytest.mark.parametrize("kind", ["wear", "task"])
def test_a_stored_checkpoint_exports_the_three_files_of_the_same_model(stepwatch, request, tmp_path, kind):
    model, runs = request.getfixturevalue(f"{kind}_model"), request.getfixturevalue(f"{kind}_runs").runs[:1]
    assert stepwatch("export", model / "checkpoint.pt", "-o", "device")[0] == 0
    assert {path.name for path in (tmp_path / "device").iterdir()} == {
        "manifest.json",
        "encoder.onnx",
        "tracker.onnx",
    }
    (stored,), (exported,) = play(Monitor.load(model), runs), play(Monitor.load("device"), runs)
    assert [r.progress for r in exported] == pytest.approx([r.progress for r in stored], abs=1e-4)


def test_export_keeps_edited_names_and_the_checkpoint(stepwatch, wear_model, tmp_path):
    manifest = shutil.copytree(wear_model, tmp_path / "model") / "manifest.json"
    fields = json.loads(manifest.read_text())
    fields["phases"][0]["name"], fields["failure_modes"][0] = "running in", "bearing"
    manifest.write_text(json.dumps(fields))
    for folder in ("device", "model"):
        stepwatch("export", "model/checkpoint.pt", "-o", folder)
        exported = read_manifest(folder)
        assert (exported.phases[0].name, exported.failure_modes[0]) == ("running in", "bearing")
    assert (tmp_path / "model" / "checkpoint.pt").read_bytes() == (wear_model / "checkpoint.pt").read_bytes()


@pytest.mark.parametrize("length", [0, 10, 5000])
def test_a_damaged_checkpoint_is_refused(stepwatch, wear_model, tmp_path, length):
    (tmp_path / "checkpoint.pt").write_bytes((wear_model / "checkpoint.pt").read_bytes()[:length])
    status, output = stepwatch("export", "checkpoint.pt", "-o", "device")
    assert (status, "is damaged" in output, (tmp_path / "device").exists()) == (2, True, False)


def test_inspect_shows_a_message_that_the_monitor_accepts(stepwatch, wear_model):
    message = json.loads(stepwatch("inspect", wear_model)[1].splitlines()[-1])
    assert json.loads(stepwatch("inspect", wear_model, "--json")[1])["sample_message"] == message
    monitor = Monitor.load(wear_model)
    assert [monitor.update("u", message).status for _ in range(10)][-1] == "ok"


def test_inspect_shows_the_default_alarms(stepwatch, hourly_model):
    shown = stepwatch("inspect", hourly_model)[1]
    assert "warning at 2 days left, critical at 24 h left, stale after 3 h" in shown


def test_evaluate_says_what_it_judged_and_what_it_left_out(stepwatch, table, wear_model, tmp_path):
    command = "evaluate", wear_model, table, "--only", "engine-01,engine-02", "--unfinished", "engine-02"
    assert stepwatch(*command)[1].splitlines()[:2] == [
        "Left out 1 run, not finished: 'engine-02'.",
        f"Model {read_manifest(wear_model).id} on 1 run, of 'engine-01':",
    ]
    (tmp_path / "truth").write_text("0\n20")
    for flags, expected in (((), (1, ["engine-02"])), (("--truth", "truth"), (2, []))):
        result = json.loads(stepwatch(*command, *flags, "--json")[1])
        assert (result["runs"], result["left_out"]) == expected


@pytest.mark.parametrize(
    ("kind", "truth", "kept", "why_not"),
    [
        ("wear", None, [0, 1], "not finished"),
        ("wear", Path("truth"), [1, 2], "not the last of the unit"),
        ("task", Path("truth"), [0], "not finished, or too short"),
    ],
)
def test_each_kind_says_why_it_leaves_a_run_out(kind, truth, kept, why_not):
    runs = [run_of([[1]] * 9, "a"), run_of([[1]] * 2, "a"), run_of([[1]] * 9, "b", finished=False)]
    judged = KINDS[kind].judged(recording_of(runs), truth)
    assert (list(map(id, judged.runs)), judged.why_not) == ([id(runs[at]) for at in kept], why_not)


def test_export_of_a_folder_without_a_checkpoint_asks_for_the_trained_one(stepwatch, wear_model):
    shutil.copytree(wear_model, "device", ignore=shutil.ignore_patterns("*.pt"))
    status, output = stepwatch("export", "device", "-o", "again")
    assert (status, "needs the folder that `train` wrote" in output) == (2, True)


def test_text_is_not_written_under_the_name_of_another_format(stepwatch, table, wear_model, tmp_path):
    for command in (
        ("score", wear_model, table, "-o", "x.xlsx"),
        ("score", wear_model, table, "--events", "x.gz"),
        ("forecast", table, "-o", "x.parquet"),
        ("record", "-o", "x.XLSX"),
    ):
        status, output = stepwatch(*command)
        assert (status, "would hold plain text" in output, list(tmp_path.glob("x.*"))) == (2, True, [])


def test_one_of_a_thing_is_not_a_plural(stepwatch, table, caplog):
    others = ",".join(f"engine-{number:02}" for number in range(2, 11))
    train(stepwatch, table, "-o", "model", "--exclude", others, "--channels", "fuel_flow")
    assert "and 1 channel." in caplog.text
    assert "Training on 1 run." in caplog.text
