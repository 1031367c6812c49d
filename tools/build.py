"""Build _build/html, and run only the pages whose code changed. Run ``python -m tools.build``.

With ``--if-changed`` it does nothing if the book is current. With ``--instructors`` it writes the
instructors' copy, which has every solution, to _build/instructors.

Sphinx starts from nothing each time, so no number, reference or warning is carried over from an earlier
build. Only the kernels' answers are kept, by tools/execution/saved_runs.py.
"""

import gc
import os
import shutil
import sys
from pathlib import Path

from tools import ROOT
from tools.execution.saved_runs import contents, digest, surroundings
from tools.execution.sphinx_run import run_jupyter_book
from tools.sphinx.exam_solutions import FOR_INSTRUCTORS

STAMP = "_build/built-from"


def sources(root: Path) -> str:
    """A digest of everything that the built book is made from."""
    files = [(root / name).read_bytes() for name in ("_toc.yml", "references.bib")]
    folders = [contents(root / name) for name in ("chapters", "slides", "_static", "tools")]
    return digest(surroundings(root), files, *folders)


def is_built(root: Path) -> bool:
    """Whether the last build succeeded, and nothing has changed since it began."""
    stamp = root / STAMP
    return (root / "_build/html").exists() and stamp.exists() and stamp.read_text() == sources(root)


def build(root: Path, for_instructors: bool = False) -> None:
    """Build the book, or stop with an error. It changes this process, so call it only once."""
    output = root / "_build/instructors" if for_instructors else root
    os.environ[FOR_INSTRUCTORS] = "yes" * for_instructors
    (output / STAMP).unlink(missing_ok=True)
    before = sources(root)
    for folder in ("html", ".doctrees", "jupyter_execute"):
        if (output / "_build" / folder).exists():
            shutil.rmtree(output / "_build" / folder)
    run_jupyter_book(root, "--path-output", str(output))
    (output / STAMP).write_text(before)


if __name__ == "__main__":
    if "--if-changed" not in sys.argv[1:] or not is_built(ROOT):
        build(ROOT, "--instructors" in sys.argv[1:])
        gc.freeze()  # or Python spends a second on the book's garbage as it exits
