import importlib.util
import sys
from pathlib import Path

import pytest

import qpe_toolkit as qt


@pytest.fixture(autouse=True)
def close_figures():
    """Pyplot warns once 20 figures are open, which would fail whichever test draws next."""
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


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


@pytest.fixture
def service(monkeypatch, tmp_path, tmp_path_factory):
    """Put the stand-in in the place of the saved account, and work in an empty folder."""
    from tests.service import Service

    monkeypatch.chdir(tmp_path)
    return Service(monkeypatch, tmp_path_factory.mktemp("account"))


@pytest.fixture(scope="session")
def femoco():
    """The active space of Reiher et al. (2017), from the integrals that OpenFermion ships."""
    h5py = pytest.importorskip("h5py")
    package = Path(importlib.util.find_spec("openfermion").origin).parent
    with h5py.File(package / "resource_estimates" / "integrals" / "eri_reiher.h5") as file:
        return qt.from_integrals(file["h0"][()], file["eri"][()], electrons=54)
