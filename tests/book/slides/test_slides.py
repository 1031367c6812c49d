"""The decks: their sources, what they take from the book, and how they behave in Chromium."""

import re
import shutil

import nbformat
import pytest
from playwright.sync_api import expect

from tests.book.helpers import BOOK, ROOT, build, small_book
from tools.build import is_built
from tools.notebooks.chapters import executed
from tools.notebooks.problem_sets import problem_set
from tools.slides.check import faults, open_deck
from tools.slides.decks import build_decks, read_deck, sources
from tools.source.book import read_book

DECKS = sources(ROOT)
each_deck = pytest.mark.parametrize("deck", DECKS, ids=lambda path: path.stem)

CHAPTER = """
Two thirds are {eval}`f"{2 * third:.0%}"  # small-share`.

:::{prf:theorem} Thirds
:label: thm-thirds

Three of them make $1$.
:::

:::{admonition} Proof
:class: proof

Count them.
:::

(explorer-a-line)=
```{code-cell} python
from simeq.display import Choice, Curve, Explorer, Frame, Panel, Slider

Explorer(
    lambda slope, sign: Frame([Curve([0, 1], [0, sign * slope])]),
    {"slope": Slider("Slope", [1, 2, 3], 1), "sign": Choice("Sign", {"up": 1, "down": -1})},
    [Panel("x", (0, 1), "y", (-3, 3))],
    presets={"Steep": {"slope": 3}},
    title="A line",
    caption="It turns.",
    alt="A straight line.",
)
```

<a href="../slides/01-small.html">The deck</a>

## Exercises

:::{exercise} Sixths
:label: ex-sixths

Is it {eval}`f"{third / 2:.2f}"  # small-sixth`?
:::

:::{solution} ex-sixths

Yes.
:::
"""
DECK = """# Small

Notes: (1 min) Say $\\alpha$ and {{ =small-share }}.

---

## Steps

By {{ #thm-thirds }} it is {{ =small-share }}, or $p = {{ =small-share }}$.

. . .

{{ thm-thirds }}

---

## Explorer

{{ explorer-a-line | Steep }}

---

## End
"""


@pytest.fixture(scope="module")
def window(browser):
    """One page for all the tests, with no network, and a list of its errors and failed requests."""
    page, troubles = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: troubles.append(error))
    page.context.on("requestfailed", lambda request: troubles.append(request.url))
    return page, troubles


@pytest.fixture
def page(window):
    page, troubles = window
    page.goto("about:blank")
    page.set_viewport_size({"width": 1280, "height": 720})
    page.emulate_media(media="null")
    troubles.clear()
    yield page
    assert troubles == []


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """A small book, built with its one deck."""
    book = small_book(tmp_path_factory.mktemp("slides"))
    with (book / "chapters/small.md").open("a", encoding="utf-8") as chapter:
        chapter.write(CHAPTER)
    (book / "slides").mkdir()
    (book / "slides/01-small.md").write_text(DECK, encoding="utf-8")
    build(book)
    return book


@pytest.fixture
def copy(small, tmp_path):
    return shutil.copytree(small, tmp_path / "book")


def address(book):
    return (book / "_build/html/slides/01-small.html").as_uri()


def rebuild(book, deck):
    (book / "slides/01-small.md").write_text(deck, encoding="utf-8")
    build_decks(book, book / "_build/html")


def place(page):
    return page.evaluate("Reveal.getIndices().h + 1")


def sheets_of_paper(page):
    return len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4")))


def test_every_lecture_of_the_plan_has_a_deck():
    plan = BOOK.source("instructors")
    weeks = re.findall(r"^### Week (\d+)\.", plan, re.MULTILINE)
    lectures = re.findall(r"^\| (?:<a [^>]*>)?(\d+)", plan.partition("## An applied course")[2], re.MULTILINE)
    assert (len(weeks), len(lectures)) == (16, 6)
    assert [deck.stem[:2] for deck in DECKS] == [n.zfill(2) for n in weeks] + [f"a{n}" for n in lectures]


@each_deck
def test_a_deck_is_one_lecture_with_timed_notes(deck):
    slides = read_deck(deck)
    assert 20 <= len(slides) <= 30
    assert [slide.heading for slide in slides if not re.match(r"\([1-9]\d* min\)\s+\S", slide.notes)] == []
    assert 80 <= sum(slide.minutes for slide in slides) <= 90


@pytest.mark.site
@each_deck
def test_a_deck_fits_is_typeset_and_moves_with_no_network(page, html, deck):
    open_deck(page, (html / f"slides/{deck.stem}.html").as_uri())
    assert page.evaluate("Reveal.getTotalSlides()") == len(read_deck(deck))
    assert faults(page) == []


@pytest.mark.site
def test_the_sites_links_to_the_decks_lead_somewhere(html):
    for name in ("slides/index.html", "chapters/instructors.html"):
        links = re.findall(
            r'href="(?:\.\./slides/)?([\da]\d-[a-z-]+)\.html', (html / name).read_text("utf-8")
        )
        assert set(links) == {deck.stem for deck in DECKS}, name


@pytest.mark.site
def test_a_deck_quotes_the_book(page, small):
    chapter = (small / "_build/html/chapters/small.html").read_text(encoding="utf-8")
    assert ">67%</span>" in chapter
    assert '<a href="../slides/01-small.html">The deck</a>' in chapter
    open_deck(page, address(small))
    slide = page.locator(".slides > section").nth(1)
    expect(slide).to_contain_text("By Theorem 1.1 it is 67%, or p=67%.")
    expect(slide).to_contain_text("Three of them make")
    expect(slide).not_to_contain_text("Count them")
    assert slide.locator("a").get_attribute("href") == "../chapters/small.html#thm-thirds"
    assert "Permission is hereby" in (small / "_build/html/slides/assets/reveal.js-LICENSE.txt").read_text()


def test_a_name_does_not_show_in_the_notebook_or_the_problem_set(copy):
    book = read_book(copy)
    notebook = executed(book, "small")
    nbformat.write(notebook, copy / "chapters/small.ipynb")
    for made in (notebook, problem_set(book, "small", solved=True)):
        text = "\n".join(cell.source for cell in made.cells)
        assert "Is it 0.17?" in text
        assert "small-sixth" not in text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{{ thm-absent }}", "no label thm-absent"),
        ("See {{ #eq-absent }}.", "no label eq-absent"),
        ("Notes: {{ =absent }}", "no {eval} roles have the name absent"),
        ("{{ explorer-a-line | Flat }}", "no preset 'Flat'"),
        ("See {{ thm-thirds }}.", "a line of its own"),
        (r"$\nonsense$", "Undefined control sequence"),
    ],
)
def test_what_cannot_be_found_fails_the_build(copy, text, message):
    line = len(DECK.splitlines()) + 2
    with pytest.raises(
        SystemExit, match=rf"slides/01-small.md:{line}: slide 4 \(End\).*{re.escape(message)}"
    ):
        rebuild(copy, f"{DECK}\n{text}\n")
    assert not (copy / "_build/html/slides/01-small.html").exists()


@pytest.mark.parametrize(
    ("role", "message"), [('"1"', "has 4 .* has 3"), ('"1"  # small-share', "2 .* name")]
)
def test_a_value_that_could_be_the_wrong_one_fails_the_build(copy, role, message):
    with (copy / "chapters/small.md").open("a", encoding="utf-8") as chapter:
        chapter.write(f"\n{{eval}}`{role}`\n")
    with pytest.raises(SystemExit, match=message):
        rebuild(copy, DECK)


def test_a_changed_deck_makes_the_book_out_of_date(copy):
    assert is_built(copy)
    rebuild(copy, DECK + "More.\n")
    assert not is_built(copy)


@pytest.mark.site
def test_the_check_finds_each_kind_of_fault(page, copy):
    bad = {"Long": "- line\n" * 25, "Wide": f"$${'x+' * 60}x$$", "Raw": r"\alpha"}
    rebuild(copy, DECK + "".join(f"\n---\n\n## {heading}\n\n{text}\n" for heading, text in bad.items()))
    open_deck(page, address(copy))
    page.evaluate("document.addEventListener('input', event => event.stopPropagation(), true)")
    found = "\n".join(faults(page))
    assert set(re.findall(r"^slide \d \((\w+)\)", found, re.MULTILINE)) == {"Explorer", *bad}
    for fault in ("overflows.*16:9", "overflows.*4:3", "too small to read", "untypeset", "does not move"):
        assert re.search(fault, found)


@pytest.mark.parametrize(("forward", "back"), [("PageDown", "PageUp"), ("ArrowRight", "ArrowLeft")])
@pytest.mark.site
def test_keys_reveal_a_step_at_a_time(page, small, forward, back):
    open_deck(page, address(small))
    theorem, seen = page.locator(".theorem"), []
    for key in (forward, forward, back, back):
        page.keyboard.press(key)
        seen.append((place(page), theorem.is_visible()))
    assert seen == [(2, False), (2, True), (2, False), (1, False)]


@pytest.mark.site
def test_arrows_move_a_control_and_a_clicker_moves_the_slide(page, small):
    open_deck(page, address(small) + "#/3")
    slider, up, preset = page.locator("[type=range]"), page.get_by_label("up"), page.locator("[data-start]")
    assert slider.get_attribute("aria-valuetext") == "3"
    slider.press("ArrowLeft")
    up.press("ArrowRight")
    assert (place(page), slider.get_attribute("aria-valuetext"), up.is_checked()) == (3, "2", False)
    for control in (slider, up, preset):
        for key, lands in (("PageDown", 4), ("PageUp", 2)):
            page.evaluate("Reveal.slide(2)")
            control.press(key)
            assert (place(page), slider.get_attribute("aria-valuetext")) == (lands, "2")
    page.evaluate("Reveal.slide(2)")
    preset.press("Space")
    assert (place(page), slider.get_attribute("aria-valuetext")) == (3, "3")


@pytest.mark.site
def test_the_speakers_window_works_from_a_file(page, small):
    open_deck(page, address(small))
    with page.expect_popup() as opened:
        page.keyboard.press("s")
    notes = opened.value.locator(".speaker-controls-notes .value")
    expect(notes).to_contain_text("and 67%.")
    assert notes.locator("svg path").evaluate("glyph => glyph.getBBox().width") > 0
    page.evaluate("Reveal.slide(2)")
    expect(notes).to_contain_text("It turns.")
    opened.value.close()


@pytest.mark.site
def test_a_handout_has_every_step_and_can_have_the_notes(page, small):
    open_deck(page, address(small))
    assert sheets_of_paper(page) == 2
    open_deck(page, address(small) + "?notes")
    assert sheets_of_paper(page) == 4
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    for part in (".theorem", ".sx-area", ".printed-notes"):
        expect(page.locator(part).first).to_be_visible()
