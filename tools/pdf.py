"""Typeset the book as _build/book.pdf, and refuse one with faults. Run ``python -m tools.pdf``."""

import re
import shutil
import subprocess
from pathlib import Path

from tools import ROOT
from tools.execution.sphinx_run import run_jupyter_book
from tools.source.book import Book, read_book

PROGRAMS = ("latexmk", "xelatex", "makeindex")
PACKAGES = (
    "latexmk texlive-xetex texlive-latex-extra texlive-fonts-recommended tex-gyre fonts-texgyre-math "
    "fonts-freefont-otf fonts-dejavu-core"
)
MOST_OVERHANG = 5.0  # points, which is under 2 mm


def faults_in_log(log: str) -> list[str]:
    """What TeX only warns of, but a reader would see: a lost character, a long line or a dead reference."""
    faults = re.findall(
        r"^Missing character: .*|^LaTeX Warning: .*(?:undefined|too large).*", log, re.MULTILINE
    )
    boxes = re.finditer(r"^Overfull \\[hv]box \(([\d.]+)pt.*", log, re.MULTILINE)
    return list(dict.fromkeys(faults)) + [box[0] for box in boxes if float(box[1]) > MOST_OVERHANG]


def wrong_numbers(book: Book, aux: str) -> list[str]:
    """LaTeX counts equations and figures for itself, and must agree with the web book."""
    printed = dict(re.findall(r"^\\newlabel\{(?:[^{}]*:)?([^{}:]+)\}\{\{([^{}]*)\}", aux, re.MULTILINE))
    return [
        f"{target.kind} {target.number} ({label}) is printed as {printed.get(label)}."
        for label, target in book.targets.items()
        if target.kind in ("Equation", "Figure") and target.number and printed.get(label) != target.number
    ]


def write_pdf(root: Path) -> None:
    """Run the chapters, write the LaTeX, typeset it and check it."""
    if not all(map(shutil.which, PROGRAMS)):
        raise SystemExit(f"The PDF needs TeX. On Debian: apt-get install --no-install-recommends {PACKAGES}")
    folder, pdf = root / "_build" / "latex", root / "_build" / "book.pdf"
    pdf.unlink(missing_ok=True)
    shutil.rmtree(root / "_build/.doctrees", ignore_errors=True)  # Sphinx starts afresh, as for the site
    shutil.rmtree(folder, ignore_errors=True)  # what a failed run leaves behind can stop the next
    run_jupyter_book(root, "--builder=latex")
    latexmk = ["latexmk", "-pdf", "-dvi-", "-ps-", "-silent", "-halt-on-error", "book.tex"]
    if subprocess.run(latexmk, cwd=folder).returncode:
        raise SystemExit(f"TeX stopped. See _build/latex/book.log. It needs these packages: {PACKAGES}")
    log, aux = ((folder / name).read_text("utf-8", "replace") for name in ("book.log", "book.aux"))
    if faults := faults_in_log(log) + wrong_numbers(read_book(root), aux):
        raise SystemExit(
            "\n".join(["_build/latex/book.pdf has faults. Line numbers are book.tex's.", *faults])
        )
    shutil.copyfile(folder / "book.pdf", pdf)
    print("wrote _build/book.pdf")


if __name__ == "__main__":
    write_pdf(ROOT)
