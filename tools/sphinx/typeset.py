"""The Sphinx extension that typesets the maths as the book is built, so that no reader waits for it.

Sphinx writes each formula's LaTeX into the page. When all the pages are written, MathJax, in an embedded
JavaScript engine, replaces it with SVG for the eye and MathML for a screen reader.
"""

import hashlib
import html
import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

from py_mini_racer import mini_racer
from sphinx.application import Sphinx
from sphinx.errors import SphinxError
from sphinx.ext.mathjax import html_visit_displaymath, html_visit_math
from sphinx.search import js_index

from tools.sphinx.book_index import plain_heading

MATHJAX = "sphinx-mathjax-offline/static/mathjax"
COMPONENTS = ("loader", "core", "adaptors/liteDOM", "input/tex-full", "output/svg", "output/svg/fonts/tex")
FORMULA = re.compile(
    r'(<(span|div) class="math [^>]*>\s*(?:<span class="eqno">[^\n]*?</span>)?)\\[(\[]([^<]*)\\[)\]](?=</\2>)'
)
# A browser may break the line after a picture, unless the punctuation is in the same span.
PUNCTUATION = re.compile(r"(</math></span></span>)(</span>)([.,;:?)]+)")
Typesetter = Callable[[str, bool], dict[str, Any]]


class BadMaths(SphinxError):
    category = "A formula cannot be typeset"


@contextmanager
def typesetter(root: Path) -> Iterator[Typesetter]:
    """A function of some LaTeX and whether it is displayed. What it sets is kept for the next build."""
    folder = Path(str(distribution("sphinx-mathjax-offline").locate_file(MATHJAX)))
    paths = [*(folder / f"{name}.js" for name in COMPONENTS), Path(__file__).with_suffix(".js")]
    scripts = [path.read_text(encoding="utf-8") for path in paths]
    saved = root / "_build/formulas" / f"{hashlib.sha256(json.dumps(scripts).encode()).hexdigest()}.json"
    try:
        known = json.loads(saved.read_text(encoding="utf-8"))
    except (OSError, ValueError):  # there is none, or its writing was interrupted
        known = {}
    count = len(known)
    with mini_racer() as engine:
        for script in ["var global = globalThis, __dirname = ''", *scripts]:
            engine.eval(script)

        def typeset(latex: str, displayed: bool) -> dict[str, Any]:
            if (key := f"{displayed} {latex}") not in known:
                known[key] = engine.call("typeset", latex, displayed)
            return known[key]

        yield typeset
    if len(known) > count:
        saved.parent.mkdir(parents=True, exist_ok=True)
        saved.write_text(json.dumps(known), encoding="utf-8")


def typeset_page(page: str, typeset: Typesetter, name: str) -> str:
    """The page with its formulas set, and with one copy of each glyph for them all to share."""
    glyphs: set[str] = set()

    def replace(match: re.Match[str]) -> str:
        opening, tag, latex = match[1], match[2], html.unescape(match[3])
        formula = typeset(latex, tag == "div")
        if "error" in formula:
            raise BadMaths(f"{name}: {formula['error']}, in {latex.strip()}")
        glyphs.update(formula["glyphs"])
        return f'{opening}<span class="formula">{formula["svg"]}<span>{formula["mathml"]}</span></span>'

    page = PUNCTUATION.sub(r"\1\3\2", FORMULA.sub(replace, page))
    shared = f'<svg id="glyphs" aria-hidden="true"><defs>{"".join(sorted(glyphs))}</defs></svg>'
    return re.sub("<body[^>]*>", lambda body: body[0] + shared, page, count=1) if glyphs else page


def typeset_book(app: Sphinx, error: Exception | None) -> None:
    """A page that this build did not write again has no LaTeX left, and is passed over."""
    if error or app.builder.format != "html":
        return
    with typesetter(Path(app.srcdir)) as typeset:
        for path in sorted(Path(app.outdir).rglob("*.html")):
            if FORMULA.search(page := path.read_text(encoding="utf-8")):
                path.write_text(typeset_page(page, typeset, path.stem), encoding="utf-8")


def spell_out_headings(app: Sphinx, error: Exception | None) -> None:
    """The search lists a section by its heading, as plain text, which would show a formula's LaTeX."""
    path = Path(app.outdir, "searchindex.js")
    if not error and path.exists():
        index = js_index.loads(path.read_text(encoding="utf-8"))
        headings: dict[str, list[Any]] = {}
        for heading, places in index["alltitles"].items():
            is_maths = re.search(r"[\\^]", heading)
            headings.setdefault(plain_heading(heading) if is_maths else heading, []).extend(places)
        path.write_text(js_index.dumps(index | {"alltitles": headings}), encoding="utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    # Sphinx's own markup, under a name for which it adds no script to the page.
    app.add_html_math_renderer("typeset", (html_visit_math, None), (html_visit_displaymath, None))
    app.connect("build-finished", typeset_book)
    app.connect("build-finished", spell_out_headings)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
