"""The solutions of the examination questions reach the instructors' build, and nothing else."""

import re
import sys

import pytest

from tests.book.helpers import BOOK, NUMBERED, ROOT, run, small_book
from tools.source.myst import blocks
from tools.sphinx.exam_solutions import questions_in, solutions_of


def phrases(page):
    """Runs of plain words that only this page's solutions have."""
    found = re.findall(r"[a-z]+(?: [a-z]+){7,}", "\n".join(solutions_of(ROOT, page).values()))
    public = "\n".join(map(BOOK.source, BOOK.pages))
    return [phrase for phrase in found if phrase not in public]


@pytest.mark.parametrize("page", NUMBERED)
def test_a_chapter_has_two_questions_of_twenty_marks_with_their_solutions(page):
    questions = {block.label: block.body for block in blocks(BOOK.source(page))}
    labels = questions_in(BOOK.source(page))
    assert labels == list(solutions_of(ROOT, page))
    marks = [sum(map(int, re.findall(r"\[(\d+) marks?\]", questions[label]))) for label in labels]
    assert marks == [20, 20]


@pytest.mark.site
@pytest.mark.parametrize("page", NUMBERED)
def test_no_solution_is_in_the_site_or_the_notebooks(html, page):
    files = [*html.rglob(f"{page}.*"), ROOT / f"chapters/{page}.ipynb"]
    published = "\n".join(path.read_text(encoding="utf-8") for path in files)
    assert len(phrases(page)) > 3
    assert [phrase for phrase in phrases(page) if phrase in published] == []


def test_the_instructors_build_has_them_and_leaves_the_public_one_alone(tmp_path):
    book = small_book(tmp_path)
    with (book / "chapters/small.md").open("a", encoding="utf-8") as chapter:
        chapter.write("\n:::{exercise} Thirds\n:label: exam-thirds\n:class: exam\n\nHow many?\n:::\n")
    (book / "solutions").mkdir()
    (book / "solutions/small.md").write_text(":::{solution} exam-thirds\n\nExactly $3$ of them.\n:::\n")
    run(sys.executable, "-m", "tools.build", "--instructors", cwd=book)
    assert "Exactly" in (book / "_build/instructors/_build/html/chapters/small.html").read_text("utf-8")
    run(sys.executable, "-m", "tools.build", cwd=book)
    assert [path for path in (book / "_build/html").rglob("small.*") if b"Exactly" in path.read_bytes()] == []
