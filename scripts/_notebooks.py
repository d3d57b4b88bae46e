"""Run tutorials, each in a new kernel and an empty folder. Each must draw a picture."""

import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient


def run(path: Path, *, store: bool) -> None:
    """Run one notebook. An error in a cell is raised."""
    notebook, start = nbformat.read(path, as_version=4), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        kernel = AsyncKernelManager(transport="ipc", ip=f"{folder}/kernel")
        options = {"timeout": 600, "record_timing": False, "coalesce_streams": True}
        NotebookClient(notebook, kernel, **options).execute(cwd=folder, cleanup_kc=True)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    pictures = sum("image/png" in output.get("data", ()) for output in outputs)
    print(f"{path.name}: {pictures} pictures in {time.perf_counter() - start:.0f} s", flush=True)
    if not pictures:
        sys.exit(f"{path.name} draws no picture")
    if store:
        if warned := [output.text for output in outputs if output.get("name") == "stderr"]:
            sys.exit(f"{path.name} is not stored, since it prints a warning: {warned[0]}")
        nbformat.write(notebook, path)


if __name__ == "__main__":
    mode, *names = sys.argv[1:]
    os.environ.pop("MPLBACKEND", None)
    if mode == "--store":
        os.environ["QPE_PROGRESS"] = "0"
    for path in map(Path, names) if names else sorted(Path("notebooks").glob("*.ipynb")):
        run(path, store=mode == "--store")
