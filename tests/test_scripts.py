import re
import runpy
from pathlib import Path

import pytest

from tests.dense import FULL_CI


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qpe_toolkit.QPEWarning")
@pytest.mark.parametrize("name", ["run_on_aer", "submit_to_ibm", "export_qasm"])
def test_each_interval_that_a_script_prints_holds_h2(name, service, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", [name])
    runpy.run_path(str(Path(__file__).parents[1] / "scripts" / f"{name}.py"))
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("interval")]
    assert lines
    for line in lines:
        low, high = map(float, line[line.index("[") + 1 : line.index("]")].split(","))
        assert low <= FULL_CI["h2"] <= high < low + 0.3
    assert not service.submitted


@pytest.mark.slow
def test_the_script_for_a_device_takes_under_a_minute_of_it(service, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["submit_to_ibm", "ibm_standin"])
    monkeypatch.setattr("builtins.input", lambda _: "n")
    with pytest.raises(SystemExit, match="Nothing was submitted"):
        runpy.run_path(str(Path(__file__).parents[1] / "scripts/submit_to_ibm.py"))
    assert float(re.search(r"device time +about (\S+) s", capsys.readouterr().out)[1]) < 60
