"""Build the manual as a site in build/site: `python3 dev.py docs`. Any warning fails the build.

The pages are those that the repository shows. The README is the first, and its table gives the
order of the others. The reference has a page for each public name, made from its docstring.
"""

import inspect
import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sphinx.cmd.build import build_main

import napari_dtgv as nd

ROOT = Path(__file__).resolve().parents[1]
SOURCE, SITE = ROOT / "build" / "source", ROOT / "build" / "site"


def public_names(module: Any = nd, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """List each public function and class, under its name after `napari_dtgv.`."""
    for name in sorted(module.__all__, key=str.casefold):
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public_names(value, f"{name}.")
        else:
            yield prefix + name, value


def contents(caption: str, pages: list[str]) -> str:
    """Return the MyST that lists pages in the sidebar."""
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""])


def write_reference() -> list[str]:
    """Write a page for each public name, and return the names of the pages."""
    (SOURCE / "reference").mkdir()
    pages = []
    for name, value in public_names():
        kind = "autoclass" if inspect.isclass(value) else "autofunction"
        text = f"{name}\n{'=' * len(name)}\n\n.. {kind}:: napari_dtgv.{name}\n"
        pages.append(f"reference/{name}")
        (SOURCE / f"{pages[-1]}.rst").write_text(text, "utf-8")
    return pages


def build() -> int:
    for folder in (SOURCE, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(ROOT / "docs", SOURCE / "docs", ignore=shutil.ignore_patterns("*.py"))
    for name in ("CHANGELOG.md", "CITATION.cff", "LICENSE"):
        shutil.copy(ROOT / name, SOURCE)
    readme = (ROOT / "README.md").read_text("utf-8")
    rows = re.findall(r"^\| \[(.*?)\]\((.*?)\.(?:md|ipynb)\)", readme, re.MULTILINE)
    pages = [f"{title} <{page}>" for title, page in rows]
    index = readme + contents("Manual", pages) + contents("Reference", write_reference())
    (SOURCE / "index.md").write_text(index, "utf-8")
    options = ["--fail-on-warning", "--quiet", "--conf-dir", str(ROOT / "docs")]
    return build_main([*options, str(SOURCE), str(SITE)])


if __name__ == "__main__":
    status = build()
    print("The site has faults: see above." if status else f"Open {SITE / 'index.html'}")
    sys.exit(status)
