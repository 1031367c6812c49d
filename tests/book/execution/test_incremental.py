"""A rebuild runs only what it must, and gives what Jupyter Book alone gives from nothing."""

import contextlib
import json
import multiprocessing
import os
import re
import shutil
import signal
import sys
import time
from pathlib import Path

import pytest
from jupyter_book.cli.main import main as jupyter_book

from tests.book.helpers import small_book
from tools import build
from tools.execution import saved_runs

HEADER = """\
---
jupytext: {text_representation: {extension: .md, format_name: myst}}
kernelspec: {display_name: Python 3, language: python, name: python3}
---
"""
NUMBERED = """
:::{prf:theorem} On NAME
:label: thm-NAME
True.
:::

$$
a = b
$$ (eq-NAME)

:::{table-caption}
:label: tab-NAME
A table.
:::

| a |
|---|
| b |

:::{exercise} On NAME
:label: ex-NAME
Why?
:::
"""
FIGURE = """
```{code-cell} python
---
mystnb:
  figure:
    name: fig-NAME
    caption: A picture.
---
display({"image/svg+xml": "<svg xmlns='http://www.w3.org/2000/svg' id='NAME'/>"}, raw=True)
```
"""
CODE = """
```{code-cell} python
import simeq

x = 7 * simeq.NUMBER
print(x)
```

It is {eval}`f"{x} apples"`, as {cite:t}`first` says.

## Pears
"""
PAGES = {
    "one": f"{HEADER}\n# One\n{CODE}{(NUMBERED + FIGURE).replace('NAME', 'one')}",
    "two": f"{HEADER}\n# Two\n{CODE}{NUMBERED.replace('NAME', 'two')}",
    "uses": "# Uses\n\n{prf:ref}`thm-one` {eq}`eq-one` {numref}`tab-one` {ref}`ex-one` {numref}`fig-one`\n",
    "glossary": "# Glossary\n\n:::{glossary}\nPear\n  A fruit.\n:::\n",
    "bibliography": "# Bibliography\n\n:::{bibliography}\n:::\n",
    "spare": "# Spare\n\nQuince.\n",
}
TOC = """\
format: jb-book
root: chapters/intro
parts:
  - {numbered: 2, chapters: [file: chapters/one, file: chapters/two]}
  - chapters: [file: chapters/uses, file: chapters/spare, file: chapters/glossary]
  - chapters: [file: chapters/bibliography]
"""
REFERENCES = """\
@misc{first, author = {Alder, A.}, title = {First}, year = {2001}}
@misc{second, author = {Birch, B.}, title = {Second}, year = {2002}}
"""
PAUSE_ONCE = """\
import os, pathlib, time
if not os.path.exists("../began"):
    pathlib.Path("../began").write_text(str(os.getpid()))
    time.sleep(600)
"""
SIMEQ = "import pathlib\nNUMBER = int(pathlib.Path(__file__).with_name('data.json').read_text())\n"

# Each build needs a process of its own, and importing Sphinx for each would take longer than the build.
PROCESSES = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
if sys.platform != "win32":
    PROCESSES.set_forkserver_preload(
        ["pytest", "tools.build", "tools.sphinx.printed_book", "tools.sphinx.citations"]
    )


def in_process(root, from_nothing):
    if sys.platform != "win32":
        os.setsid()  # so that it can be stopped together with its workers
    os.environ["PYTHONPATH"] = str(root / "library")  # where the kernels find a small simeq
    with open(root / "log", "w") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    if from_nothing:
        jupyter_book(["build", str(root), "--all", "--warningiserror", "--keep-going"])
    build.build(root)


def start(root, from_nothing=False):
    process = PROCESSES.Process(target=in_process, args=(root, from_nothing))
    process.start()
    return process


def rebuild(root, succeeds=True, from_nothing=False):
    """Build the book, and return its log."""
    process = start(root, from_nothing)
    process.join()
    log = (root / "log").read_text(encoding="utf-8")
    assert (process.exitcode == 0) == succeeds, log
    return log


def pages_run(log):
    return sorted(re.findall(r"(\w+)\.md: Starting inline execution", log))


def built_files(root):
    html = root / "_build/html"
    paths = filter(Path.is_file, html.rglob("*"))
    files = {path.relative_to(html).as_posix(): path.read_bytes() for path in paths}
    search = json.loads(files["searchindex.js"].removeprefix(b"Search.setIndex(")[:-1])
    for places in search["indexentries"].values():
        places.sort()  # Sphinx lists them in the order in which its workers finish
    return files | {"searchindex.js": search}


def text_of(root, page):
    return re.sub("<.*?>", "", (root / f"_build/html/{page}.html").read_text(encoding="utf-8"))


def assert_same_as_from_nothing(root):
    ours = built_files(root)
    (root / "_build").rename(root.with_name("kept"))
    rebuild(root, from_nothing=True)
    theirs = built_files(root)
    assert [name for name in ours | theirs if ours.get(name) != theirs.get(name)] == []


def edit(path, old, new):
    """Change a file, and leave its time as it was."""
    text, times = path.read_text(encoding="utf-8"), path.stat()
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    root = small_book(tmp_path_factory.mktemp("built"))
    (root / "chapters/small.md").unlink()
    (root / "library/simeq").mkdir(parents=True)
    files = {f"chapters/{page}.md": text for page, text in PAGES.items()}
    files |= {"_toc.yml": TOC, "references.bib": REFERENCES}
    files |= {"library/simeq/__init__.py": SIMEQ, "library/simeq/data.json": "3"}
    for name, text in files.items():
        (root / name).write_text(text, encoding="utf-8")
    assert pages_run(rebuild(root)) == ["one", "two"]
    assert re.search(
        r"Theorem 1.1.*\(1.1\).*Table 1.1.*Exercise 1.1.*Fig. 1.1", text_of(root, "chapters/uses")
    )
    return root


@pytest.fixture
def book(built, tmp_path):
    return shutil.copytree(built, tmp_path / "book")


def test_new_prose_runs_nothing_and_changes_the_numbers_citations_and_index_of_other_pages(book):
    edit(book / "chapters/one.md", "## Pears\n", "## Ripe pears\n\n{cite:t}`second`\n" + NUMBERED)
    edit(book / "chapters/one.md", "NAME", "new")
    edit(book / "chapters/one.md", "raw=True)\n```\n", "raw=True)\n```\n\nWords after the last cell.\n")
    edit(book / "references.bib", "2001", "1999")
    assert pages_run(rebuild(book)) == []
    assert re.search(r"Theorem 1.2.*\(1.2\).*Table 1.2.*Exercise 1.2", text_of(book, "chapters/uses"))
    assert "21 apples, as Alder (1999)" in text_of(book, "chapters/two")
    assert "Birch" in text_of(book, "chapters/bibliography")
    assert "Ripe pears (Chapter 1)" in text_of(book, "genindex")
    assert_same_as_from_nothing(book)


def test_new_code_runs_its_page_alone(book):
    edit(book / "chapters/one.md", "x = 7", "x = 8")
    edit(book / "chapters/one.md", "## Pears\n", "## Pears\n" + FIGURE.replace("NAME", "new"))
    assert pages_run(rebuild(book)) == ["one"]
    assert "24 apples" in text_of(book, "chapters/one")
    assert "Fig. 1.2" in text_of(book, "chapters/uses")
    assert_same_as_from_nothing(book)


def test_pages_can_be_moved_renamed_and_deleted(book):
    (book / "chapters/spare.md").unlink()
    (book / "chapters/two.md").rename(book / "chapters/other.md")
    edit(book / "_toc.yml", "file: chapters/spare, ", "")
    edit(book / "_toc.yml", "one, file: chapters/two", "other, file: chapters/one")
    assert pages_run(rebuild(book)) == ["other"]
    assert "Theorem 2.1" in text_of(book, "chapters/uses")
    assert_same_as_from_nothing(book)


def test_new_data_in_simeq_run_every_page(book):
    edit(book / "library/simeq/data.json", "3", "5")
    assert pages_run(rebuild(book)) == ["one", "two"]
    assert "35 apples" in text_of(book, "chapters/two")
    assert_same_as_from_nothing(book)


def test_a_changed_eval_runs_its_page_and_a_saved_run_that_does_not_fit_is_never_used(book):
    edit(book / "chapters/one.md", "{x} apples", "{2 * x} apples")
    edit(book / "_build/runs/chapters/two.json", "{x} apples", "{x} plums")
    log = rebuild(book, succeeds=False)
    assert pages_run(log) == ["one"]
    assert "The saved run did not fit" in log
    assert pages_run(rebuild(book)) == ["two"]
    assert "42 apples" in text_of(book, "chapters/one")


def test_warnings_come_again_and_a_reference_broken_from_elsewhere_is_one(book):
    edit(book / "chapters/one.md", "(eq-one)", "(eq-renamed)")
    edit(book / "chapters/two.md", "print(x)", "import sys; print('Beware', file=sys.stderr)")
    for _ in range(2):
        log = rebuild(book, succeeds=False)
        assert re.search(r"uses\.md.*WARNING.*eq-one", log)
        assert re.search(r"two\.md.*WARNING.*stderr", log)
        assert pages_run(log) == ["two"]
        assert not (book / build.STAMP).exists()


def test_a_false_claim_stops_every_build(book):
    edit(book / "chapters/two.md", "print(x)", "assert x < 0")
    for _ in range(2):
        assert "assert x < 0" in rebuild(book, succeeds=False)


def test_a_label_in_two_pages_is_refused(book):
    edit(book / "chapters/two.md", "thm-two", "thm-one")
    assert "The label thm-one is in one and two." in rebuild(book, succeeds=False)


@pytest.mark.skipif(sys.platform == "win32", reason="It kills a group of processes.")
def test_a_build_that_was_killed_leaves_nothing_wrong(book):
    edit(book / "chapters/one.md", "x = 7", PAUSE_ONCE + "x = 9")
    process, began = start(book), book / "began"
    while not (began.exists() and began.read_text()):
        assert process.is_alive()
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGKILL)
    with contextlib.suppress(ProcessLookupError):
        os.kill(int(began.read_text()), signal.SIGKILL)  # the kernel, which has a group of its own
    process.join()
    assert not (book / build.STAMP).exists()
    saved = book / "_build/runs/chapters/two.json"
    saved.write_text(saved.read_text()[:100])  # as if it had been killed while writing this
    assert pages_run(rebuild(book)) == ["one", "two"]
    assert "27 apples" in text_of(book, "chapters/one")
    assert_same_as_from_nothing(book)


@pytest.fixture
def digest(book, monkeypatch):
    """The digest of the book's surroundings, as a new build would find it."""
    monkeypatch.setenv("PYTHONPATH", str(book / "library"))
    return lambda: saved_runs.installed.cache_clear() or saved_runs.surroundings(book)


@pytest.mark.parametrize(
    "name",
    ["library/simeq/__init__.py", "tools/execution/parallel.py", "_config.yml", "chapters/data/wages.csv"],
)
def test_the_content_of_what_all_pages_depend_on_counts_and_its_time_does_not(book, digest, name):
    path = book / name
    path.parent.mkdir(exist_ok=True)
    path.touch()
    before = digest()
    os.utime(path, (1, 1))
    assert digest() == before
    path.write_bytes(path.read_bytes() + b"\n")
    assert digest() != before


@pytest.mark.parametrize("name", ["slides/decks.py", "sphinx/previews.py", "source/book.py", "marking.py"])
def test_a_tool_that_runs_no_page_makes_the_site_stale_and_leaves_the_runs(book, digest, name):
    runs, site = digest(), build.sources(book)
    with (book / "tools" / name).open("a", encoding="utf-8") as tool:
        tool.write("# An edit.\n")
    assert digest() == runs
    assert build.sources(book) != site


def test_another_version_of_python_or_of_a_package_counts(digest, tmp_path, monkeypatch):
    metadata = tmp_path / "site/extra.dist-info/METADATA"
    metadata.parent.mkdir(parents=True)
    monkeypatch.syspath_prepend(tmp_path / "site")
    found = set()
    for package, python in [("1.0", sys.version), ("1.1", sys.version), ("1.1", "another")]:
        metadata.write_text(f"Name: extra\nVersion: {package}\n")
        monkeypatch.setattr(sys, "version", python)
        found.add(digest())
    assert len(found) == 3
