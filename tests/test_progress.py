import io

import nbclient
import nbformat
import pytest

from qpe_toolkit._progress import track_progress


@pytest.mark.parametrize(
    ("name", "shown"),
    [("my[/gpu]", "my[/gpu]"), ("[red]:smile:", "[red]:smile:"), ("a\x1b[2J", r"a\x1b[2J")],
)
def test_a_users_name_stays_text_in_a_bar(monkeypatch, name, shown):
    monkeypatch.delenv("QPE_PROGRESS", raising=False)
    monkeypatch.setenv("TERM", "xterm")
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", screen)
    with track_progress(f"running on {name}", at_once=True):
        pass
    assert f"running on {shown}" in screen.getvalue()


@pytest.mark.slow
def test_a_notebook_gets_a_bar_that_is_erased_and_then_a_table(monkeypatch):
    monkeypatch.delenv("QPE_PROGRESS", raising=False)
    cell = nbformat.v4.new_code_cell(
        "import qpe_toolkit as qt\nqt.sweep({'<b>': qt.models.ising(2)}, precision=0.1, seed=1)"
    )
    client = nbclient.NotebookClient(nbformat.v4.new_notebook(cells=[cell]), timeout=120)
    messages, process = [], client.process_message
    client.process_message = lambda message, *rest: process(
        messages.append(message) or message, *rest
    )
    client.execute()
    shown = [message["content"].get("data", {}).get("text/html", "") for message in messages]
    assert any("<progress" in markup for markup in shown)
    bar, table = (output.data["text/html"] for output in cell.outputs)
    assert bar == ""
    assert table.startswith("<table")
    assert "&lt;b&gt;" in table
