"""The Sphinx extension that lets a reference show its target in place.

When the pages are typeset, each target that has a reference is cut out and written, with its glyphs, to a
script in _previews. The reference is marked with that script's name, for _static/previews.js to load.
"""

import hashlib
import json
import posixpath
import re
import shutil
from functools import cache
from pathlib import Path

from sphinx.application import Sphinx

from tools.sphinx.built_pages import GLYPH, element

ID = re.compile(r' id="([^"]+)"')
# A solution's title opens the solution when it is tapped, and stands just below the exercise that it names.
LINK = re.compile(
    r'<p class="admonition-title">Solution to.*?</p>'
    r'|<a (?:class="reference internal" )?href="(?P<page>[^":#]*)#(?P<anchor>[^"]+)"[^>]*>'
)
HINT = re.compile(r' (?:title|data-preview)="[^"]*"')
PERMALINK = re.compile(r'<a class="headerlink".*?</a>')
NUMBER = re.compile(r'<span class="(?:caption-number|eqno)">([^<]*)')
PROOF = re.compile(r"<p><em>Proof\.</em>.*?∎</p>", re.DOTALL)
USED_GLYPH = re.compile(r'href="#(MJX-[^"]+)"')


def cut_out(page: str, anchor: str, start: int) -> tuple[str, str] | None:
    """What to call the target that opens here, and what to show of it, if it is of a kind with previews."""
    opening = page[start : page.index(">", start)]
    if anchor.startswith("term-"):
        return "the glossary", _glossary_entry(page, start)
    if anchor.startswith("bg-") and opening.startswith(("<span", "<section")):
        section = element(page, page.rindex("<section", 0, start + len("<section")))
        titled = re.sub(r"<h\d>(.*?)</h\d>", r'<p class="preview-title">\1</p>', section)
        return "the background results", PROOF.sub("", titled)
    if opening.startswith('<div class="citation"'):
        return "the bibliography", element(page, page.index("<p>", start))
    if opening.startswith('<div class="math '):
        return f"equation {_number(page, start)}", element(page, start)
    if opening.startswith(('<div class="proof ', '<div class="exercise ')):
        statement = _inside(element(page, start))
        return _number(page, start), statement.replace("admonition-title", "preview-title", 1)
    # The page's styles for figures and tables, the dark theme's among them, apply within a cell's output.
    if opening.startswith("<figure"):
        return _number(page, start), f'<div class="cell_output">{element(page, start)}</div>'
    if opening.startswith('<p class="table-caption"'):
        table = element(page, page.index("<table", start))
        return _number(page, start), f'{element(page, start)}<div class="cell_output">{table}</div>'
    return None


def _inside(whole: str) -> str:
    return whole[whole.index(">") + 1 : whole.rindex("<")]


def _number(page: str, start: int) -> str:
    number = NUMBER.search(element(page, start))
    return number[1].strip() if number else "its place in the book"


def _glossary_entry(page: str, start: int) -> str:
    """The definition, under all the names that share it."""
    first = max(page.rfind("</dd>", 0, start), page.rfind("<dl", 0, start))
    definition = page.index("<dd", start)
    names = ", ".join(re.findall(r"<dt[^>]*>(.*?)</dt>", page[first:definition]))
    return f'<p class="preview-title">{names}</p>{_inside(element(page, definition))}'


def standing_alone(piece: str, glyphs: dict[str, str]) -> str:
    """The piece with its own glyphs, and with no id that the page which shows it may have too."""
    piece = HINT.sub("", ID.sub("", PERMALINK.sub("", piece))).replace(' loading="lazy"', "")
    used = sorted(set(USED_GLYPH.findall(piece)))
    paths = "".join(f'<path id="preview-{name}" {glyphs[name]}></path>' for name in used)
    shared = f'<svg class="preview-glyphs" aria-hidden="true"><defs>{paths}</defs></svg>' if used else ""
    return USED_GLYPH.sub(r'href="#preview-\1"', piece) + shared


def add_previews(pages: dict[str, str]) -> tuple[dict[str, str], dict[str, str]]:
    """From the pages by their paths, the same with their references marked, and the scripts by name."""
    scripts: dict[str, str] = {}
    places = {path: {found[1]: found.start() for found in ID.finditer(page)} for path, page in pages.items()}
    glyphs = {name: outline for page in pages.values() for name, outline in GLYPH.findall(page)}

    @cache
    def script_name(path: str, anchor: str) -> str | None:
        if anchor not in places.get(path, {}):
            return None
        page = pages[path]
        if not (target := cut_out(page, anchor, page.rindex("<", 0, places[path][anchor]))):
            return None
        content = json.dumps({"place": target[0], "html": standing_alone(target[1], glyphs)})
        # Named by its content, so that a browser's cache cannot give an old preview to a new page.
        name = hashlib.sha256(content.encode()).hexdigest()[:12]
        scripts[name] = f"document.currentScript.preview = {content};\n"
        return name

    def marked(path: str, page: str) -> str:
        def mark(link: re.Match[str]) -> str:
            other = link["page"] and posixpath.normpath(posixpath.join(posixpath.dirname(path), link["page"]))
            name = link["anchor"] and script_name(other or path, link["anchor"])
            return f'{HINT.sub("", link[0])[:-1]} data-preview="{name}">' if name else link[0]

        start, end = page.index("<article"), page.rindex("</article>")
        return page[:start] + LINK.sub(mark, page[start:end]) + page[end:]

    return {path: marked(path, page) for path, page in pages.items()}, scripts


def write_previews(app: Sphinx, error: Exception | None) -> None:
    if error or app.builder.name != "html":
        return
    site, folder = Path(app.outdir), Path(app.outdir, "_previews")
    paths = [f"{name}.html" for name in [*sorted(app.env.found_docs), "genindex"]]
    pages, scripts = add_previews({path: (site / path).read_text(encoding="utf-8") for path in paths})
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, script in scripts.items():
        (folder / f"{name}.js").write_text(script, encoding="utf-8")
    for path, page in pages.items():
        (site / path).write_text(page, encoding="utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("build-finished", write_previews, priority=900)  # once formulas are set and figures sized
    return {"parallel_read_safe": True, "parallel_write_safe": True}
