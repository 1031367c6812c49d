"""The Sphinx extension that offers each page as a notebook, with the outputs of the build's own run.

What a page's run gave is kept beside its doctree, and so is replaced exactly when the page is read again.
The text is translated afresh in every build, since it cites the labels and numbers of other pages.
"""

import base64
import json
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Any

import nbformat
from bs4 import BeautifulSoup
from docutils import nodes
from nbformat import NotebookNode
from nbformat.v4 import new_output
from sphinx.application import Sphinx
from sphinx.util import logging

from tools.notebooks.chapters import is_check, source_cells, with_outputs, without_outputs
from tools.source.book import Book, read_book

ADVICE = (
    "*The outputs are the book's, and each explorer is a still picture until you choose **Run > Run All "
    "Cells**, which needs the book's `simeq` package. The numbers in the text stay as they are when you "
    "change a cell.*"
)
FAULTS = (OSError, KeyError, ValueError)
PREPARED: dict[str, str] = {}  # the notebooks that this build has made, and not yet written


def _record(app: Sphinx, docname: str) -> Path:
    return Path(app.doctreedir, f"{docname}.run.json")


def keep_run(app: Sphinx, doctree: nodes.document) -> None:
    """Keep the values in the text and the outputs of the cells of the page that has just run."""
    docname, env = app.env.docname, app.env
    _record(app, docname).unlink(missing_ok=True)
    if not any(node.get("nb_element") == "cell_code" for node in doctree.findall(nodes.container)):
        return
    run = nbformat.read(Path(env.mystnb_config.output_folder, f"{docname}.ipynb"), as_version=4)  # type: ignore[attr-defined]
    cells = [cell for cell in run.cells if cell.cell_type == "code" and not is_check(cell)]
    record = {
        "values": [
            node.astext() for node in doctree.findall(nodes.inline) if "text_plain" in node["classes"]
        ],
        "code": [cell.source.strip() for cell in cells],
        "outputs": [shown_untrusted(cell) for cell in cells],
    }
    _record(app, docname).parent.mkdir(parents=True, exist_ok=True)
    _record(app, docname).write_text(json.dumps(record), encoding="utf-8")


def shown_untrusted(cell: NotebookNode) -> list[NotebookNode]:
    """The cell's outputs in forms that Jupyter shows in a file from elsewhere: no script, SVG or widget."""
    alt = cell.metadata.get("mystnb", {}).get("image", {}).get("alt", "")
    shown = []
    for output in cell.outputs:
        shown.append(output)
        if "data" not in output:
            continue
        data = output.data
        data.pop("application/vnd.jupyter.widget-view+json", None)
        drawing = data.pop("image/svg+xml", None)
        if "sx-explorer" in data.get("text/html", ""):
            shown.append(new_output("display_data", {"text/html": _title_and_caption(data.pop("text/html"))}))
        elif drawing and "image/png" not in data:  # as an image, an SVG can run nothing, and is let through
            source = f"data:image/svg+xml;base64,{base64.b64encode(drawing.encode()).decode()}"
            data["text/html"] = f'<img src="{source}" alt="{escape(alt)}" style="background-color: white">'
        output.metadata = NotebookNode(
            {kind: output.metadata[kind] for kind in data if kind in output.metadata}
        )
    return shown


def _title_and_caption(explorer: str) -> str:
    soup = BeautifulSoup(explorer, "html.parser")
    title, caption = (escape(part.get_text()) for part in soup.select(".sx-heading, figcaption"))
    return f"<p><b>Explorer: {title}</b><br>{caption} <i>Run the notebook to get the controls.</i></p>"


def download(book: Book, page: str, record: NotebookNode) -> NotebookNode:
    """The page's notebook as its source now stands, with the values and outputs that were kept."""
    cells = [cell for cell in source_cells(book, page) if cell.cell_type == "code" and not is_check(cell)]
    if [cell.source.strip() for cell in cells] != record.code:
        raise ValueError("its code has changed since it ran")
    notebook = with_outputs(book, without_outputs(book, page, record["values"]), record.outputs)
    notebook.cells[0].source = ADVICE
    nbformat.validate(notebook)
    return notebook


def as_text(app: Sphinx, book: Book, page: str) -> str:
    record = json.loads(_record(app, f"chapters/{page}").read_text(encoding="utf-8"))
    return nbformat.writes(download(book, page, nbformat.from_dict(record))) + "\n"


def prepare_downloads(app: Sphinx, env: object, docnames: list[str], other: object) -> None:
    """Make the notebooks of the pages that a worker has read, while a slow chapter is still running."""
    book = read_book(Path(app.srcdir))
    for page in (Path(name).name for name in docnames if _record(app, name).exists()):
        with suppress(*FAULTS):  # write_downloads will meet the fault again, and report it
            PREPARED[page] = as_text(app, book, page)


def write_downloads(app: Sphinx, error: Exception | None) -> None:
    """Write every notebook, over any copy in MyST that the theme has made."""
    if error or app.builder.format != "html":
        return
    book, folder = read_book(Path(app.srcdir)), Path(app.outdir, "_sources", "chapters")
    folder.mkdir(parents=True, exist_ok=True)
    for old in folder.glob("*.ipynb"):
        old.unlink()
    for page in filter(book.runs, book.pages):
        try:
            text = PREPARED.pop(page, "") or as_text(app, book, page)
            (folder / f"{page}.ipynb").write_text(text, encoding="utf-8")
        except FAULTS as fault:
            logging.getLogger(__name__).warning(f"chapters/{page}.md has no notebook to download: {fault!r}")


def link_notebook(app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: object) -> None:
    """The theme offers the notebook for download only beside launch buttons, unless it is told to."""
    if _record(app, page).exists():
        context["ipynb_source"] = f"{page}.ipynb"


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-read", keep_run, priority=100)
    app.connect("env-merge-info", prepare_downloads)
    app.connect("html-page-context", link_notebook, priority=400)
    app.connect("build-finished", write_downloads)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
