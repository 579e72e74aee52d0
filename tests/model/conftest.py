import pytest


@pytest.fixture
def saved(tmp_path):
    """A function that writes text or bytes to a file, and returns its path."""

    def save(content):
        path = tmp_path / "measured.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save
