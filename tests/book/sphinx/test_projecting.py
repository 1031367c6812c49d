"""The explorers in a lecture: on the full screen, behind a link, and gathered on one page."""

import re

import pytest
from playwright.sync_api import expect

from simeq.display.static_page import anchor
from tests.book.helpers import BOOK, settle, visit

CELL = re.compile(
    r"(?:^\((\S+)\)=\n)?^```\{code-cell\}(?:(?!```).)*?^Explorer\($.*?"
    r'^    title="(.*?)",\n(?:    anchor="(.*?)")?',
    re.M | re.S,
)
WITH_EXPLORERS = [page for page in BOOK.pages if "Explorer(\n" in BOOK.source(page)]
OPENING = "explorer-precisely-wrong-or-vaguely-right"
# What is out of view or too small on the full screen, at the start and at each preset.
MISFITS = """figure => {
    const found = new Set(figure.scrollHeight > figure.clientHeight ? ['a scroll bar'] : []);
    const box = selector => figure.querySelector(selector).getBoundingClientRect();
    for (const preset of [null, ...figure.querySelectorAll('.sx-presets button')]) {
        preset?.click();
        const parts = 'button, .sx-controls label, .sx-legend, .sx-xlabel, .sx-note, .sx-axes text';
        for (const part of figure.querySelectorAll(parts)) {
            const {left, top, right, bottom} = part.getBoundingClientRect();
            if (left < 0 || top < 0 || right > innerWidth || bottom > box('.sx-caption').top + 1)
                found.add(`out of view: ${part.textContent}`);
            if (parseFloat(getComputedStyle(part).fontSize) < innerHeight / 50)
                found.add(`small: ${part.textContent}`);
        }
        if (box('.sx-area').height < innerHeight / 6) found.add('a flat picture');
        if (box('.sx-panel:last-child').bottom > box('.sx-note').top + 1) found.add('a panel over the note');
    }
    return [...found];
}"""


@pytest.fixture
def page(browser):
    page = browser.new_page(viewport={"width": 1280, "height": 720})
    errors = []
    page.on("pageerror", errors.append)
    yield page
    page.close()
    assert errors == []


def on_disk(html, name):
    return (html / f"chapters/{name}.html").as_uri()


def values_of(explorer):
    return explorer.locator(".sx-slider b, label:has(:checked)")


def test_every_explorer_has_its_label_and_is_in_the_gallery():
    labels = []
    for name in WITH_EXPLORERS:
        cells = CELL.findall(BOOK.source(name))
        assert len(cells) == BOOK.source(name).count("Explorer(\n")
        assert all(label == (given or anchor(title)) for label, title, given in cells)
        labels += [label for label, *_ in cells]
    assert re.findall(r"^- \[.*?\]\(#(explorer-\S+?)\)\.? \S", BOOK.source("explorers"), re.M) == labels


@pytest.mark.site
@pytest.mark.parametrize("name", WITH_EXPLORERS)
def test_every_explorer_fits_a_projector_where_the_whole_screen_is_refused(page, html, name):
    page.add_init_script("Element.prototype.requestFullscreen = () => Promise.reject(new TypeError())")
    visit(page, on_disk(html, name))
    page.add_style_tag(content="* { scroll-behavior: auto !important }")  # gliding is slow
    for label, title, _ in CELL.findall(BOOK.source(name)):
        page.locator(f"#{label} .sx-screen").press("Enter")
        figure = page.locator(f"#{label} dialog[open] figure")
        # The layout scales with the window, so the opening page alone tries the larger one too.
        for width, height in [(1280, 720), (1920, 1080)] if name == "intro" else [(1280, 720)]:
            page.set_viewport_size({"width": width, "height": height})
            settle(page)
            assert figure.bounding_box() == {"x": 0, "y": 0, "width": width, "height": height}
            assert figure.evaluate(MISFITS) == [], title
        page.keyboard.press("Escape")
        expect(page.locator("dialog.sx-stage")).to_have_count(0)


@pytest.mark.site
def test_leaving_the_whole_screen_returns_to_the_same_place_with_the_new_settings(page, html):
    page.emulate_media(reduced_motion="reduce")
    visit(page, f"{on_disk(html, 'intro')}#{OPENING}")
    explorer, button = page.locator("figure.sx-static"), page.get_by_role("button", name="Full screen").last
    place = explorer.bounding_box()
    button.press("Enter")
    page.wait_for_function("document.fullscreenElement?.matches('.sx-static')")
    explorer.get_by_role("slider", name="Sample size").press("Home")
    page.evaluate("document.exitFullscreen()")  # what the browser does with Escape
    expect(explorer.get_by_role("button", name="Full screen", exact=True)).to_be_focused()
    page.wait_for_function("!document.fullscreenElement")
    settle(page)
    assert explorer.bounding_box() == pytest.approx(place, abs=2)
    expect(values_of(explorer)).to_have_text(["0.066", "0.3", "300"])


@pytest.mark.site
def test_a_link_reopens_one_explorer_in_view_with_its_settings(page, html):
    label, address = "explorer-how-soon-does-the-limit-apply", on_disk(html, "limiting-distributions")
    visit(page, address)
    explorer, other = page.locator(f"#{label} figure"), page.locator("figure.sx-static").first
    untouched = values_of(other).all_text_contents()
    assert untouched
    explorer.get_by_role("slider", name="Sample size").press("End")
    explorer.get_by_role("slider", name="Endogeneity").press("Home")
    explorer.get_by_role("slider", name="Strength").press("Home")  # the other explorer has this one too
    explorer.get_by_role("radio", name="x*").press("Space")
    picture = explorer.locator(".sx-panels").inner_html()
    explorer.get_by_role("button", name="Link").press("Enter")
    link = f"{address}?n=10000&rho_xz=0.05&rho_xe=-0.6&given=x*#{label}"
    expect(explorer.get_by_role("textbox")).to_have_value(link)

    visit(page, link)
    expect(explorer.locator(".sx-controls")).to_be_in_viewport(ratio=1)
    expect(explorer.locator(".sx-panels")).to_be_in_viewport(ratio=0.9)
    assert explorer.locator(".sx-panels").inner_html() == picture
    expect(values_of(other)).to_have_text(untouched)


@pytest.mark.site
def test_a_link_made_on_the_full_screen_fills_the_window(page, html):
    link = f"{on_disk(html, 'intro')}?rho_xz=0.4&rho_xe=0&n=300&full-screen#{OPENING}"
    visit(page, link)
    stage = page.get_by_role("dialog", name="The sampling distributions")
    expect(values_of(stage)).to_have_text(["0.4", "0", "300"])
    stage.get_by_role("button", name="Link").click()
    expect(stage.get_by_role("textbox")).to_have_value(link)
    stage.get_by_role("slider").first.press("Home")
    expect(stage.get_by_role("textbox")).to_have_count(0)  # a stale link is not left on show
    stage.get_by_role("button", name="Leave full screen").click()
    expect(stage).to_have_count(0)
    expect(page.locator(".sx-controls")).to_be_in_viewport()


@pytest.mark.site
@pytest.mark.parametrize(
    "bad", ["rho_xe=&rho_xz=0.35&length=2", "rho_xe=<img src=x id=stray>&rho_xz=%E0%A4%A&<b id=stray>=1"]
)
def test_a_link_keeps_its_good_values_and_ignores_the_rest(page, html, bad):
    visit(page, f"{on_disk(html, 'intro')}?{bad}&n=1e3#{OPENING}")
    expect(values_of(page.locator("figure.sx-static"))).to_have_text(["0.066", "0.3", "1,000"])
    assert page.locator("#stray").count() == 0
