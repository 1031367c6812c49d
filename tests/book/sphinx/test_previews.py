"""A reference shows its target in place: by pointer, keyboard and touch, from disk and with no network."""

import json
import re
from contextlib import contextmanager
from functools import cache

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.book.helpers import BOOK, settle, visit
from tests.book.sphinx.test_access import NO_FADING, VIOLATIONS
from tools.notebooks.plain_markdown import Translator

pytestmark = pytest.mark.site
PHONE = {"viewport": {"width": 390, "height": 700}, "has_touch": True, "is_mobile": True}
CHAPTER = "chapters/robust-inference.html"
EQUATION = "article a[href$='.html#equation-eq-coordinates']"  # which is in another chapter
TERM = "article a[href$='#term-Weak-instrument']"
MISSING_GLYPHS = "uses => uses.map(use => use.href.baseVal).filter(id => !document.querySelector(id))"
REPEATED_IDS = """() => [...document.querySelectorAll('.preview [id]')].map(node => node.id)
    .filter(id => document.querySelectorAll(`[id="${id}"]`).length > 1)"""


@cache
def preview(html, name):
    script = (html / f"_previews/{name}.js").read_text(encoding="utf-8")
    return json.loads(script[script.index("{") : script.rindex(";")])


@pytest.fixture(scope="module")
def references(html):
    """The page, target and opening tag of each link that should have a preview, judged by its label."""
    labels = {label for label, target in BOOK.targets.items() if target.kind or label.startswith("bg-")}
    found = []
    for path in [*(f"chapters/{page}.html" for page in BOOK.pages), "genindex.html"]:
        text = (html / path).read_text(encoding="utf-8")
        text = re.sub(r">Solution to.*?</p>", "", text[text.index("<article") : text.rindex("</article>")])
        for link in re.finditer(r'<a (?!class="headerlink")[^>]*href="([^":#]*)#([^"]+)"[^>]*>', text):
            anchor = link[2].removeprefix("equation-")
            if anchor in labels or anchor.startswith("term-") or link[1].endswith("bibliography.html"):
                found.append((path, anchor, link[0]))
    return found


@pytest.fixture(scope="module")
def previews(html, references):
    names = {anchor: re.search(r'data-preview="(\w+)"', tag) for _, anchor, tag in references}
    return {anchor: preview(html, name[1]) for anchor, name in names.items() if name}


@contextmanager
def reading(browser, html, path=CHAPTER, **options):
    """A page opened from disk, and the addresses that it asks for. It may not fail or call the network."""
    with browser.new_page(offline=True, **options) as page:
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        visit(page, (html / path).as_uri())
        yield page, requests
        assert not errors
        assert all(address.startswith(("file:", "data:")) for address in requests)


def test_every_reference_has_a_preview_and_no_tooltip_of_its_own(references):
    assert {anchor.split("-")[0] for _, anchor, _ in references} >= {"eq", "thm", "term", "bg", "fig", "tab"}
    assert any("bibliography.html" in tag for *_, tag in references)
    assert [(path, tag) for path, _, tag in references if "data-preview" not in tag or "title=" in tag] == []


def test_a_preview_is_of_its_own_target_with_all_its_glyphs_and_no_proof(previews):
    for anchor, shown in previews.items():
        if (target := BOOK.targets.get(anchor)) and target.number:
            assert re.search(rf"[ (]{target.number}\)?$", shown["place"]), anchor
            assert target.number in shown["html"], anchor
        used, ids = (
            set(re.findall(rf'{start}([^"]+)"', shown["html"])) for start in ('use href="#', ' id="')
        )
        assert used == ids, anchor
        assert not re.search(r">Proof\b|∎|>Solution to|<script", shown["html"]), anchor
    assert "Anderson–Rubin test, AR<" in re.sub("<p.*?>", "", previews["term-AR"]["html"])


def test_pointing_shows_an_equation_of_another_chapter_and_a_click_goes_to_it(browser, html):
    with reading(browser, html) as (page, requests):
        link, box = page.locator(EQUATION).first, page.locator(".preview")
        assert not [address for address in requests if "_previews" in address]
        link.hover()
        expect(box.locator(".eqno")).to_have_text(link.inner_text())
        assert len([address for address in requests if "_previews" in address]) == 1
        assert box.locator("use").count() > 5
        assert box.locator("use").evaluate_all(MISSING_GLYPHS) == []
        assert box.locator(".formula > svg > g").first.evaluate("drawn => drawn.getBBox().width") > 0
        assert page.evaluate(REPEATED_IDS) == []
        page.clock.install()
        box.hover()
        page.clock.run_for(2000)
        expect(box).to_be_visible()
        page.mouse.move(0, 0)
        expect(box).to_have_count(0)
        link.click()
        page.wait_for_url("**#equation-eq-coordinates")


def test_the_keyboard_opens_dismisses_and_follows_and_print_shows_nothing(browser, html):
    with reading(browser, html) as (page, _):
        link, box = page.locator(TERM).first, page.locator(".preview")
        link.focus()
        expect(box).to_contain_text("Weak instrument")
        page.emulate_media(media="print")
        expect(box).to_be_hidden()
        page.emulate_media(media="screen")
        page.keyboard.press("Tab")
        expect(box).to_contain_text("Anderson–Rubin test")
        page.keyboard.press("Shift+Tab")
        expect(box).to_contain_text("Weak instrument")
        page.keyboard.press("Escape")
        expect(box).to_have_count(0)
        page.keyboard.press("Enter")
        page.wait_for_url("**/glossary.html#term-Weak-instrument")


def test_a_tap_shows_a_citation_a_tap_elsewhere_closes_it_and_its_link_leads_on(browser, html):
    with reading(browser, html, **PHONE) as (page, _):
        link, box = page.locator(".bibtex-citation a").first, page.locator(".preview")
        link.tap()
        expect(box).to_contain_text("Levitt")
        assert page.url.endswith(CHAPTER)
        page.touchscreen.tap(3, 690)
        expect(box).to_have_count(0)
        link.tap()
        box.get_by_role("link", name="Go to the bibliography").tap()
        page.wait_for_url("**/bibliography.html#*")


def test_a_tap_follows_the_link_if_its_preview_is_missing(browser, html):
    with reading(browser, html, **PHONE) as (page, _):
        link = page.locator(TERM).first
        link.evaluate("link => link.dataset.preview = 'missing'")
        link.tap()
        page.wait_for_url("**/glossary.html#term-Weak-instrument")


def test_a_long_preview_fits_a_phone_scrolls_by_keyboard_and_satisfies_axe(browser, html):
    with reading(browser, html, "chapters/glossary.html", **PHONE) as (page, _):
        page.add_style_tag(content=NO_FADING)
        page.locator("article a[href$='#bg-normal'], article a[href$='#bg-likelihood']").first.focus()
        box = page.locator(".preview")
        expect(box).to_be_in_viewport(ratio=1)
        page.keyboard.press("ArrowDown")
        page.wait_for_function("document.querySelector('.preview-body').scrollTop > 0")
        page.evaluate(Axe().axe_script)
        for theme in ("light", "dark"):
            page.emulate_media(color_scheme=theme)
            expect(page.locator("html")).to_have_attribute("data-theme", theme)
            settle(page)
            assert page.evaluate(VIOLATIONS.replace("axe.run(", "axe.run('.preview', ")) == []


def test_a_link_in_a_preview_leads_to_its_target_from_another_folder(browser, html):
    with reading(browser, html, "genindex.html") as (page, _):
        page.locator("article a[href$='#term-Kronecker-product']").hover()
        page.locator(".preview-body a[href$='#bg-kronecker']").click()
        page.wait_for_url(f"{html.as_uri()}/chapters/background.html#bg-kronecker")


def test_a_term_is_plain_text_in_a_notebook():
    myst = "The {term}`first stage` is {term}`weak <Weak instrument>`."
    assert Translator(BOOK, "robust-inference", iter([])).inline(myst) == "The first stage is weak."
