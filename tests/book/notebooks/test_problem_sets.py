"""The problem sets hold every exercise, keep the solutions from students, and run."""

import os
import re
import sys
from dataclasses import replace
from functools import cache

import nbformat
import pytest
from nbclient import NotebookClient

from tests.book.helpers import BOOK, NUMBERED, ROOT, run
from tools.notebooks.needed_code import needed_code
from tools.notebooks.problem_sets import problem_set

SOLUTION = re.compile(
    r"^:::\{solution\}.*?^:::$|^:::\{solution-start\}.*?^:::\{solution-end\}", re.MULTILINE | re.DOTALL
)


@cache
def notebook(page, solved):
    return problem_set(BOOK, page, solved)


def text_of(cells):
    return "\n".join(cell.source for cell in cells)


@pytest.mark.parametrize("page", NUMBERED)
def test_both_notebooks_have_every_exercise_under_its_number_in_the_book(page):
    exercises = re.findall(r"\{exercise\} (.*)\n:label: (\S+)", BOOK.source(page))
    headings = [f"Exercise {BOOK.targets[label].number} ({title})" for title, label in exercises]
    for solved in (False, True):
        nbformat.validate(notebook(page, solved))
        prose = text_of(cell for cell in notebook(page, solved).cells if cell.cell_type == "markdown")
        assert re.findall(r"^## (.*)", prose, re.MULTILINE) == headings
        assert prose.count("**Solution.**") == solved * len(headings)
        assert not re.search(r":::|\}`|\]\((?!https://)[#\w]|<details", prose)
    answers = notebook(page, False).cells[1 - 2 * len(headings) :: 2]
    assert [(cell.cell_type, cell.source) for cell in answers] == [("code", "")] * len(headings)


@pytest.mark.parametrize("page", NUMBERED)
def test_a_student_sees_no_solution_figure_or_check(page):
    student, teacher = (text_of(notebook(page, solved).cells) for solved in (False, True))
    public = SOLUTION.sub("", BOOK.source(page))
    # The runs of prose and code between roles and links, which reach a notebook unchanged.
    markup = r"\{[a-z:]+\}`[^`]+`|\]\(.*?\)|\[|^:.*|^```.*|\n"
    pieces = re.split(markup, "\n".join(SOLUTION.findall(BOOK.source(page))), flags=re.MULTILINE)
    secrets = [piece.strip() for piece in pieces if len(piece) > 25 and piece.strip() not in public]
    assert len(secrets) > 10
    assert [secret for secret in secrets if secret not in teacher] == []
    assert [secret for secret in secrets if secret in student] == []
    assert not re.search(r"plt\.subplots|Explorer\(|^assert ", student, re.MULTILINE)


def test_the_solutions_of_every_chapter_use_no_name_that_the_set_up_lacks(tmp_path):
    for page in NUMBERED:
        nbformat.write(notebook(page, True), tmp_path / f"{page}.ipynb")
    run(sys.executable, "-m", "ruff", "check", "--isolated", "--select=F821", ".", cwd=tmp_path)


# The first set-up shares a random stream with its chapter, and the second writes a file.
@pytest.mark.parametrize(
    "page", NUMBERED if os.environ.get("ALL_SOLUTIONS") else ["conditioning", "your-own-data"]
)
def test_the_solutions_run_and_print_what_they_do_in_the_chapter(page, tmp_path, monkeypatch):
    def printed(cells):
        return {
            cell.source: [output.get("text") or output.data["text/plain"] for output in cell.outputs]
            for cell in cells
            if cell.cell_type == "code"
        }

    monkeypatch.setenv("TQDM_DISABLE", "1")
    client = NotebookClient(problem_set(BOOK, page, True), timeout=300, coalesce_streams=True)
    ours = printed(cell for cell in client.execute(cwd=tmp_path).cells if "# Set-up" not in cell.source)
    chapters = printed(nbformat.read(ROOT / f"chapters/{page}.ipynb", as_version=4).cells)
    assert any(ours.values())
    assert ours == {code: chapters[code] for code in ours}


def test_with_an_address_links_lead_to_the_repository_and_colab_installs_the_package():
    address = "https://github.com/OWNER/NAME"
    text = text_of(problem_set(replace(BOOK, address=address), "conditioning", False).cells)
    assert f"[the consumption function]({address}/blob/HEAD/chapters/dgp.ipynb)" in text
    assert f"git+{address}" in text


@pytest.mark.parametrize(
    ("needed", "idle"),
    [
        ("a = 2\nx = a", "a = 1\nb = 1"),
        ("x = {}\nx[1] = 2\nx.update(b=3)", "b = 1"),
        ("x = 1\nx += 1", "x = 0"),
        ("x = []\nfor a in (1, 2):\n    x.append(a)", "a = 0"),
        ("def f(b):\n    return a + b\n\na = 1\nx = f(2)", "b = 1"),
        ("rng = 1\nprint(rng.normal())\nx = rng.normal()", "rng = 0"),
    ],
)
def test_the_set_up_keeps_what_is_needed_and_no_more(needed, idle):
    assert needed_code([idle, needed, "y = x\nprint(y)"], ["y = 0", "print(x, y)"]) == needed
