import pytest

from stepwatch.recordings import Layout, read_recording


@pytest.fixture
def cut(tmp_path):
    """Saves a history and its log, and reads them with the given layout."""

    def save_and_read(history, log, name="log.csv", **layout):
        (tmp_path / "history.csv").write_text(history)
        if log is not None:
            (tmp_path / name).write_bytes(log.encode() if isinstance(log, str) else log)
        return read_recording(tmp_path / "history.csv", Layout(log=str(tmp_path / name), **layout))

    return save_and_read
