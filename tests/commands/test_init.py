import re
import subprocess
import sys

import pytest

from stepwatch.commands.init import init
from stepwatch.errors import InputError
from stepwatch.settings.schema import read_settings
from tests.needs import program


def analyze(*arguments):
    done = subprocess.run([program("systemd-analyze"), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_the_written_settings_load_and_the_unit_points_at_them(tmp_path):
    folder = tmp_path / "new" / "etc"
    init(folder)
    assert read_settings(folder / "agent.yaml").models[0].folder == folder / "model"
    command = f"ExecStart={sys.executable} -m stepwatch run --config {folder}/agent.yaml --state "
    assert command in (folder / "stepwatch.service").read_text()


def test_systemd_has_no_complaint_about_the_unit(tmp_path):
    init(tmp_path)
    assert "stepwatch" not in analyze("verify", tmp_path / "stepwatch.service").stderr


def test_the_units_exposure_is_at_most_2(tmp_path):
    init(tmp_path)
    report = analyze("security", "--offline=true", tmp_path / "stepwatch.service").stdout
    assert float(re.search(r"exposure level for stepwatch.service: ([\d.]+)", report)[1]) <= 2.0


def test_a_folders_name_stays_one_literal_argument(tmp_path):
    init(tmp_path / '100% "my" $HOME')
    unit = (tmp_path / '100% "my" $HOME' / "stepwatch.service").read_text()
    assert f'--config "{tmp_path}/100%% \\"my\\" $$HOME/agent.yaml" --state' in unit


def test_edited_settings_are_never_overwritten(tmp_path, capsys):
    (tmp_path / "agent.yaml").write_text("mine")
    init(tmp_path)
    assert f"kept  {tmp_path}/agent.yaml" in capsys.readouterr().out
    with pytest.raises(InputError, match="already has"):
        init(tmp_path)
    assert (tmp_path / "agent.yaml").read_text() == "mine"


def test_a_full_disk_leaves_no_half_file_for_the_next_init_to_keep(tmp_path):
    command = ["sh", "-c", 'ulimit -f 1; exec "$0" -B -m stepwatch init "$1"', sys.executable, tmp_path]
    assert subprocess.run(command, capture_output=True).returncode != 0
    assert list(tmp_path.iterdir()) == []


def test_a_folder_that_the_sandbox_hides_is_pointed_out(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("stepwatch.commands.init.HIDDEN_FROM_SERVICE", (str(tmp_path.resolve()),))
    init(tmp_path / "settings")
    assert f"will not see {tmp_path.resolve()}/settings" in caplog.text
