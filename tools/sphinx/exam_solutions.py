"""The Sphinx extension that adds the examination questions' solutions, in the instructors' build alone.

They are kept in solutions/, outside the pages, so that no page, notebook or printed copy can hold them.
"""

import os
import re
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.errors import SphinxError

FOR_INSTRUCTORS = "BOOK_FOR_INSTRUCTORS"  # the environment variable that `make instructors` sets
QUESTION = re.compile(r"^:::\{exercise\}.*\n:label: (exam-\S+)\n(?:.*\n)*?:::$", re.MULTILINE)
SOLUTION = re.compile(r"^:::\{solution\} (exam-\S+)\n(?:.*\n)*?:::$", re.MULTILINE)


def solutions_of(root: Path, page: str) -> dict[str, str]:
    """The MyST of each solution, by the label of its question."""
    path = root / "solutions" / f"{page}.md"
    text = path.read_text(encoding="utf-8") if path.exists() else ""
    return {match[1]: match[0] for match in SOLUTION.finditer(text)}


def add_solutions(app: Sphinx, docname: str, source: list[str]) -> None:
    if not os.environ.get(FOR_INSTRUCTORS):
        return
    page = Path(docname).name
    solutions = solutions_of(Path(app.srcdir), page)
    if unpaired := set(solutions) ^ set(QUESTION.findall(source[0])):
        raise SphinxError(f"{min(unpaired)} must be in both chapters/{page}.md and solutions/{page}.md.")
    source[0] = QUESTION.sub(lambda question: f"{question[0]}\n\n{solutions[question[1]]}", source[0])


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", add_solutions)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
