"""The notebooks follow their sources, and the checks on them can fail."""

import subprocess
import sys

import nbformat
import pytest

from tests.book.helpers import BOOK, ROOT, RUNNABLE, build, small_book
from tools.labels import read_book
from tools.notebooks import is_up_to_date, write_notebooks


@pytest.mark.parametrize("page", RUNNABLE)
def test_the_notebook_is_up_to_date(page):
    assert is_up_to_date(BOOK, page), "Run `make notebooks`."


@pytest.mark.parametrize("page", RUNNABLE)
def test_the_notebook_is_plain_and_nbval_will_compare_it(page):
    for cell in nbformat.read(ROOT / f"chapters/{page}.ipynb", as_version=4).cells:
        if cell.cell_type == "markdown":
            assert not any(markup in cell.source for markup in (":::", "}`", "](#"))
        else:
            assert cell.execution_count
            assert all(set(output.get("data", ())) <= {"text/plain"} for output in cell.outputs)


def replace_in(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


@pytest.mark.parametrize(
    ("stored", "changed"), [("0.3333", "0.3334"), ("0.6667", "0.6668")], ids=["print", "table"]
)
def test_a_changed_digit_fails(tmp_path, stored, changed):
    def nbval():
        command = [
            sys.executable,
            "-m",
            "pytest",
            "-c",
            ROOT / "pyproject.toml",
            "--confcutdir=.",
            "--rootdir=.",
        ]
        return subprocess.run([*command, "chapters"], cwd=tmp_path, capture_output=True, text=True)

    write_notebooks(small_book(tmp_path), [])
    assert "1 passed" in nbval().stdout
    replace_in(tmp_path / "chapters/small.ipynb", stored, changed)
    failure = nbval()
    assert failure.returncode == 1
    assert changed in failure.stdout


@pytest.mark.parametrize(("old", "new"), [("1 / 3", "1 / 4"), ("A third", "One third"), (":.2f", ":.3f")])
def test_a_notebook_behind_its_source_fails(tmp_path, old, new):
    write_notebooks(small_book(tmp_path), [])
    assert is_up_to_date(read_book(tmp_path), "small")
    replace_in(tmp_path / "chapters/small.md", old, new)
    assert not is_up_to_date(read_book(tmp_path), "small")


def test_a_false_claim_stops_the_notebook(tmp_path):
    check = "\n```{code-cell} python\n:tags: [remove-cell]\n\nassert third > 1\n```\n"
    replace_in(small_book(tmp_path) / "chapters/small.md", '"`.\n', '"`.\n' + check)
    with pytest.raises(Exception, match="assert third > 1"):
        write_notebooks(tmp_path, [])


@pytest.mark.site
@pytest.mark.parametrize("address", ["", "https://github.com/OWNER/NAME"])
def test_the_address_brings_the_launch_buttons_and_the_colab_cell(tmp_path, address):
    write_notebooks(small_book(tmp_path, address), [])
    page = (build(tmp_path) / "chapters/small.html").read_text(encoding="utf-8")
    notebook = (tmp_path / "chapters/small.ipynb").read_text(encoding="utf-8")
    assert "_sources/chapters/small.ipynb" in page
    if address:
        assert "mybinder.org/v2/gh/OWNER/NAME/main?urlpath=lab/tree/chapters/small.ipynb" in page
        assert "colab.research.google.com/github/OWNER/NAME/blob/main/chapters/small.ipynb" in page
        assert f"install --quiet git+{address}" in notebook
    else:
        assert not any(word in page + notebook for word in ("mybinder", "colab"))
