"""A notebook from the site has the page's outputs, shows them untrusted, and follows the other pages."""

import base64
import re
import sys

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from tests.book.helpers import BOOK, ROOT, RUNNABLE, SMALL_CHAPTER, run, small_book
from tools.browser import running_notebook
from tools.notebooks.chapters import KERNEL
from tools.notebooks.plain_markdown import Translator

pytestmark = pytest.mark.site

THEOREM = ":::{{prf:theorem}} Title\n:label: thm-{0}\nThe {0} statement.\n:::\n\n"
CELLS = """
See {prf:ref}`thm-cited`.

```{code-cell} python
from pathlib import Path

with Path("../runs.txt").open("a") as runs:
    runs.write("ran ")
display({"image/svg+xml": '<svg xmlns="http://www.w3.org/2000/svg"/>', "text/plain": "A"}, raw=True)
```
"""


def offered(html, page):
    return nbformat.read(html / f"_sources/chapters/{page}.ipynb", as_version=4)


def forms(notebook):
    return [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]


def is_picture(data):
    return "image/png" in data or data.get("text/html", "").startswith('<img src="data:image/')


@pytest.mark.parametrize("page", RUNNABLE)
def test_a_download_is_the_committed_notebook_with_its_pictures_and_tables(html, page):
    ours, committed = offered(html, page), nbformat.read(ROOT / f"chapters/{page}.ipynb", as_version=4)
    nbformat.validate(ours)
    assert [(c.id, c.source) for c in ours.cells[1:]] == [(c.id, c.source) for c in committed.cells[1:]]
    drawn = [data for data in forms(committed) if re.match("<Figure|Explorer:", data.get("text/plain", ""))]
    assert sum(map(is_picture, forms(ours))) == len(drawn) >= BOOK.source(page).count("name: fig-")
    markup = "".join(data.get("text/html", "") for data in forms(ours))
    built = (html / f"chapters/{page}.html").read_text(encoding="utf-8")
    assert markup.count('class="dataframe"') == built.count('class="dataframe"')
    assert not re.search("<script|<svg", markup)
    assert {kind for data in forms(ours) for kind in data} <= {"text/plain", "text/html", "image/png"}


def test_in_jupyterlab_a_link_lands_on_its_theorem_and_the_pictures_show_untrusted(browser, html, tmp_path):
    (tmp_path / "lab").mkdir()
    nbformat.write(offered(html, "dgp"), tmp_path / "lab/dgp.ipynb")
    *_, label = (label for label, t in BOOK.targets.items() if (t.page, t.kind) == ("dgp", "Proposition"))
    link = Translator(BOOK, "intro", iter([])).inline(f"{{prf:ref}}`{label}`")
    name = link[1 : link.index("]")]
    pictures = [c for c in offered(html, "dgp").cells if any(map(is_picture, forms(new_notebook(cells=[c]))))]
    shown = [new_code_cell(outputs=cell.outputs) for cell in pictures]
    nbformat.write(new_notebook(cells=shown, metadata={"kernelspec": KERNEL}), tmp_path / "lab/shown.ipynb")
    start = [new_markdown_cell(f"{link} [Pictures](shown.ipynb)")]
    nbformat.write(new_notebook(cells=start, metadata={"kernelspec": KERNEL}), tmp_path / "start.ipynb")
    with running_notebook(browser, tmp_path / "start.ipynb", tmp_path / "lab") as lab:
        lab.get_by_role("link", name="Pictures").click()
        loaded = "[...document.querySelectorAll('.jp-OutputArea img')].filter((img) => img.naturalWidth)"
        lab.wait_for_function(f"{loaded}.length === {len(pictures)}", timeout=120_000)
        lab.set_viewport_size({"width": 1200, "height": 800})
        lab.get_by_role("tab", name="start.ipynb").click()
        lab.get_by_role("link", name=name).click()
        lab.wait_for_function(
            """(name) => [...document.querySelectorAll("strong")].some((title) => {
                const { top } = title.getBoundingClientRect();
                return title.textContent.startsWith(`${name} `) && top > 0 && top < 800;
            })""",
            arg=name,
            timeout=120_000,
        )


def test_a_page_that_is_not_read_again_keeps_its_outputs_and_follows_another_pages_numbers(tmp_path):
    def rebuilt():
        run(
            sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build", ".", cwd=tmp_path
        )
        notebook = offered(tmp_path / "_build/html", "small")
        return "\n".join(cell.source for cell in notebook.cells), forms(notebook)

    toc = small_book(tmp_path) / "_toc.yml"
    toc.write_text(toc.read_text().replace("small]", "small, file: chapters/other]"))
    (tmp_path / "chapters/small.md").write_text(SMALL_CHAPTER + CELLS)
    (tmp_path / "chapters/other.md").write_text("# Other\n\n" + THEOREM.format("cited"))
    text, outputs = rebuilt()
    assert "A third is 0.33." in text
    assert "[Theorem 2.1]" in text
    assert "<td>0.6667</td>" in outputs[1]["text/html"]
    assert base64.b64decode(re.search('base64,(.*?)"', outputs[2]["text/html"])[1]).startswith(b"<svg")

    (tmp_path / "chapters/other.md").write_text(
        "# Other\n\n" + THEOREM.format("new") + THEOREM.format("cited")
    )
    assert rebuilt() == (text.replace("Theorem 2.1", "Theorem 2.2"), outputs)
    assert (tmp_path / "runs.txt").read_text() == "ran "
