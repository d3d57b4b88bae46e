"""Gather the site's sources in build/: the manual, and a page for each notebook and example script.

Zensical reads one folder beside its configuration, and has no hook that could add pages to it.
"""

import html
import json
import os
import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
CONFIG = ROOT / "scripts/_docs/mkdocs.yml"
MANUAL = ROOT / "docs"
PAGES = ROOT / "build/pages"
#: The files outside docs/ that the site shows, each with its page.
SHOWN = {
    **{path: f"tutorials/{path.stem}.md" for path in ROOT.glob("notebooks/*.ipynb")},
    **{path: f"how-to/{path.stem}.md" for path in ROOT.glob("scripts/[!_]*.py")},
}


def main() -> None:
    """Write the pages and the configuration. No notebook or script is run."""
    shutil.rmtree(PAGES, ignore_errors=True)
    shutil.copytree(MANUAL, PAGES)
    shutil.copy(CONFIG, PAGES.parent)
    for path in MANUAL.rglob("*.md"):
        (PAGES / path.relative_to(MANUAL)).write_text(adapt_page(path), encoding="utf-8")
    for path, page in SHOWN.items():
        (PAGES / page).write_text(convert_to_page(path), encoding="utf-8")
    require_pages_in_navigation()


def adapt_page(path: Path) -> str:
    """Point a link to a notebook or a script, as a git host follows it, at that file's page."""

    def redirect_link(link: re.Match[str]) -> str:
        page = SHOWN.get((path.parent / link[0]).resolve())
        return os.path.relpath(MANUAL / page, path.parent) if page else link[0]

    markdown = path.read_text(encoding="utf-8")
    markdown = markdown.replace("```python\n>>> ", "```pycon\n>>> ")  # output is not code
    return re.sub(r"(?<=\]\()\.\./[\w./]+(?=\))", redirect_link, markdown)


def convert_to_page(path: Path) -> str:
    """Return the Markdown that shows a notebook or a script."""
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".py":
        return f"# {path.name}\n\n```python\n{text}```"
    blocks = []
    for cell in json.loads(text)["cells"]:
        blocks.extend(convert_cell(cell))
    return "\n\n".join(blocks)


def convert_cell(cell: dict[str, Any]) -> Iterator[str]:
    """Yield the Markdown of a cell and of its stored outputs."""
    source = "".join(cell["source"])
    yield source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```"
    for output in cell.get("outputs", ()):
        data = output.get("data", {})
        if "image/png" in data:
            uri = "data:image/png;base64," + "".join(data["image/png"]).strip()
            yield f'<p><img alt="The figure that the code above draws" src="{uri}"></p>'
        else:
            lines = output["text"] if "text" in output else data["text/plain"]
            text = "".join(lines).rstrip()
            yield f'<pre class="output"><code>{html.escape(text)}</code></pre>'


def require_pages_in_navigation() -> None:
    """Exit unless the navigation lists exactly the pages that exist. Zensical does not check."""
    listed = set(re.findall(r"[\w/-]+\.md$", CONFIG.read_text(encoding="utf-8"), re.MULTILINE))
    written = {path.relative_to(PAGES).as_posix() for path in PAGES.rglob("*.md")}
    if written - listed:
        sys.exit(f"the nav of {CONFIG} lacks {', '.join(sorted(written - listed))}")
    if listed - written:
        sys.exit(f"the nav of {CONFIG} names no page with {', '.join(sorted(listed - written))}")


if __name__ == "__main__":
    main()
