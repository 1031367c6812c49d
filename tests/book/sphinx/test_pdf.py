"""The printed book, as far as it can be checked without TeX."""

import re
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
from bs4 import BeautifulSoup

from tests.book.helpers import BOOK, ROOT, SMALL_CHAPTER, run, small_book
from tools.pdf import PACKAGES, faults_in_log, write_pdf, wrong_numbers
from tools.sphinx.latex_tables import latex_table

MORE = """
```{code-cell} python
:tags: [hide-input]

from simeq.display import Curve, Explorer, Frame, Panel, Slider

Explorer(
    lambda a: Frame([Curve([0, 1], [0, a])]), {"a": Slider("a", [1, 2])}, [Panel("x", (0, 1), "y", (0, 2))],
    title="A line", caption="It rises by 100%.", alt="A rising line.",
)
```

:::{exercise} Thirds
:label: ex-thirds

How many make one?
:::

:::{solution} ex-thirds
:class: dropdown

Three of them.
:::
"""
TOC = """
format: jb-book
root: chapters/intro
parts:
  - {numbered: 2, chapters: [file: chapters/small]}
  - {chapters: [file: chapters/after]}
"""


def test_the_latex_has_stills_tables_solutions_and_the_web_books_numbers(tmp_path):
    small_book(tmp_path)
    (tmp_path / "_toc.yml").write_text(TOC, encoding="utf-8")
    (tmp_path / "chapters/small.md").write_text(SMALL_CHAPTER + MORE, encoding="utf-8")
    (tmp_path / "chapters/after.md").write_text("# After\n\nSee {ref}`ex-thirds`.\n", encoding="utf-8")
    jupyter_book = shutil.which("jupyter-book", path=Path(sys.executable).parent)
    run(jupyter_book, "build", ".", "--builder=latex", "--warningiserror", cwd=tmp_path)
    tex = (tmp_path / "_build/latex/book.tex").read_text(encoding="utf-8")

    headings = re.findall(r"\\setcounter\{secnumdepth\}\{(-?1)\}.*?\\chapter\{(\w+)\}", tex, re.DOTALL)
    assert headings == [("-1", "Introduction"), ("1", "Small"), ("-1", "After")]
    assert re.search(r"Explorer: A line.*\\sphinxincludegraphics.*It rises by 100\\%", tex, re.DOTALL)
    assert r"\PYG{n}{third}" in tex
    assert "Slider" not in tex
    assert r"0 & 0.6667 \\" in tex
    assert "Three of them." in tex
    assert r"See \hyperref[exercise:ex-thirds]{Exercise~1.1}" in tex
    assert r"\label{exercise:ex-thirds}" in tex


def test_a_table_keeps_its_cells_under_their_headings():
    rows = pd.MultiIndex.from_product([["a_1"], ["x-1", "5%"]])
    columns = pd.MultiIndex.from_product([["both"], ["l", "r"]])
    html = pd.DataFrame([[1, -2], [3, 4]], rows, columns).to_html()
    assert latex_table(BeautifulSoup(html, "html.parser").table).splitlines()[:-2] == [
        r"\begin{outputtable}{llrr}",
        r"\toprule",
        r" &  & \multicolumn{2}{c}{both} \\",
        r" &  & l & r \\",
        r"\midrule",
        r"a\_1 & x-1 & 1 & $-$2 \\",
        r" & 5\% & 3 & 4 \\",
    ]


def test_a_lost_character_a_dead_reference_and_a_long_line_are_faults():
    faults = [
        "Missing character: There is no ₖ (U+2096) in font [FreeSerif.otf]/OT:script=lat",
        "LaTeX Warning: There were undefined references.",
        r"Overfull \hbox (13.01688pt too wide) in paragraph at lines 12092--12092",
        r"Overfull \vbox (9.42784pt too high) detected at line 11295",
    ]
    harmless = [r"Overfull \hbox (0.8pt too wide) detected at line 7", r"Underfull \hbox (badness 10000)"]
    assert faults_in_log("\n".join(harmless + faults)) == faults


def test_an_equation_with_another_number_than_on_the_web_is_a_fault():
    aux = "\n".join(
        rf"\newlabel{{equation:chapters/{target.page}:{label}}}{{{{{target.number}}}{{7}}}}"
        for label, target in BOOK.targets.items()
    )
    assert wrong_numbers(BOOK, aux) == []
    shifted = aux.replace("eq-model}{{1.1}", "eq-model}{{2.1}")
    assert wrong_numbers(BOOK, shifted) == ["Equation 1.1 (eq-model) is printed as 2.1."]


def test_without_tex_one_line_names_the_packages(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SystemExit, match=r"\A.*apt-get install.*texlive-xetex.*\Z"):
        write_pdf(tmp_path)


@pytest.mark.parametrize("name", [".github/workflows/book.yml", "docs/publishing.md"])
def test_the_same_packages_are_named_everywhere(name):
    assert PACKAGES in " ".join((ROOT / name).read_text(encoding="utf-8").replace("\\\n", " ").split())
