"""Help is where an old typer breaks first."""

import pytest

from tests.processes import STEPWATCH, finish


@pytest.mark.parametrize("command", ["", "run", "check", "score", "watch", "record", "replay"])
def test_help_is_shown(command):
    assert "Usage" in finish(*STEPWATCH, *command.split(), "--help").stdout
