"""Run tutorials, each in a new kernel and an empty folder. Each must draw a picture."""

import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient


def run_notebook(path: Path, *, store: bool) -> None:
    """Run one notebook. An error in a cell is raised."""
    notebook = nbformat.read(path, as_version=4)
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        kernel = AsyncKernelManager(transport="ipc", ip=f"{folder}/kernel")
        client = NotebookClient(
            notebook, kernel, timeout=600, record_timing=False, coalesce_streams=True
        )
        client.execute(cwd=folder, cleanup_kc=True)
    outputs = []
    for cell in notebook.cells:
        outputs.extend(cell.get("outputs", ()))
    pictures = sum("image/png" in output.get("data", ()) for output in outputs)
    print(f"{path.name}: {pictures} pictures in {time.perf_counter() - start:.0f} s", flush=True)
    if not pictures:
        sys.exit(f"{path.name} draws no picture")
    if store:
        warnings = [output.text for output in outputs if output.get("name") == "stderr"]
        if warnings:
            sys.exit(f"{path.name} is not stored, since it prints a warning: {warnings[0]}")
        nbformat.write(notebook, path)


def main() -> None:
    """Run the notebooks that the command line names, or else all of them."""
    mode, *names = sys.argv[1:]
    store = mode == "--store"
    # Another backend than the kernel's would keep the pictures out of the notebook.
    os.environ.pop("MPLBACKEND", None)
    if store:
        os.environ["QPE_PROGRESS"] = "0"
    paths = [Path(name) for name in names]
    if not paths:
        paths = sorted(Path("notebooks").glob("*.ipynb"))
    for path in paths:
        run_notebook(path, store=store)


if __name__ == "__main__":
    main()
