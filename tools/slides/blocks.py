"""What a deck takes from the built book: a block or a reference by its label, and a number by its name."""

import html
import re
from functools import cache
from pathlib import Path

from bs4 import BeautifulSoup

from tools.notebooks.plain_markdown import EVAL
from tools.slides import self_checks
from tools.source.book import Target, read_book
from tools.source.self_checks import KIND as SELF_CHECK
from tools.sphinx.built_pages import GLYPH, element

NAME = re.compile(r"#\s*([a-z][a-z0-9-]*)\s*$")
VALUE = re.compile(r'<span class="output text_plain">(.*?)</span>', re.DOTALL)
PRESET = re.compile(r'<button type="button" value="[^"]*">([^<]*)</button>')


class BadDeck(Exception):
    """A deck's source asks for something that cannot be given."""

    quoted = ""  # the piece of the source that asked


class BuiltBook:
    """The pages in a folder of HTML, with the sources that they were built from."""

    def __init__(self, root: Path, site: Path) -> None:
        self.book = read_book(root)
        self.glyphs: dict[str, str] = {}  # the outlines that the formulas of the pages read so far share
        self.names: dict[str, list[tuple[str, int]]] = {}
        self.site, self.page = site, cache(self._read)
        for page in self.book.pages:
            for position, code in enumerate(EVAL.findall(self.book.source(page))):
                if name := NAME.search(code):
                    self.names.setdefault(name[1], []).append((page, position))

    def _read(self, page: str) -> str:
        path = self.site / "chapters" / f"{page}.html"
        if not path.exists():
            raise BadDeck(f"{path} is missing. Run `make book`")
        text = path.read_text(encoding="utf-8")
        self.glyphs.update(GLYPH.findall(text))
        return text

    def _find(self, label: str) -> tuple[Target, str, int]:
        """The label's target, its id in the page, and where the element with that id opens."""
        if label not in self.book.targets:
            raise BadDeck(f"the book has no label {label}")
        target = self.book.targets[label]
        anchor = f"equation-{label}" if target.kind == "Equation" else label
        page = self.page(target.page)
        if (at := page.find(f' id="{anchor}"')) < 0:
            raise BadDeck(f"{label} is not in the built {target.page}.html. Run `make book`")
        return target, anchor, page.rfind("<", 0, at)

    def value(self, name: str) -> str:
        """The nth {eval} role of a chapter's source gave the nth value in its page."""
        places = self.names.get(name, [])
        if len(places) != 1:
            raise BadDeck(f"{len(places) or 'no'} {{eval}} roles have the name {name}, and one must")
        [(page, position)] = places
        values, roles = VALUE.findall(self.page(page)), EVAL.findall(self.book.source(page))
        if len(values) != len(roles):
            raise BadDeck(
                f"{page}.md has {len(roles)} {{eval}} roles, and its built page has {len(values)} values. "
                "Run `make book`"
            )
        return html.unescape(values[position])

    def reference(self, label: str) -> str:
        """A link that shows the block's name and number, or the title of a section or an explorer."""
        target, anchor, start = self._find(label)
        if target.number:
            text = f"({target.number})" if target.kind == "Equation" else f"{target.kind} {target.number}"
        else:
            titles = r'<(?:h\d|div class="sx-heading"|p class="admonition-title")>(.*?)(?:<a |</(?:div|p)>)'
            title = re.compile(titles).search(self.page(target.page), start)
            text = title[1] if title else label
        return f'<a target="_blank" href="../chapters/{target.page}.html#{anchor}">{text}</a>'

    def block(self, label: str, preset: str = "") -> str:
        """A statement, equation, exercise, self-check, figure, table or explorer, without any code."""
        target, _, start = self._find(label)
        page = self.page(target.page)
        if label.startswith("explorer-"):
            return _explorer(element(page, page.index('<figure class="sx-explorer', start)), label, preset)
        if target.kind == SELF_CHECK:
            if preset not in ("", "answer"):
                raise BadDeck(f"{label} is a self-check, so only `answer` may follow its bar")
            form = self_checks.answer if preset else self_checks.vote
            return form(_portable(element(page, start), target.page))
        if preset:
            raise BadDeck(f"{label} is not an explorer, so it has no preset")
        if not target.kind:
            raise BadDeck(f"{label} is not a numbered block or an explorer. Link to it by {{{{ #{label} }}}}")
        text = element(page, start)
        if target.kind == "Table":
            table = element(page, page.index("<table", start))
            text = f'<div class="fill tabular"><div class="room">{table}</div>{text}</div>'
        soup = _portable(text, target.page)
        if target.kind == "Figure":
            [image], [caption] = soup.select("img"), soup.select("figcaption")
            del image["loading"]
            return f'<figure class="fill drawn"><div class="room">{image}</div>{caption}</figure>'
        # The presenter would take a section for a slide.
        return re.sub(r"<(/?)section\b", r"<\1div", str(soup))

    def notes(self, label: str) -> str:
        """What a block adds to the speaker's notes. Only a self-check adds anything."""
        target, _, start = self._find(label)
        if target.kind != SELF_CHECK:
            return ""
        return self_checks.notes(_portable(element(self.page(target.page), start), target.page))


def _portable(text: str, page: str) -> BeautifulSoup:
    """A piece of a page without its code or its ids, and with links that work from a deck."""
    soup = BeautifulSoup(text, "html.parser")
    for unwanted in soup.select(".headerlink, .cell_input"):
        unwanted.decompose()
    for named in soup.select("[id]"):
        del named["id"]  # a deck may show a block twice
    for link in soup.select("a[href]"):
        link["target"] = "_blank"
        if "://" not in (address := str(link["href"])):
            link["href"] = f"../chapters/{page + '.html' if address[0] == '#' else ''}{address}"
    return soup


def _explorer(figure: str, label: str, preset: str) -> str:
    """The explorer in its full-screen layout. The deck has one copy of the style sheet for them all."""
    figure = re.sub(r"(?s)<style>.*?</style>", "", figure, count=1)
    buttons = {html.unescape(button[1]): button[0] for button in PRESET.finditer(figure)}
    if preset and preset not in buttons:
        raise BadDeck(f"{label} has no preset {preset!r}. It has {list(buttons)}")
    if preset:
        figure = figure.replace(buttons[preset], buttons[preset].replace("<button", "<button data-start"))
    return f'<div class="fill sx-stage">{figure}</div>'
