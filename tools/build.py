"""Build _build/html, and run only the pages whose code changed. Run ``python -m tools.build``.

With ``--if-changed`` it does nothing if the book is current. With ``--instructors`` it writes the
instructors' copy, which has every solution, to _build/instructors.

Sphinx starts from nothing each time, so no number, reference or warning is carried over from an earlier
build. Only the kernels' answers are kept, by tools/execution/saved_runs.py.
"""

import gc
import os
import re
import shutil
import sys
from collections import defaultdict
from pathlib import Path

from jupyter_book.cli.main import main as jupyter_book

from tools import ROOT
from tools.execution.kernels import use_socket_files
from tools.execution.quick_sphinx import adapt_sphinx
from tools.execution.saved_runs import contents, digest, surroundings
from tools.slides.decks import build_decks
from tools.source.book import NUMBERED, read_book
from tools.sphinx.exam_solutions import FOR_INSTRUCTORS

STAMP = "_build/built-from"


def sources(root: Path) -> str:
    """A digest of everything that the built book is made from."""
    files = [(root / name).read_bytes() for name in ("_toc.yml", "references.bib")]
    folders = [contents(root / name) for name in ("chapters", "slides", "_static")]
    return digest(surroundings(root), files, *folders)


def is_built(root: Path) -> bool:
    """Whether the last build succeeded, and nothing has changed since it began."""
    stamp = root / STAMP
    return (root / "_build/html").exists() and stamp.exists() and stamp.read_text() == sources(root)


def repeated_labels(root: Path) -> list[str]:
    """Sphinx misses a label that two pages share if different processes read them, and links to either."""
    book, pages = read_book(root), defaultdict(list)
    for page in book.pages:
        source = book.source(page)
        labels = {
            match["block"] or match["equation"] or match["figure"] for match in NUMBERED.finditer(source)
        }
        for label in labels | set(re.findall(r"^\((\S+)\)=$", source, re.MULTILINE)):
            pages[label].append(page)
    return [f"The label {label} is in {' and '.join(found)}." for label, found in pages.items() if found[1:]]


def build(root: Path, for_instructors: bool = False) -> None:
    """Build the book, or stop with an error. It changes this process, so call it only once."""
    output = root / "_build/instructors" if for_instructors else root
    os.environ[FOR_INSTRUCTORS] = "yes" * for_instructors
    (output / STAMP).unlink(missing_ok=True)
    if repeats := repeated_labels(root):
        raise SystemExit("\n".join(repeats))
    before = sources(root)
    for folder in ("html", ".doctrees", "jupyter_execute"):
        if (output / "_build" / folder).exists():
            shutil.rmtree(output / "_build" / folder)
    adapt_sphinx(root)
    use_socket_files()
    options = ["--path-output", str(output), "--all", "--warningiserror", "--keep-going"]
    try:
        jupyter_book(["build", str(root), *options], standalone_mode=False)
    except RuntimeError as error:  # Sphinx has already printed the cause
        raise SystemExit(str(error)) from None
    if (root / "slides").exists():
        build_decks(root, output / "_build/html")
    (output / STAMP).write_text(before)


if __name__ == "__main__":
    if "--if-changed" not in sys.argv[1:] or not is_built(ROOT):
        build(ROOT, "--instructors" in sys.argv[1:])
        gc.freeze()  # or Python spends a second on the book's garbage as it exits
