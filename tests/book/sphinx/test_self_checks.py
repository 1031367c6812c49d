"""A self-check keeps its answer back until it is asked for: in a page, a notebook, the LaTeX and a deck."""

import re
import shutil
import subprocess
import sys

import nbformat
import pytest
from axe_playwright_python.sync_playwright import Axe
from bs4 import BeautifulSoup
from playwright.sync_api import expect

from tests.book.helpers import ROOT, SMALL_CHAPTER, build, run, settle, small_book, visit
from tests.book.notebooks.test_notebooks import leftovers
from tests.book.sphinx.test_access import NO_FADING, VIOLATIONS
from tools.browser import served
from tools.slides.blocks import BadDeck, BuiltBook
from tools.slides.check import faults, open_deck
from tools.source.self_checks import BadSelfCheck, split_check

CHECKS = r"""
:::{self-check}
:label: check-thirds

What is twice {eval}`f"{third:.1f}"`, if

$$
x = \tfrac13 ?
$$

- [ ] Still $\mu^2 \le x$, as {numref}`check-more` has it.

  Doubling changes {eval}`f"{third:.3f}"`.

  $$
  2x \ne x
  $$
- [x] About {eval}`f"{2 * third:.2f}"  # small-twice`,
  or so.

  Marmalade is $2\gamma$.

- [ ] 1.

  That is thrice.
:::

:::{self-check}
:label: check-more

Another?

- [x] Yes.

  $$
  y = 1
  $$
- [ ] No.

  There is.
:::

See {ref}`check-thirds`.
"""
DECK = """\
## A vote

{{ check-thirds }}

Notes: (1 min) Count hands.

---

## The answer

It is {{ =small-twice }}, by {{ #check-thirds }}.

. . .

{{ check-thirds | answer }}

Notes: (1 min) Go on.
"""
WRONG, RIGHT = "- [ ] No.\n\n  Why not.\n", "- [x] Yes.\n\n  Why.\n"


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    root = small_book(tmp_path_factory.mktemp("checks"))
    shutil.copytree(ROOT / "_static", root / "_static")
    (root / "chapters/small.md").write_text(SMALL_CHAPTER + CHECKS, encoding="utf-8")
    (root / "chapters/intro.md").write_text("# Intro\n\nTry {numref}`check-more`.\n", encoding="utf-8")
    (root / "slides").mkdir()
    (root / "slides/01-small.md").write_text(DECK, encoding="utf-8")
    build(root)
    return root


@pytest.fixture
def page(browser, book):
    with browser.new_page(viewport={"width": 390, "height": 800}) as page:
        visit(page, (book / "_build/html/chapters/small.html").as_uri())
        yield page


def read(book, path):
    return BeautifulSoup((book / "_build/html" / path).read_text(encoding="utf-8"), "html.parser")


def open_verdicts(page):
    verdicts = page.locator("#check-thirds .check-verdict").all()
    return [verdict.text_content() for verdict in verdicts if verdict.is_visible()]


@pytest.mark.parametrize(
    ("body", "cause", "line"),
    [
        (f"Q\n\n{RIGHT}", "at least two options", None),
        (f"Q\n\n{WRONG}{WRONG}", "exactly one option .* 0 are", None),
        (f"Q\n\n{RIGHT}{RIGHT}", "exactly one option .* 2 are", None),
        (f"{RIGHT}{WRONG}", "no question", None),
        (f"Q\n\n{RIGHT}- [ ] No.\n  Still the option.\n", "option B has no reply", 5),
        (f"Q\n\n{RIGHT}- [ ]\n\n  Why not.\n", "option B has no text", 5),
        (f"Q\n\n{RIGHT}{WRONG}\nAfterwards.", "must be indented", 9),
        (f"Q\n\n{RIGHT}{WRONG}- [X] Or.\n\n  Why.", "must begin", 8),
        (f"Q\n\n{RIGHT}{WRONG}\n  $$\n  x\n  $$ (eq-x)", "cannot number", 11),
    ],
)
def test_a_faulty_body_is_refused(body, cause, line):
    with pytest.raises(BadSelfCheck, match=cause) as fault:
        split_check(body)
    assert fault.value.line == line


@pytest.mark.site
def test_a_fault_stops_the_build_and_names_its_page_and_line(tmp_path):
    source = (
        f"{SMALL_CHAPTER}\n:::{{self-check}}\n\nQ\n\n{RIGHT}{WRONG}:::\n\n"
        f":::{{self-check}}\n:label: check-a\n\nQ\n\n{RIGHT}- [ ] Bare.\n:::\n"
    )
    (small_book(tmp_path) / "chapters/small.md").write_text(source, encoding="utf-8")
    done = subprocess.run([sys.executable, "-m", "tools.build"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode
    for text, cause in ((":::{self-check}", 'it needs ":label:'), ("- [ ] Bare.", "option B has no reply")):
        line = source.splitlines().index(text) + 1
        assert f"small.md:{line}: ERROR: Self-check: {cause}" in done.stdout + done.stderr


@pytest.mark.site
def test_the_page_has_numbers_references_and_each_value_once_in_order(book):
    small = read(book, "chapters/small.html")
    assert [title.text for title in small.select(".self-check .caption-number")] == [
        "Self-check 1.1",
        "Self-check 1.2",
    ]
    assert [value.text for value in small.select("span.text_plain")] == ["0.33", "0.3", "0.333", "0.67"]
    assert small.select("article a[href='#check-thirds']")[0].text == "Self-check 1.1"
    assert read(book, "chapters/intro.html").select("a[href$='#check-more']")[0].text == "Self-check 1.2"
    assert "as Self-check 1.2 has it" in small.select(".check-text")[0].text
    assert not small.select(".check-text a")


@pytest.mark.site
def test_the_notebook_letters_the_options_and_folds_the_answer(book):
    cells = nbformat.read(book / "_build/html/_sources/chapters/small.ipynb", as_version=4).cells
    first, second = (cell.source for cell in cells if cell.id.startswith("check-"))
    shown, folded = first.split("<details>")
    assert "**Self-check 1.1**" in shown
    assert shown.endswith("as Self-check 1.2 has it.\n\n**B.** About 0.67,\nor so.\n\n**C.** 1.\n\n")
    assert "**The answer is B.**\n\n**A. Not quite.** Doubling changes 0.333.\n\n$$\n2x" in folded
    assert "**A. Right.**\n\n$$\ny = 1" in second
    assert [found for cell in cells for found in leftovers(cell)] == []


@pytest.mark.site
def test_the_latex_sets_the_replies_apart_after_the_options(book):
    command = "from jupyter_book.cli.main import main; main(['build', '.', '--builder=latex', '--all', '-W'])"
    run(sys.executable, "-c", command, cwd=book)
    tex = (book / "_build/latex/book.tex").read_text(encoding="utf-8")
    in_order = [
        *(r"\label{\detokenize{chapters/small:check-thirds}}", "{Self-check 1.1}", "What is twice"),
        *(r"\item[\textbf{A.}]", r"\item[\textbf{C.}]", r"\hrule", r"\footnotesize", "Answer: B."),
        *("A. Not quite.", "Doubling", "B. Right.", "Marmalade", r"\endgroup", r"\end{sphinxadmonition}"),
    ]
    assert re.search(".*?".join(map(re.escape, in_order)), tex, re.DOTALL)
    assert re.search(r"Try .*hyperref\[\\detokenize\{chapters/small:check-more\}\].*check 1\.2", tex)


@pytest.mark.site
def test_a_deck_has_a_vote_with_the_replies_in_its_notes_and_then_the_answer(book, browser):
    vote, answer = read(book, "slides/01-small.html").select("section")
    assert [letter.text for letter in vote.select(".body .check-letter")] == ["A", "B", "C"]
    assert not re.search("Marmalade|Doubling|[Rr]ight|Answer", str(vote.select(".body")[0]))
    assert re.search(r"(?s)Count hands.*Answer: B.*A\. Not quite.*B\. Right\. Marmalade", vote.aside.text)
    assert vote.aside.select(".formula path")
    assert not vote.aside.select("use, math")
    assert "It is 0.67, by Self-check 1.1" in answer.text
    assert re.fullmatch(r"(?s)BAbout 0.67.*Marmalade.*", answer.select(".check-answer")[0].text)
    assert "Doubling" not in answer.text
    with pytest.raises(BadDeck, match="only `answer`"):
        BuiltBook(book, book / "_build/html").block("check-thirds", "reply")
    with browser.new_page() as page:
        open_deck(page, (book / "_build/html/slides/01-small.html").as_uri())
        assert faults(page) == []


@pytest.mark.site
def test_a_click_shows_that_reply_alone_without_a_script(browser, book):
    with browser.new_page(java_script_enabled=False) as page:
        page.goto((book / "_build/html/chapters/small.html").as_uri())
        assert open_verdicts(page) == []
        assert not page.get_by_text("Answer: B").is_visible()
        page.get_by_text("Still").click()
        assert open_verdicts(page) == ["Not quite."]
        page.get_by_text("or so").click()
        assert open_verdicts(page) == ["Not quite.", "Right."]


@pytest.mark.site
def test_a_keyboard_passes_over_the_options_without_choosing(page):
    page.locator("#check-thirds summary").first.focus()
    for key in ("ArrowDown", "Tab", "ArrowDown", "Tab", "ArrowUp"):
        page.keyboard.press(key)
    assert open_verdicts(page) == []
    page.keyboard.press("Enter")
    assert open_verdicts(page) == ["Not quite."]
    page.keyboard.press("Shift+Tab")
    page.keyboard.press("Space")
    assert open_verdicts(page) == ["Right.", "Not quite."]


@pytest.mark.site
def test_a_screen_reader_is_given_an_options_maths_and_no_verdict(page):
    tree = page.context.new_cdp_session(page).send("Accessibility.getFullAXTree")["nodes"]
    names = [node["name"]["value"] for node in tree if "name" in node]
    assert any(re.match(r"A Still [μ𝜇]\^2 ≤ x", name) for name in names)
    assert not any("Right." in name or "Answer" in name for name in names)


@pytest.mark.site
def test_open_replies_fit_a_phone_and_pass_axe_in_both_themes(page):
    page.add_style_tag(content=NO_FADING)
    page.evaluate("document.querySelectorAll('.self-check details').forEach(option => option.open = true)")
    page.evaluate(Axe().axe_script)
    for theme in ("light", "dark"):
        page.emulate_media(color_scheme=theme)
        expect(page.locator("html")).to_have_attribute("data-theme", theme)
        settle(page)
        assert page.evaluate(VIOLATIONS) == []
        assert page.evaluate("document.documentElement.scrollWidth") <= 390


@pytest.mark.site
def test_a_printed_page_has_the_answer_and_replies_after_all_the_options(page):
    page.emulate_media(media="print")
    parts = [
        page.locator(f"#check-thirds {part}").all() for part in ("summary", ".check-key", ".check-reply")
    ]
    tops = [element.bounding_box()["y"] for part in parts for element in part]
    assert len(tops) == 7
    assert tops == sorted(set(tops))


@pytest.mark.site
def test_a_search_extract_has_no_reply(browser, book):
    with served(book / "_build/html") as address, browser.new_page() as page:
        page.goto(f"{address}/search.html?q=still")
        extract = page.locator("ul.search .context").first.text_content()
        assert "Still" in extract
        assert not re.search("Not quite|Doubling|Right|Answer", extract)
