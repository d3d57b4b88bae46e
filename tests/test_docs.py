"""The examples that are no doctests, and the links."""

import contextlib
import glob
import io
import json
import re
import shlex
import subprocess
from importlib.resources import files
from pathlib import Path

import pytest
from distributed import LocalCluster
from qiskit import qasm3
from qiskit_aer import AerSimulator

import qpe_toolkit as qt
from qpe_toolkit.cli._main import COMMANDS, main
from tests import molecules

ROOT = Path(__file__).parents[1]
PAGES = {
    str(path.relative_to(ROOT)): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE)


@pytest.fixture
def shell(service, monkeypatch, capsys):
    """Run a line among the files that the manual calls the user's, with stand-ins for services."""
    data = files("qpe_toolkit.problems") / "data"
    Path("big.fcidump").write_text((data / "h2o.fcidump").read_text())
    Path("water.xyz").write_text("3\n\nO 0 0 0.1173\nH 0 0.7572 -0.4692\nH 0 -0.7572 -0.4692\n")
    for seed in range(2):
        Path(f"h2_{seed}.fcidump").write_text(molecules.fcidump(*molecules.random_integrals(seed)))

    def run(line):
        words = shlex.split(line.replace("ibm_fez", "ibm_standin"), comments=True)
        if words[0].startswith("scripts/"):
            assert words[0] in (ROOT / ".ci/run").read_text()
            return ""
        if words[0] == "echo":
            return subprocess.run(line, shell=True, check=True).stdout
        assert words.pop(0) == "qpe"
        if "counts.json" in words:
            job = AerSimulator().run(
                qasm3.load("h2.qasm"), shots=qt.load_plan(words[1]).shots, seed_simulator=1
            )
            Path("counts.json").write_text(json.dumps([job.result().get_counts()]))
        monkeypatch.setattr("sys.stdin", io.StringIO("y\n"))
        with contextlib.ExitStack() as stack:
            if "--scheduler" in words:
                options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
                cluster = stack.enter_context(LocalCluster(n_workers=1, processes=False, **options))
                words[words.index("--scheduler") + 1] = cluster.scheduler_address
            with pytest.raises(SystemExit) as end:
                main([name for word in words for name in sorted(glob.glob(word)) or [word]])
        out, err = capsys.readouterr()
        assert end.value.code == 0, f"{line}: {err}"
        for option in {"-o", "--plot", "--record"} & set(words):
            assert Path(words[words.index(option) + 1]).stat().st_size
        return out

    return run


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")])
def test_the_commands_of_a_page_run(shell, page):
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        shell(line)


@pytest.mark.slow
def test_each_help_has_an_example_that_runs(shell):
    qt.submit(qt.plan_energy(qt.example("h2"), precision=0.1), "aer", "job.json", seed=1)
    for name in ["", *(command.__name__ for command in COMMANDS)]:
        example = re.search(r"Example: (.*?)\n\n", shell(f"qpe {name} --help"), re.DOTALL)[1]
        assert example.startswith(f"qpe {name}")
        assert shell(" ".join(example.split()))


def test_the_readmes_program_prints_what_it_says(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    # The other blocks are doctests, or the files that test_extending.py puts into the package.
    others = (">>> ", "# qpe_toolkit/")
    (program,) = [c for page in PAGES for c in blocks(page, "python") if not c.startswith(others)]
    exec(program, {})
    assert capsys.readouterr().out == "".join(re.findall(r"print.*# (.*\n)", program))
    assert Path("lih.png").exists()


def test_the_api_reference_has_every_public_name_once_and_no_private_path():
    public = [name for name in qt.__all__ if name not in ("models", "plots")]
    for module in ("models", "plots"):
        public += [module, *(f"{module}.{name}" for name in getattr(qt, module).__all__)]
    reference = "".join(text for page, text in PAGES.items() if page.startswith("docs/reference/"))
    listed = re.findall(r"^::: (\S+)", reference, re.MULTILINE)
    assert sorted(listed) == sorted(f"qpe_toolkit.{name}" for name in public)


def test_every_public_name_can_be_imported():
    names = {}
    exec("from qpe_toolkit import *", names)
    assert set(names) - {"__builtins__"} == set(dir(qt))
    assert {"estimate_energy", "models", "plots", "__version__"} < set(names)


@pytest.mark.parametrize("page", PAGES)
def test_each_link_leads_somewhere(page):
    assert page in ("README.md", "docs/index.md") or f"({page[5:]})" in PAGES["docs/index.md"]
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", PAGES[page]):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", own).lower().replace(" ", "-") for own in titles
            ]
