import pytest


@pytest.fixture
def service(monkeypatch, tmp_path, tmp_path_factory):
    """Put the stand-in in the place of the saved account, and work in an empty folder."""
    from tests.service import Service

    monkeypatch.chdir(tmp_path)
    return Service(monkeypatch, tmp_path_factory.mktemp("account"))
