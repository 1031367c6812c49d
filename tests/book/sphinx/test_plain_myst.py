"""A book in the MyST that an author might write, built by `jupyter-book build .` alone."""

import re
import shutil
import subprocess
import sys

import nbformat
import pytest
from bs4 import BeautifulSoup

from tests.book.helpers import SMALL_CHAPTER, small_book

pytestmark = pytest.mark.site

CHAPTER = """
```{prf:theorem} Backticks
:label: thm-backticks

First.
```

:::{prf:theorem} Nameless
Second.
:::

:::{prf:theorem} Uncounted
:nonumber:

Aside.
:::

<!--
:::{prf:theorem} Withdrawn
:label: thm-withdrawn
:::
-->

````text
:::{prf:theorem} Quoted
:label: thm-quoted
:::
````

::::{admonition} Box
:::{prf:theorem} Nested
:class: wide
:label: thm-nested

Third.
:::
::::

$$ a = b $$ (eq-one-line)

```{math}
:label: eq-directive

c = d
```

1. An item.

   $$
   e = f
   $$ (eq-item)

(sec-uses)=
## Uses

See {prf:ref}`thm-nested`, {eq}`eq-item`, {ref}`sec-uses`, {doc}`intro` and {doc}`the start <intro>`.

It is in {cite:t}`edited`.
"""
EDITED = (
    "@book{edited, editor = {Alder, A. and Birch, B.}, title = {Trees}, publisher = {Ash}, year = {2001}}"
)
INTRO = "# Intro\n\n:::{bibliography}\n:::\n"
SOUND = "# Sound\n\n---\n\n## Theorem\n\n{{ thm-backticks }}\n"


def jupyter_book(root, *options):
    program = "from jupyter_book.cli.main import main; main()"
    command = [sys.executable, "-c", program, "build", ".", *options]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True, encoding="utf-8")
    return done.returncode, done.stdout + done.stderr


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    root = small_book(tmp_path_factory.mktemp("plain"))
    (root / "slides").mkdir()
    files = {"chapters/small.md": SMALL_CHAPTER + CHAPTER, "chapters/intro.md": INTRO}
    for name, text in (files | {"references.bib": EDITED, "slides/01-sound.md": SOUND}).items():
        (root / name).write_text(text, encoding="utf-8")
    failed, log = jupyter_book(root, "--warningiserror", "--keep-going")
    assert not failed, log
    return root


@pytest.fixture(scope="module")
def page(book):
    text = (book / "_build/html/chapters/small.html").read_text(encoding="utf-8")
    return " ".join(BeautifulSoup(text, "html.parser").article.get_text().split())


@pytest.fixture(scope="module")
def notebook(book):
    cells = nbformat.read(book / "_build/html/_sources/chapters/small.ipynb", as_version=4).cells
    return "\n".join(cell.source for cell in cells)


def test_the_site_has_its_slides(book):
    assert "Theorem 1.1" in (book / "_build/html/slides/01-sound.html").read_text(encoding="utf-8")
    assert "01-sound.html" in (book / "_build/html/slides/index.html").read_text(encoding="utf-8")


def test_a_theorem_has_one_number_however_it_is_written(page, notebook):
    expected = [("1.1", "Backticks"), ("1.2", "Nameless"), ("", "Uncounted"), ("1.3", "Nested")]
    for text in (page, notebook):
        assert re.findall(r"Theorem ([\d.]*) ?\((\w+)\)", text) == expected


def test_an_equation_has_one_number_however_it_is_written(page, notebook):
    assert re.findall(r"(\w) = \w\s+\\tag\{(.*)\}", notebook) == [("a", "1.1"), ("c", "1.2"), ("e", "1.3")]
    assert "1. An item.\n\n   $$\n   e = f\n" in notebook
    assert all("See Theorem 1.3, (1.3), Uses, " in text for text in (page, notebook))


def test_a_doc_role_links_to_the_page(page, notebook):
    assert "Intro and the start." in page
    assert "[Intro](intro.md) and [the start](intro.md)." in notebook


def test_a_work_with_no_author_is_cited_by_its_editors(page, notebook):
    assert all("It is in Alder and Birch (2001)." in text for text in (page, notebook))


def test_a_broken_deck_and_a_number_that_would_differ_are_named_and_the_rest_is_written(book, tmp_path):
    root = shutil.copytree(book, tmp_path / "book", ignore=shutil.ignore_patterns("html", ".doctrees"))
    (root / "slides/02-broken.md").write_text(SOUND + "\n{{ thm-absent }}\n", encoding="utf-8")
    (root / "slides/03-latin.md").write_bytes("# Title\n\nCramér\n".encode("latin-1"))
    hidden = "```{eval-rst}\n.. math:: g = h\n   :label: eq-hidden\n```\n"  # only Sphinx reads inside this
    other = f"# Other\n\n{hidden}\n$$\ni = j\n$$ (eq-after)\n"
    (root / "chapters/other.md").write_text(other, encoding="utf-8")
    toc = root / "_toc.yml"
    toc.write_text(toc.read_text().replace("small]", "small, file: chapters/other]"))
    failed, log = jupyter_book(root)
    assert not failed, log
    assert "slides/02-broken.md:9: slide 2 (Theorem): the book has no label thm-absent." in log
    assert "slides/03-latin.md:3: the file must be saved as UTF-8." in log
    assert "eq-after is Equation 2.1 in the notebook, and 2.2 in the page." in log
    site = root / "_build/html"
    assert (site / "chapters/small.html").exists()
    assert sorted(path.name for path in site.glob("slides/*.html")) == ["01-sound.html", "index.html"]
    assert "02-broken" not in (site / "slides/index.html").read_text(encoding="utf-8")
