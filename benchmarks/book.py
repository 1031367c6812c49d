"""What the book costs: to build, to run a chapter, to load a page, and to import its package."""

import gzip
import re
import resource
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlparse

from benchmarks.timing import show, timed
from tools.browser import chromium, served
from tools.source.book import Book, read_book

SCIPY = "import scipy.stats, scipy.optimize, scipy.sparse, scipy.interpolate, scipy.integrate"


def timed_build(root: Path) -> tuple[float, str]:
    """The time that `make book` takes, and what it prints."""
    command = [sys.executable, "-m", "tools.build"]
    [(seconds, done)] = timed(
        lambda: subprocess.run(command, cwd=root, capture_output=True, text=True), repeats=1
    )
    if done.returncode:
        raise SystemExit(f"The build failed.\n{done.stderr}")
    return seconds, done.stdout


def rebuild(book: Book, page: str, whole: float) -> None:
    """Edit a copy of the built book, as a lecturer would."""
    edits = {"a sentence": "One more sentence.", "code": "```{code-cell} python\nprint(1)\n```"}
    with TemporaryDirectory() as folder:
        ignored = shutil.ignore_patterns(".*", "html")
        copy = shutil.copytree(book.root, Path(folder, "book"), ignore=ignored)
        for kind, text in edits.items():
            (copy / f"chapters/{page}.md").write_text(f"{book.source(page)}\n{text}\n", encoding="utf-8")
            seconds, _ = timed_build(copy)
            show(
                f"  share of it, after adding {kind} to the slowest",
                seconds / whole,
                f"{seconds:.0f} s",
                most=0.2 if kind == "a sentence" else 0.25,
            )


def build(book: Book) -> None:
    shutil.rmtree(book.root / "_build/runs", ignore_errors=True)
    seconds, log = timed_build(book.root)
    chapters = {
        page: float(time) for page, time in re.findall(r"([\w-]+)\.md: Executed notebook in ([\d.]+)", log)
    }
    slowest = max(chapters, key=chapters.__getitem__)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    show("The whole book, executed and built, s", seconds, most=240)
    show("  the slowest chapter, s", chapters[slowest], slowest, most=30)
    show("  the greatest memory of any chapter, MB", peak, most=1000)
    rebuild(book, slowest, seconds)


def pages(book: Book) -> None:
    html, sizes = book.root / "_build/html", {}
    with served(html) as address, chromium() as browser:
        for page in book.pages:
            tab = browser.new_page()
            tab.goto(f"{address}/chapters/{page}.html", wait_until="networkidle")
            tab.wait_for_function("[...document.images].every(image => image.complete)")
            paths = {urlparse(request.url).path[1:] for request in tab.requests()}
            sizes[page] = sum(len(gzip.compress((html / p).read_bytes())) for p in paths)
            tab.close()
    heaviest = max(sizes, key=sizes.__getitem__)
    show("  the heaviest page, compressed, MB", sizes[heaviest] / 1e6, heaviest, most=1.5)


def measure() -> None:
    book = read_book(Path(__file__).resolve().parent.parent)
    build(book)
    pages(book)
    works = (
        lambda code=code: subprocess.run([sys.executable, "-c", code], check=True)
        for code in ("import simeq", SCIPY)
    )
    (ours, _), (scipy, _) = timed(*works)
    show("import simeq: time over that of its SciPy modules", ours / scipy, f"{ours:.2f} s", most=1.25)
