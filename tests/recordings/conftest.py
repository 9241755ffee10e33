import pytest

from stepwatch.recordings import Layout, read_recording


@pytest.fixture
def read(tmp_path):
    """Saves text or bytes as a file, and reads it with the given layout."""

    def save_and_read(content, name="table.csv", **layout):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_recording(tmp_path / name, Layout(**layout))

    return save_and_read
