"""The manual's examples run, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

import simlab
from tools import cookbook, reference

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A block marked `py` needs something that the tests do not have, and is not run.
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def page_name(page):
    return page.name


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def links(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [target for target in targets if "://" not in target]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("task", cookbook.tasks(), ids=lambda task: task.figure.stem)
def test_each_task_of_the_cookbook_draws_its_figure(task, demo_data, tmp_path, monkeypatch):
    monkeypatch.setenv("SIMLAB_DATA", str(demo_data))
    monkeypatch.chdir(tmp_path)
    cookbook.draw(task, tmp_path / "figure.png")
    assert imread(tmp_path / "figure.png").shape == imread(task.figure).shape, "run python -m tools.cookbook"


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(page.read_text()) and page != cookbook.PAGE],
    ids=page_name,
)
def test_examples_run(page, demo_data, tmp_path):
    script = tmp_path / "examples.py"
    script.write_text("\n".join(EXAMPLE.findall(page.read_text())))
    # Given as a string, like a notebook's cells: a worker process must not run the script again.
    result = subprocess.run(
        [sys.executable, "-c", f"exec(compile(open({str(script)!r}).read(), {str(script)!r}, 'exec'))"],
        cwd=tmp_path,
        # An example may publish into its home. The caches stay where they are.
        env={
            "XDG_CACHE_HOME": str(Path.home() / ".cache"),
            **os.environ,
            "HOME": str(tmp_path),
            "SIMLAB_DATA": str(demo_data),
            "MPLBACKEND": "agg",
        },
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    for link in links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        # A hub has only docs/ to build the site from.
        assert page.parent == ROOT or target.resolve().is_relative_to(page.parent.resolve()), link
        assert not anchor or anchor in anchors(target), link


def test_each_page_starts_one_row_of_the_index_which_is_the_sites_navigation():
    rows = re.findall(r"^\| \[.*?\]\((.*?)\)", prose(ROOT / "docs/index.md"), re.MULTILINE)
    assert sorted([*rows, "index.md"]) == sorted(page.name for page in (ROOT / "docs").glob("*.md"))


def test_the_reference_is_current():
    assert reference.PAGE.read_text() == reference.page(), "run python -m tools.reference"


def test_the_reference_gives_types_and_descriptions():
    page = reference.PAGE.read_text()
    assert [name for name in dir(simlab) if f"simlab.{name}" not in page and f"## {name}\n" not in page] == []
    entry = page.partition("### `snap.sphere`")[2].partition("###")[0]
    assert "**`radius`** ([length](#types)): " in entry and "**Returns** [Sphere](#sphere)" in entry
    assert not re.search(r"(\(|\*\* )any value", page), "name the type in tools/type_names.py"


@pytest.mark.parametrize("name", ["architecture.md", "contributor.md", "writing-a-format.md"])
def test_the_paths_in_the_contributors_pages_exist(name):
    folders = [ROOT, ROOT / "src/simlab", *(ROOT / "src/simlab").rglob("*/")]
    paths = set(
        re.findall(r"`(?!/|build/)([\w.-]+/[\w./-]*|\w+\.(?:py|js|csv))`", prose(ROOT / "docs" / name))
    )
    paths = {path.removesuffix("VERSION") for path in paths}
    assert paths and {path for path in paths if not any((each / path).exists() for each in folders)} == set()
