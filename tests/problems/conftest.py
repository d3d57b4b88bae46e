import pytest

import qpe_toolkit as qt


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes under a name that says nothing of the format."""

    def save(content):
        path = tmp_path / "input.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def load(saved):
    return lambda content, **options: qt.load(saved(content), **options)
