import pytest


@pytest.fixture
def service(monkeypatch, tmp_path):
    """Put the stand-in in the place of the saved account, and work in an empty folder."""
    from tests.service import Service

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("qiskit_ibm_runtime.QiskitRuntimeService", stand_in := Service())
    return stand_in
