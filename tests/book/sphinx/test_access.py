"""The built book on a desktop: accessible in both themes, and with a search and an index that work."""

import os
import re

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.book.helpers import BOOK, settle, visit
from tests.book.sphinx.test_site import UNFOLD

pytestmark = pytest.mark.site
ADDRESSES = [*(f"chapters/{name}.html" for name in BOOK.pages), "genindex.html", "search.html?q=kinky"]
# Axe takes minutes over the whole book. These pages have most kinds of content between them.
USUAL = ["chapters/your-own-data.html", "chapters/bibliography.html", "genindex.html", "search.html?q=kinky"]
VIOLATIONS = """async () => (await axe.run({resultTypes: ['violations']})).violations
    .filter(({impact}) => ['serious', 'critical'].includes(impact))
    .flatMap(({id, nodes}) => nodes.map(node => `${id}: ${node.html} ${node.failureSummary}`))"""
NO_FADING = "* { transition: none !important; animation: none !important }"  # or axe sees half a colour


@pytest.mark.parametrize("address", ADDRESSES)
def test_axe_finds_nothing_serious_in_either_theme(browser, site, address):
    if address not in USUAL and not os.environ.get("AXE_ALL_PAGES"):
        pytest.skip("Set AXE_ALL_PAGES=1 to check every page.")
    with browser.new_page(viewport={"width": 1280, "height": 800}) as page:
        visit(page, f"{site}/{address}")
        page.add_style_tag(content=NO_FADING)
        page.evaluate(UNFOLD)
        if address.startswith("search"):
            page.get_by_text("Search finished").wait_for()
            page.locator("ul.search .highlighted").first.wait_for()
        page.evaluate(Axe().axe_script)
        for theme in ("light", "dark"):
            page.emulate_media(color_scheme=theme)
            expect(page.locator("html")).to_have_attribute("data-theme", theme)
            settle(page)
            found = page.evaluate(VIOLATIONS)
            assert not found, "\n".join([theme, *found[:5]])


def test_a_table_too_wide_for_a_phone_can_be_scrolled_by_keyboard(browser, site):
    with browser.new_page(viewport={"width": 390, "height": 800}) as page:
        visit(page, f"{site}/chapters/replication.html")
        page.locator(".text_html[tabindex='0']").first.press("ArrowRight")
        page.wait_for_function("document.activeElement.scrollLeft > 0")


@pytest.mark.parametrize(
    ("words", "chapter"), [("kinky", "5. Kinky least squares"), ("Anderson-Rubin", "7. Pivotal tests")]
)
def test_the_search_puts_the_right_chapter_near_the_top(browser, site, words, chapter):
    with browser.new_page() as page:
        visit(page, f"{site}/search.html")
        box = page.locator("main input[name=q]")
        box.fill(words)
        box.press("Enter")
        page.get_by_text("Search finished").wait_for()
        titles = page.locator("ul.search > li > a").all_text_contents()
        assert any(title.startswith(chapter) for title in titles[:3])


def test_the_index_leads_from_a_term_to_its_sections(browser, site, html):
    with browser.new_page() as page:
        visit(page, f"{site}/chapters/glossary.html")
        page.locator("article").get_by_role("link", name="index", exact=True).click()
        page.wait_for_url("**/genindex.html")
        settle(page)
        entries = page.locator(".indextable li li a").evaluate_all(
            "links => links.map(link => [link.textContent, link.pathname.slice(1), link.hash.slice(1)])"
        )
        sections = [entry for entry in entries if "(Chapter" in entry[0]]
        assert len(sections) > 50
        for text, path, section in sections:
            assert not re.search(r"[\\${}]|^ |  ", text)
            assert re.search(rf'<section[^>]* id="{section}"', (html / path).read_text(encoding="utf-8"))
        assert "attribute)" not in page.locator("article").inner_text()
        term = page.locator(
            ".indextable td > ul > li", has=page.get_by_text("Kinky least squares", exact=True)
        )
        term.get_by_role("link", name="Where KLS fails (Chapter 5)").click()
        page.wait_for_url("**/kls.html#*")
        settle(page)
        expect(page.get_by_role("heading", name="Where KLS fails")).to_be_in_viewport()
