"""The manual's Python runs, and what it says of the package and the scorecard is true."""

import pydoc
import re

import pytest

import aim_agents as aim
from scenarios import pictures
from scenarios.pictures import DOCS

README = DOCS.parent / "README.md"
PAGES = [page for page in (README, *sorted(DOCS.glob("*.md"))) if pictures.code_of(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run_and_save_its_pictures(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pictures.run(page)
    saved = {file.name for file in tmp_path.iterdir() if file.suffix in (".png", ".gif")}
    assert saved and (page == README or saved == set(pictures.pictures_of(page)))


def test_the_reference_names_everything_public_before_it_is_built():
    listed = set(re.findall(r"`(\w+)`", (DOCS / "reference.md").read_text("utf-8")))
    modules = aim, aim.initial, aim.analysis, aim.theory, aim.plot, aim.validation
    assert {name for each in modules for name in each.__all__ if name[0] != "_"} <= listed


def test_the_readme_repeats_the_scorecards_counts_and_every_difference_has_its_reason():
    page = (DOCS / "paper.md").read_text("utf-8")
    counts = re.findall(r"^\| [^|]+ \| (\d+) \| (\d+) \| (\d+) \|$", page, re.MULTILINE)
    said = re.findall(r"(\d+)\s+of\s+(?:its|our)\s+(\d+)", README.read_text("utf-8"))
    assert said == [(row[0], str(sum(map(int, row)))) for row in counts] != []
    assert "Not explained" not in page


@pytest.mark.parametrize("module", [aim, aim.initial, aim.analysis, aim.theory, aim.plot])
def test_help_spells_out_none_of_numpys_private_types(module):
    for name in module.__all__:
        if callable(each := getattr(module, name)):
            assert "numpy._" not in pydoc.render_doc(each), name
