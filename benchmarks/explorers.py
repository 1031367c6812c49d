"""How long each explorer takes to redraw: in the built page, in the kernel, and through JupyterLab."""

import contextlib
import gc
import io
import re
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib

from simeq.display import Explorer
from tools.browser import chromium, running_notebook
from tools.notebooks.chapters import is_check, source_cells
from tools.source.book import Book, read_book

# Move each control through its stops. The clock stops after the frame that shows the move has been painted.
IN_PAGE = """async explorer => {
    explorer.scrollIntoView({behavior: 'instant'});
    const painted = () => new Promise(done => requestAnimationFrame(() => setTimeout(done)));
    await new Promise(done => setTimeout(done, 500));
    const times = [];
    for (const slider of explorer.querySelectorAll('[type=range]'))
        for (const at of [...Array(Number(slider.max) + 1).keys(), slider.value]) {
            const start = performance.now();
            slider.value = at;
            slider.dispatchEvent(new Event('input', {bubbles: true}));
            await painted();
            times.push(performance.now() - start);
        }
    for (const button of explorer.querySelectorAll('[type=radio]')) {
        const start = performance.now();
        button.click();
        await painted();
        times.push(performance.now() - start);
    }
    return Math.max(...times);
}"""
IN_LAB = """async ([handle, key]) => {
    const box = handle.closest('.widget-vbox'), start = performance.now();
    const changed = new Promise(done =>
        new MutationObserver(done).observe(box.lastElementChild, {childList: true, subtree: true}));
    handle.dispatchEvent(new KeyboardEvent('keydown', {key, bubbles: true}));
    await changed;
    await new Promise(done => requestAnimationFrame(() => setTimeout(done)));
    return performance.now() - start;
}"""


def explorers_of(book: Book, page: str) -> Iterator[Explorer]:
    """Run a page's cells, and give each explorer when its cell has run."""
    matplotlib.use("agg")
    names: dict[str, Any] = {}
    for cell in source_cells(book, page):
        if cell.cell_type == "code" and not is_check(cell):
            code = re.sub(r"(?m)^Explorer\(", "_explorer = Explorer(", cell.source)
            with contextlib.redirect_stdout(io.StringIO()):
                exec(code.replace("plt.show", "plt.close"), names)
            if "_explorer" in names:
                yield names.pop("_explorer")


def slowest_in_kernel(explorer: Explorer) -> float:
    """The slowest move of any one control of the live widget, in milliseconds."""
    explorer.html()  # Jupyter does this when it shows the cell, which fills any cache in the chapter
    gc.collect()  # the chapter's garbage, which is no part of a move
    times = []
    for control in explorer.widget().children[1:-2]:
        for position in [*range(len(control.options)), control.index]:
            start = time.perf_counter()
            control.index = position
            times.append(1000 * (time.perf_counter() - start))
    return max(times)


def measure() -> None:
    """Print the slowest redraw of every explorer. The book must have been built."""
    book = read_book(Path(__file__).resolve().parent.parent)
    print(f"{'Slowest redraw, ms':<50}{'page':>8}{'kernel':>8}")
    with chromium() as browser:
        for page in filter(book.runs, book.pages):
            tab = browser.new_page()
            tab.goto((book.root / f"_build/html/chapters/{page}.html").as_uri())
            tab.wait_for_function("!document.getElementById('skipping')")  # the page is all laid out
            in_page = [figure.evaluate(IN_PAGE) for figure in tab.locator("figure.sx-static").all()]
            tab.close()
            for explorer, painted in zip(explorers_of(book, page), in_page, strict=True):
                print(f"{explorer.title:<50}{painted:>8.0f}{slowest_in_kernel(explorer):>8.0f}")
        notebook = book.root / "chapters/intro.ipynb"
        with (
            tempfile.TemporaryDirectory() as scratch,
            running_notebook(browser, notebook, Path(scratch)) as lab,
        ):
            handle = lab.get_by_role("slider").first.element_handle(timeout=120_000)
            lab.wait_for_timeout(2000)
            times = [lab.evaluate(IN_LAB, [handle, key]) for key in ["ArrowLeft", "ArrowRight"] * 10]
        print(f"JupyterLab, key to picture: median {statistics.median(times):.0f}, slowest {max(times):.0f}")
