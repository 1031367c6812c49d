"""The notebooks follow their sources, and the checks on them can fail."""

import re
import shutil
import subprocess
import sys
from dataclasses import replace
from functools import cache

import nbformat
import pytest
from markdown_it import MarkdownIt
from markdown_it.renderer import RendererHTML
from mdit_py_plugins.dollarmath import dollarmath_plugin
from myst_parser.config.main import MdParserConfig
from myst_parser.parsers.mdit import create_md_parser
from nbformat.v4 import new_code_cell, new_markdown_cell

from tests.book.helpers import BOOK, NUMBERED, ROOT, RUNNABLE, build, small_book
from tools.notebooks.chapters import is_up_to_date, without_outputs, write_notebooks
from tools.notebooks.plain_markdown import EVAL, Translator
from tools.notebooks.problem_sets import problem_set
from tools.source.book import read_book

SYNTAX = {"attrs_block", "attrs_inline", "colon_fence", "deflist", "dollarmath", "fieldlist", "substitution"}
MYST = create_md_parser(MdParserConfig(enable_extensions=SYNTAX), RendererHTML)
PLAIN = MarkdownIt("commonmark").enable("table").use(dollarmath_plugin, allow_labels=False)


def tokens(parser, text):
    return [token for block in parser.parse(text) for token in (block, *(block.children or ()))]


def leftovers(cell):
    """Whatever MyST's own parser reads otherwise than a plain one, and what MyST gives meaning to later."""
    if cell.cell_type == "code":
        found = re.findall(r"\A\s*(?::[\w-]+:|---).*", cell.source)
        return found + sorted(set(cell.metadata) - {"id", "jupyter"})
    myst, plain = tokens(MYST, cell.source), tokens(PLAIN, cell.source)
    found = []
    if [(t.type, t.content, t.attrs) for t in myst] != [(t.type, t.content, t.attrs) for t in plain]:
        found.append(f"{ {t.type for t in myst} - {t.type for t in plain} } in {cell.source}")
    for token in plain:
        if token.info.startswith("{") or (token.type.startswith("html") and "<!--" in token.content):
            found.append(token.info + token.content)
        if token.type == "link_open" and not re.fullmatch(
            r"https://\S+|[a-z-]+\.md|[a-z-]+\.ipynb(#cell-id=\S+)?", token.attrs["href"]
        ):
            found.append(token.attrs["href"])
        if token.type == "text":  # markup so broken that neither parser took it
            found += re.findall(r":::|\{[a-z:-]+\}$|\(\S+\)=|\]\(|\[\^", token.content)
    return found


@cache
def generated(page):
    return without_outputs(BOOK, page, ["0"] * len(EVAL.findall(BOOK.source(page))))


@pytest.mark.parametrize(
    "myst",
    [
        *("(a-label)=", "Text\n(a-label)=", "$$\nx\n$$ (eq-a)", "{sub-ref}`today`", "{{ name }}", "[a]{.b}"),
        *(":::{note}\nA\n:::", "```{note}\nA\n```", "Text\n:::", ":label: a", "---\ntags: [a]\n---", "+++"),
        *("% A comment", "<!-- A comment -->", "A[^note]", "A[^a]\n\n[^a]: B", "Term\n: Meaning", "{#a}\nB"),
        *("[](#a-label)", "[a](a-label)", "[a](dgp.md#a)", "<project:dgp.md>", "- Item\n\n  (a-label)="),
    ],
)
def test_each_kind_of_myst_would_be_noticed(myst):
    assert leftovers(new_markdown_cell(myst))


def test_the_options_of_a_cell_would_be_noticed():
    assert leftovers(new_code_cell(":tags: [hide-input]\n\nx = 1"))
    assert leftovers(new_code_cell("---\ntags: [hide-input]\n---\nx = 1"))
    assert leftovers(new_code_cell("x = 1", metadata={"tags": ["hide-input"]}))


@pytest.mark.parametrize("page", RUNNABLE)
def test_no_myst_is_left_in_a_notebook_or_a_problem_set(page):
    cells = [*generated(page).cells]
    if page in NUMBERED:  # the solutions include the exercises
        published = replace(BOOK, address="https://github.com/OWNER/NAME")
        cells += problem_set(published, page, True, ["0"] * len(EVAL.findall(BOOK.source(page)))).cells
    assert [found for cell in cells for found in leftovers(cell)] == []


def test_comments_are_dropped_and_a_listing_is_kept():
    myst = "% hidden\nA<!-- hidden\ntoo -->\n\n```\n%pip\n```\n\n:::{note}\nB\n:::\n\n(last)="
    plain = "A\n\n```\n%pip\n```\n\n***\n\n**Note**\n\nB\n\n***"
    assert Translator(BOOK, "dgp", iter([])).text(myst) == plain


@pytest.mark.parametrize("page", RUNNABLE)
def test_every_label_has_a_cell_that_opens_with_it_and_every_link_has_a_cell(page):
    nbformat.validate(generated(page))
    cells = generated(page).cells
    position = {cell.id: i for i, cell in enumerate(cells)}
    assert len(position) == len(cells)
    for label, target in BOOK.targets.items():
        if target.page != page:
            continue
        cell = cells[position[target.cell]]
        assert cell.metadata.id == target.cell
        if target.kind == "Equation":
            assert f"\\tag{{{target.number}}}" in cell.source
        elif target.kind == "Figure":
            assert cells[position[target.cell] + 1].source.startswith(f"**Figure {target.number}".strip())
        elif target.kind:
            assert cell.source.lstrip("*\n").startswith(f"{target.kind} {target.number}".strip())
        elif label.startswith("explorer-"):
            assert "Explorer(" in cell.source
        else:
            following = BOOK.source(page).partition(f"({label})=\n")[2]
            if block := re.match(r":::.*\n:label: (\S+)", following):  # a second label of one block
                assert BOOK.targets[block[1]].cell == target.cell
            else:
                assert cell.source.startswith(re.match(r"[^{\[\n]*", following)[0])
    text = "\n".join(cell.source for cell in cells)
    for words, other, name in re.findall(r"\[([^\[\]]+)\]\(([a-z-]+)\.ipynb(?:#cell-id=(\S+?))?\)", text):
        landing = [cell for cell in generated(other).cells if cell.id == name]
        assert landing or not name
        if number := re.fullmatch(r"(?!Chapter|Section)(?:[A-Z]\w+ |\()(\d+\.\d+)\)?", words):
            assert landing
            assert number[1] in landing[0].source or words.startswith("Figure")


@pytest.mark.parametrize("page", RUNNABLE)
def test_the_notebook_is_up_to_date(page):
    assert is_up_to_date(BOOK, page), "Run `make notebooks`."


@pytest.mark.parametrize("page", RUNNABLE)
def test_the_notebook_has_no_pictures_and_nbval_will_compare_it(page):
    for cell in nbformat.read(ROOT / f"chapters/{page}.ipynb", as_version=4).cells:
        if cell.cell_type == "code":
            assert cell.execution_count
            assert all(set(output.get("data", ())) <= {"text/plain"} for output in cell.outputs)


def replace_in(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def test_a_changed_digit_fails(tmp_path):
    write_notebooks(small_book(tmp_path), [])
    changes = {"print": ("0.3333", "0.3334"), "table": ("0.6667", "0.6668")}
    for name, (stored, changed) in changes.items():
        copy = shutil.copy(tmp_path / "chapters/small.ipynb", tmp_path / f"chapters/{name}.ipynb")
        replace_in(copy, stored, changed)
    options = ["-c", ROOT / "pyproject.toml", "--confcutdir=.", "--rootdir=.", "-rA", "chapters"]
    log = subprocess.run(
        [sys.executable, "-m", "pytest", *options], cwd=tmp_path, capture_output=True, text=True
    )
    verdicts = dict(re.findall(r"^(?=PASSED|FAILED)(?=\S+ chapters/(\w+))(\w+)", log.stdout, re.MULTILINE))
    assert verdicts == {"small": "PASSED", "print": "FAILED", "table": "FAILED"}
    assert all(changed in log.stdout for _, changed in changes.values())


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
    offered = nbformat.read(tmp_path / "_build/html/_sources/chapters/small.ipynb", as_version=4)
    assert [cell.source for cell in offered.cells[1:]] == [
        cell.source for cell in nbformat.reads(notebook, as_version=4).cells[1:]
    ]
    if address:
        assert "mybinder.org/v2/gh/OWNER/NAME/main?urlpath=lab/tree/chapters/small.ipynb" in page
        assert "colab.research.google.com/github/OWNER/NAME/blob/main/chapters/small.ipynb" in page
        assert f"install --quiet git+{address}" in notebook
    else:
        assert not any(word in page + notebook for word in ("mybinder", "colab"))
