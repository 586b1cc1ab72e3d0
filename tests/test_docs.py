import re
import shlex
from pathlib import Path

import pytest
import tifffile
import typer
import yaml

import napari_dtgv as nd
from napari_dtgv import cli
from napari_dtgv.cli.commands import app
from napari_dtgv.models import MODELS
from napari_dtgv.reports.methods import methods

ROOT = Path(__file__).parents[1]
PAGES = {
    page: page.read_text("utf-8") for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


def examples(language):
    found = {
        page.name: re.findall(f"```{language}\n(.*?)```", text, re.S)
        for page, text in PAGES.items()
    }
    return [(name, block) for name, blocks in found.items() for block in blocks]


def named(cases):
    return [pytest.param(block, id=name) for name, block in cases]


@pytest.mark.filterwarnings("ignore:The restoration follows")
@pytest.mark.parametrize("example", named(examples("python")))
def test_a_python_example_runs_and_restores(example):
    names = {}
    exec(example, names)
    if "result" in names and "out" not in names:  # That is in a folder which has gone.
        sample = names["sample"]
        assert nd.metrics.isnr(names["result"].image, sample.truth, sample.image) > 3


@pytest.mark.parametrize("example", named(e for e in examples("sh") if ".ome.tif" in e[1]))
def test_a_shell_example_runs(example, sample, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("experiment").mkdir()
    size = {"PhysicalSizeX": 0.065, "PhysicalSizeY": 0.065}
    for name in ("cells.ome.tif", "experiment/first.ome.tif"):
        tifffile.imwrite(name, sample.image.clip(0), metadata=size)
    for line in example.splitlines():
        assert cli.main(shlex.split(line)[1:]) == 0
    assert nd.load_settings("restored.ome.tif").psf


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (page.parent / path).resolve() if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", PAGES[target], re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_has_every_public_name_and_flag():
    library, commands = (PAGES[ROOT / "docs" / name] for name in ("library.md", "command-line.md"))
    assert [name for name in nd.__all__ if not re.search(f"`{name}\\b", library)] == []
    for command in typer.main.get_command(app).commands.values():
        for flag in (each.opts for each in command.params if each.opts[0].startswith("-")):
            argument = flag[0][2:].replace("-", "_")
            assert any(f in commands for f in flag) or f"`{argument}`" in library, flag


def test_the_citation_has_this_version_and_the_papers_that_the_methods_cite():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    cited = "".join(methods(nd.Settings(model=name), "", "") for name in MODELS).lower()
    assert citation["version"] == nd.__version__
    assert len(citation["references"]) == 4
    for paper in citation["references"]:
        assert paper["title"].lower() in cited
        assert paper.get("doi", "") in cited
