"""What a reader meets on opening a page: maths already set, links that land, and sharp figures."""

import re
from types import SimpleNamespace

import nbformat
import pytest
from bs4 import BeautifulSoup
from nbclient import NotebookClient
from playwright.sync_api import expect

from simeq.display.style import RC
from tools.execution.patching import PatchDoesNotFit
from tools.sphinx.lean_theme import without_icon_script
from tools.sphinx.typeset import BadMaths, typeset_book, typeset_page, typesetter

CHAPTER = "chapters/limiting-distributions.html"
LAID_OUT = "!document.getElementById('skipping')"
PHONE, DESKTOP = {"width": 390, "height": 800}, {"width": 1280, "height": 800}
TOP = "node => node.getBoundingClientRect().top"


def inline(latex):
    return rf'<body><span class="math notranslate">\({latex}\)</span>, so</body>'


@pytest.fixture(scope="module")
def typeset(tmp_path_factory):
    with typesetter(tmp_path_factory.mktemp("book")) as function:
        yield function


def test_a_formula_becomes_a_picture_and_mathml_and_shares_its_glyphs(typeset):
    text = typeset_page(inline(r"\frac{x}{2} &lt; x"), typeset, "page")
    page = BeautifulSoup(text, "html.parser")
    assert [part.text for part in page.select("math mfrac > *, math > mo")] == ["x", "2", "<"]
    used = [use["href"] for use in page.select(".formula svg[aria-hidden] use")]
    assert len(used) == 4
    assert sorted(f"#{glyph['id']}" for glyph in page.select("#glyphs path")) == sorted(set(used))
    assert page.select(".math")[0].text == "x2<x,"  # the comma cannot start a line
    assert typeset_page(text, typeset, "page") == text


@pytest.mark.parametrize(
    ("latex", "cause"),
    [(r"\betta", "Undefined control"), (r"\frac{1}{2", "Missing close brace"), ("x^1^2", "Double exponent")],
)
def test_bad_latex_stops_the_build_and_is_named(tmp_path, latex, cause):
    (tmp_path / "kls.html").write_text(inline(latex), encoding="utf-8")
    app = SimpleNamespace(srcdir=tmp_path, outdir=tmp_path, builder=SimpleNamespace(format="html"))
    with pytest.raises(BadMaths, match=f"kls: {cause}.*{re.escape(latex)}"):
        typeset_book(app, None)


def test_a_figure_comes_as_svg_and_png_and_is_the_same_each_time():
    setup = "import matplotlib.pyplot as plt\nfrom simeq.display import use_style\nuse_style()"
    draw = r"plt.plot([0, 1], 'o-'); plt.xlabel(r'$\hat\beta$ ≥ √n'); plt.show()"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(c) for c in (setup, draw, draw)])
    [first], [second] = (cell.outputs for cell in NotebookClient(notebook).execute().cells[1:])
    assert set(first.data) == {"image/svg+xml", "image/png", "text/plain"}
    assert first.data == second.data


@pytest.mark.site
def test_no_page_loads_a_typesetter_or_the_script_for_icons(html):
    for path in html.glob("chapters/*.html"):
        page = path.read_text(encoding="utf-8")
        assert not re.search(r'<script[^>]*(mathjax|fontawesome)|_images/\w+\.png"', page), path.name


def test_a_theme_that_loads_its_icons_otherwise_is_named():
    with pytest.raises(PatchDoesNotFit, match="pydata-sphinx-theme"):
        without_icon_script('<head><script defer src="icons.js"></script></head>')


@pytest.mark.site
def test_the_maths_is_there_without_scripts_or_a_server_and_in_the_side_bar(browser, html):
    with browser.new_page(java_script_enabled=False, viewport=DESKTOP) as page:
        page.goto((html / "chapters/unbiased-iv.html").as_uri())
        for place in ("article p", "article h2", ".bd-toc-nav", ".admonition-title", "figcaption"):
            assert page.locator(f"{place} .formula use").first.evaluate("use => use.getBBox().width") > 0
        assert "\\(" not in page.locator("body").inner_text()


@pytest.mark.site
@pytest.mark.parametrize(
    ("chapter", "target", "window"),
    [
        (CHAPTER, "section > div.math[id]", PHONE),
        (CHAPTER, ".theorem[id]", DESKTOP),
        (CHAPTER, "[id^=explorer-]", PHONE),
        ("chapters/kls.html", ".dropdown div.math[id]", DESKTOP),
    ],
    ids=["equation", "theorem", "explorer", "equation in a folded proof"],
)
def test_a_link_lands_on_its_target_and_stays_there(browser, html, chapter, target, window):
    path = html / chapter
    label = BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser").select(target)[-1]["id"]
    with browser.new_page(viewport=window) as page:
        page.goto(f"{path.as_uri()}#{label}")
        place = page.locator(f"#{label}")
        expect(place).to_be_visible()
        landed = place.evaluate(TOP)
        page.wait_for_function(LAID_OUT, timeout=120_000)
        assert 0 <= landed < 120
        assert place.evaluate(TOP) == pytest.approx(landed, abs=3)


@pytest.mark.site
def test_going_back_returns_to_the_same_place(browser, html):
    with browser.new_page(viewport=PHONE) as page:
        page.goto(f"{(html / CHAPTER).as_uri()}#summary")
        page.wait_for_function(LAID_OUT, timeout=120_000)
        page.evaluate("scrollBy(0, 500)")
        place = page.locator("#summary").evaluate(TOP)
        page.goto((html / "chapters/bibliography.html").as_uri())
        page.go_back()
        page.wait_for_function(f"Math.abs(({TOP})(document.getElementById('summary')) - {place}) < 3")


@pytest.mark.site
def test_blocks_that_are_skipped_at_first_take_the_same_room_and_are_printed(browser, html):
    places = "[...document.querySelectorAll('article :is(h2, h3)')].map(h => h.offsetTop)"
    shown = """[...document.querySelectorAll('article section > p .formula')]
        .filter(formula => !formula.closest('.toggle-hidden'))
        .map(formula => formula.checkVisibility({contentVisibilityAuto: true}))"""
    with browser.new_page(viewport=PHONE) as page:
        page.add_init_script("requestIdleCallback = () => {}")  # so the page stays as it first is
        page.goto((html / CHAPTER).as_uri())
        assert not all(page.evaluate(shown))
        page.emulate_media(media="print")
        assert all(page.evaluate(shown))
        page.emulate_media(media="screen")
        page.evaluate("skipping.textContent = skipping.textContent.replace(/{.*}/, '{contain: content}')")
        contained = page.evaluate(places)
        page.evaluate("skipping.remove()")
        assert page.evaluate(places) == pytest.approx(contained, abs=1)


@pytest.mark.site
def test_a_screen_reader_meets_each_formula_as_mathml(browser, html):
    with browser.new_page() as page:
        page.goto((html / "chapters/notation.html").as_uri())
        page.wait_for_function(LAID_OUT, timeout=120_000)
        tree = page.context.new_cdp_session(page).send("Accessibility.getFullAXTree")["nodes"]
        roles = [node["role"]["value"] for node in tree if not node["ignored"]]
        assert roles.count("MathMLMath") == page.locator(".math").count() > 100


@pytest.mark.site
def test_search_results_show_formulas_and_no_latex(browser, site):
    with browser.new_page() as page:
        page.goto(f"{site}/search.html?q=unbiased+estimator")
        expect(page.locator("ul.search")).to_contain_text("An unbiased estimator of 1/π", timeout=60_000)
        glyph = page.locator("ul.search .context .formula use").first
        assert glyph.evaluate("use => use.getBBox().width") > 0
        assert not re.search(r"[\\\ue000-\uf8ff]", page.locator("ul.search").inner_text())


@pytest.mark.site
def test_figures_and_explorers_have_one_typeface_and_size(browser, html):
    with browser.new_page(viewport=DESKTOP) as page:
        page.goto((html / "chapters/dgp.html").as_uri())
        page.wait_for_function("[...document.images].every(image => image.naturalWidth)")  # with no scrolling
        assert (
            page.locator("article img[width][height][alt]").count() == page.locator("article img").count() > 0
        )
        for figure in page.locator("article img").all():
            assert figure.evaluate("img => img.width / img.naturalWidth") == pytest.approx(1, abs=0.01)
        for part, points in {".sx-xlabel": RC["font.size"], ".sx-axes text": RC["xtick.labelsize"]}.items():
            style = page.locator(part).first.evaluate("node => getComputedStyle(node).font")
            size, families = re.fullmatch(r"([\d.]+)px / [\d.]+px (.*)", style).groups()
            assert float(size) == pytest.approx(points * 96 / 72, rel=0.03)
            assert families.replace('"', "").split(", ")[:2] == RC["font.sans-serif"][:2]
