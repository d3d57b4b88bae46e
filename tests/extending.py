"""Put the manual's examples into a copy of the package, each as one file and one line."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import qpe_toolkit as qt

PAGE = (Path(__file__).parents[1] / "docs/how-to/extending.md").read_text(encoding="utf-8")
EXAMPLE = re.compile(
    r"^```python\n# (\S+)\n(.*?)^```\n\nList it in `(\w+)`.*?```text\n([^\n]*\n)```",
    re.DOTALL | re.MULTILINE,
)


def extend_package(folder, *listings):
    shutil.copytree(Path(qt.__file__).parent, folder / "qpe_toolkit")
    examples = {listing: (path, code, line) for path, code, listing, line in EXAMPLE.findall(PAGE)}
    for listing in listings:
        path, code, line = examples[listing]
        with (folder / path).open("x", encoding="utf-8") as file:
            file.write(code)
        catalogue = folder.joinpath(*Path(path).parts[:2], "_catalogue.py")
        text = catalogue.read_text("utf-8")
        end = text.index("    },\n", text.index(f"{listing} = Listing("))
        catalogue.write_text(text[:end] + line + text[end:], "utf-8")


def run_program(folder, program, *arguments):
    """Run a program on the copy, with warnings as errors, and return the JSON that it prints."""
    command = [sys.executable, "-W", "error::UserWarning", "-c", program, *arguments]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)
