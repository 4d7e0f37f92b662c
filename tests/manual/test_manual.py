"""The notebooks and the docs' samples run, and the links between the pages hold."""

import ast
import json
import re
from collections import defaultdict
from pathlib import Path

import pytest
from matplotlib import pyplot

from pp_reconfig.search import registry

ROOT = Path(__file__).parents[2]
PAGES = [
    *(ROOT / name for name in ("README.md", "CONTRIBUTING.md", "plugins/example/README.md")),
    *sorted((ROOT / "docs").rglob("*.md")),
]
NOTEBOOKS = sorted((ROOT / "tutorials").glob("*.ipynb"))


def samples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def short(path):
    return str(path.relative_to(ROOT))


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs cells in one namespace, shows each one's last value as a notebook would, and counts the figures."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", defaultdict(dict))
    pyplot.close("all")  # a fixture of a wider scope may have drawn some

    def run_cells(cells):
        names = {"__name__": "__main__"}
        for cell in cells:
            *statements, last = ast.parse(cell).body
            exec(compile(ast.Module(statements, []), "<cell>", "exec"), names)
            exec(compile(ast.Interactive([last]), "<cell>", "single"), names)
        figures = pyplot.get_fignums()
        for number in figures:
            pyplot.figure(number).canvas.draw()
        pyplot.close("all")
        return names, len(figures)

    return run_cells


@pytest.mark.parametrize("page", [page for page in PAGES if samples(page)], ids=short)
def test_the_samples_of_a_page_run(page, run):
    assert "pr" in run(samples(page))[0]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=short)
def test_a_notebook_runs_and_is_stored_small_and_clean(path, run):
    text = path.read_text("utf-8")
    cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
    pictures = [output for cell in cells for output in cell["outputs"] if "image/png" in output.get("data", {})]
    assert run(["".join(cell["source"]) for cell in cells])[1] == len(pictures) > 0
    assert len(text) < 300_000
    assert not re.search(r"site-packages|Traceback|[ \"'](/home|/tmp|/Users|[A-Z]:\\\\)", text)


@pytest.mark.parametrize("page", PAGES, ids=short)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", page.read_text("utf-8")):
        assert anchor in anchors(page.parent / target if target else page)
