"""What every chapter owes its reader, as far as a program can tell."""

import re
import sys

import pytest

from tests.book.helpers import BOOK, NUMBERED, ROOT, RUNNABLE, run
from tools.notebooks.chapters import source_cells


def code_cells(page):
    return [cell for cell in source_cells(BOOK, page) if cell.cell_type == "code"]


def test_the_table_of_contents_lists_every_page():
    assert {path.stem for path in ROOT.glob("chapters/*.md")} == set(BOOK.pages)
    assert {path.stem for path in ROOT.glob("chapters/*.ipynb")} == set(RUNNABLE)


@pytest.mark.parametrize("page", NUMBERED)
def test_a_chapter_has_an_explorer_its_closing_sections_and_solved_exercises(page):
    source = BOOK.source(page)
    assert "Explorer(" in source
    assert re.search(
        r"## Summary\n.*### Common mistakes\n.*### Guide to the literature\n.*## Exercises\n",
        source,
        re.DOTALL,
    )
    exercises = re.findall(r"\{exercise\}.*\n:label: (ex-\S+)", source)
    assert len(exercises) >= 6
    assert re.findall(r"\{solution(?:-start)?\} (\S+)\n:class: dropdown", source) == exercises


@pytest.mark.parametrize("page", RUNNABLE)
def test_visible_cells_are_short_and_figures_are_folded_and_described(page):
    for cell in code_cells(page):
        lines = cell.source.splitlines()
        if not cell.metadata.get("tags"):
            assert len(lines) <= 12, lines[0]
            assert max(map(len, lines)) <= 88, lines[0]
        if "plt.subplots" in cell.source:
            assert cell.metadata["tags"] == ["hide-input"]
            assert cell.metadata["mystnb"]["figure"]["caption"]
            assert cell.metadata["mystnb"]["image"]["alt"]


@pytest.mark.parametrize("page", RUNNABLE)
def test_the_code_in_a_chapter_passes_the_linter(page, tmp_path):
    (tmp_path / "cells.py").write_text(
        "\n\n".join(cell.source for cell in code_cells(page)), encoding="utf-8"
    )
    # A cell shows a result by ending on it (B018), and chapters reuse short names.
    rules = ["--select=F,E7,B,NPY", "--ignore=B018,B020"]
    run(sys.executable, "-m", "ruff", "check", "--isolated", *rules, "cells.py", cwd=tmp_path)
