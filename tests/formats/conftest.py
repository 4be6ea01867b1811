import pytest


@pytest.fixture
def saved(tmp_path):
    """Writes text or bytes to a file, and returns the file."""

    def save(content, name="given.csv"):
        file = tmp_path / name
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return file

    return save
