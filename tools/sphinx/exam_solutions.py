"""The Sphinx extension that adds the examination questions' solutions, in the instructors' build alone.

They are kept in solutions/, outside the pages, so that no page, notebook or printed copy can hold them.
"""

import os
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.errors import SphinxError

from tools.source.myst import Block, blocks, split

FOR_INSTRUCTORS = "BOOK_FOR_INSTRUCTORS"  # the environment variable that `make instructors` sets


def questions_in(myst: str) -> list[str]:
    """The labels of a page's examination questions."""
    return [block.label for block in blocks(myst) if _is_question(block)]


def _is_question(block: Block) -> bool:
    return block.name == "exercise" and block.label.startswith("exam-")


def solutions_of(root: Path, page: str) -> dict[str, str]:
    """The MyST of each solution, by the label of its question."""
    path = root / "solutions" / f"{page}.md"
    text = path.read_text(encoding="utf-8") if path.exists() else ""
    return {block.title: piece for block, piece in split(text, "solution") if block}


def add_solutions(app: Sphinx, docname: str, source: list[str]) -> None:
    if not os.environ.get(FOR_INSTRUCTORS):
        return
    page = Path(docname).name
    solutions = solutions_of(Path(app.srcdir), page)
    if unpaired := set(solutions) ^ set(questions_in(source[0])):
        raise SphinxError(f"{min(unpaired)} must be in both chapters/{page}.md and solutions/{page}.md.")
    source[0] = "".join(
        f"{piece}\n{solutions[block.label]}" if block and _is_question(block) else piece
        for block, piece in split(source[0], "exercise")
    )


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", add_solutions)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
