"""The Sphinx extension that holds the numbers of the notebooks and the slides to those of the pages."""

from collections import defaultdict
from pathlib import Path

from docutils.nodes import make_id
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

from tools.source.book import read_book
from tools.source.myst import labels

logger = logging.getLogger(__name__)


def refuse_repeated_labels(app: Sphinx) -> None:
    """Sphinx misses a label that two pages share if different processes read them, and links to either."""
    book, pages = read_book(Path(app.srcdir)), defaultdict(list)
    for page in book.pages:
        for label in set(labels(book.source(page))):
            pages[label].append(page)
    for label, found in pages.items():
        if found[1:]:
            logger.warning(f"The label {label} is in {' and '.join(found)}.")


def sphinx_number(env: BuildEnvironment, docname: str, label: str) -> str:
    """The number that a page shows for a label, if it shows one."""
    _, anchor = env.domaindata["std"]["anonlabels"].get(label.lower(), (docname, label))
    for numbers in env.toc_fignumbers.get(docname, {}).values():
        for name in (label, anchor, make_id(f"equation-{label}")):
            if name in numbers:
                return ".".join(map(str, numbers[name]))
    return ""


def compare_numbers(app: Sphinx, env: BuildEnvironment) -> list[str]:
    """A block that Sphinx counts and tools/source/numbering.py does not would shift all those after it."""
    for label, target in read_book(Path(app.srcdir)).targets.items():
        docname = f"chapters/{target.page}"
        if target.number and (shown := sphinx_number(env, docname, label)) != target.number:
            logger.warning(
                f"{label} is {target.kind} {target.number} in the notebook, and "
                f"{shown or 'has no number'} in the page.",
                location=docname,
            )
    return []


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", refuse_repeated_labels)
    app.connect("env-get-updated", compare_numbers, priority=900)  # once Sphinx has numbered the pages
    return {"parallel_read_safe": True, "parallel_write_safe": True}
