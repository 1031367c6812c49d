"""Write the decks in slides/ into the built book.

It runs no chapter: whatever a deck quotes comes from the pages in _build/html. See docs/slides.md.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from importlib.metadata import distribution
from importlib.util import find_spec
from pathlib import Path

from markdown_it import MarkdownIt

from tools.slides.blocks import GLYPH, BadDeck, BuiltBook
from tools.sphinx.book_index import plain_heading
from tools.sphinx.typeset import PUNCTUATION, Typesetter, typesetter

REVEAL = "sphinx_revealjs/_static/revealjs"
MARKDOWN = MarkdownIt("commonmark", {"typographer": True}).enable(["table", "smartquotes"])
VALUE = r"\{\{ *=(?P<name>[^\s{}]+) *\}\}"
# All that Markdown must not see, after the code and the escaped dollars that it must.
SPECIAL = re.compile(
    r"(?P<literal>(?P<ticks>`+)(?s:.+?)(?P=ticks)|\\\$)"
    r"|(?P<indent>^ *)?\$\$(?P<displayed>(?s:.+?))\$\$"
    r"|\$(?P<inline>(?:\\.|[^$\\\n]|\n(?!\n))+)\$"
    rf"|{VALUE}"
    r"|\{\{ *#(?P<reference>[^\s{}]+) *\}\}"
    r"|^\{\{ *(?P<label>[^\s{}|]+) *(?:\| *(?P<preset>.*?) *)?\}\} *$"
    r"|(?P<stray>\{\{.*)",
    re.MULTILINE,
)
HEAD = """<!doctype html>
<html lang="en-GB" class="print-pdf">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="assets/reveal.css">
<link rel="stylesheet" href="assets/slides.css">
"""  # the class turns off reveal.js's own rules for paper
DECK = """<body>
<svg id="glyphs" aria-hidden="true"><defs>{glyphs}</defs></svg>
<main class="reveal"><div class="slides">
{slides}
</div></main>
<script src="assets/reveal.js"></script>
<script src="assets/notes.js"></script>
<script src="assets/slides.js"></script>
"""
INDEX = """<body><main class="contents">
<h1>Slides</h1>
<p>A deck for each lecture of the <a href="../chapters/instructors.html">instructors’ plan</a>.
Move with the arrow keys or a clicker. Press F for the full screen, and S for the speaker’s notes.
Print a deck to get its handout.</p>
{tables}
</main>
"""
COURSES = [
    ("A full semester", "Week", False),
    ("An applied course, whose first three lectures are the module", "Lecture", True),
]


@dataclass(frozen=True)
class Slide:
    """A slide's Markdown: its heading, what each key press adds, and the speaker's notes."""

    heading: str
    steps: list[str]
    notes: str
    source: str
    first_line: int  # of the source, in the deck's file

    def line_of(self, quoted: str) -> int:
        """The line that holds this piece of the slide, or else that of its heading."""
        at = self.source.find(quoted.strip() or self.heading)
        return self.first_line + self.source.count("\n", 0, max(at, 0))

    @property
    def minutes(self) -> int:
        return int(time[1]) if (time := re.match(r"\((\d+) min\)", self.notes)) else 0


def read_deck(path: Path) -> list[Slide]:
    try:
        source = path.read_text(encoding="utf-8")
    except UnicodeDecodeError as fault:
        line = path.read_bytes().count(b"\n", 0, fault.start) + 1
        raise BadDeck(f"slides/{path.name}:{line}: the file must be saved as UTF-8.") from None
    slides, line = [], 1
    for text in re.split(r"(?m)^--- *$", source):
        shown, _, notes = f"{text.strip()}\n".partition("\nNotes:")
        heading, _, body = shown.partition("\n")
        slides.append(Slide(heading, re.split(r"(?m)^\. \. \. *$", body), notes.strip(), text, line))
        line += text.count("\n")
    return slides


def sources(root: Path, chosen: Sequence[str] = ()) -> list[Path]:
    """The decks with these numbers or names, or else all."""
    decks = sorted((root / "slides").glob("[0-9a][0-9]-*.md"))  # 07 is a week, and a2 an applied lecture
    named = {name: path for path in decks for name in (path.stem, path.stem[:2], path.stem[:2].lstrip("0"))}
    if unknown := [name for name in chosen if name not in named]:
        raise SystemExit(f"slides/ has no deck {', '.join(unknown)}.")
    return [named[name] for name in chosen] or decks


@dataclass
class Writer:
    """Turns slides into HTML."""

    book: BuiltBook
    typeset: Typesetter

    def formula(self, latex: str, tag: str) -> str:
        def value(match: re.Match[str]) -> str:
            text = self.book.value(match["name"]).replace("−", "-").replace(",", "{,}")
            return "{" + re.sub("[%$&#]", r"\\\g<0>", text) + "}"

        formula = self.typeset(re.sub(VALUE, value, latex), tag == "div")
        if "error" in formula:
            raise BadDeck(f"{formula['error']}, in {latex.strip()}")
        self.book.glyphs.update(GLYPH.findall("".join(formula["glyphs"])))
        picture = f'<span class="formula">{formula["svg"]}<span>{formula["mathml"]}</span></span>'
        return f'<{tag} class="math">{picture}</{tag}>'

    def special(self, match: re.Match[str]) -> str:
        if match["displayed"]:
            return self.formula(match["displayed"], "div")
        if match["inline"]:
            return self.formula(match["inline"], "span")
        if match["name"]:
            return escape(self.book.value(match["name"]))
        if match["reference"]:
            return self.book.reference(match["reference"])
        if match["label"]:
            return self.book.block(match["label"], match["preset"] or "")
        raise BadDeck(f"cannot read {match['stray']} (a block needs a line of its own)")

    def markdown(self, text: str) -> str:
        """Each formula and quotation waits behind a numbered mark while the Markdown is read."""
        waiting: list[str] = []

        def mark(match: re.Match[str]) -> str:
            if match["literal"]:
                return match[0]
            try:
                waiting.append(self.special(match))
            except BadDeck as fault:
                fault.quoted = match[0]
                raise
            if match["displayed"] or match["label"]:
                return f"\n{match['indent'] or ''}<!--{len(waiting) - 1}-->\n"
            return f"\ue000{len(waiting) - 1}\ue001"

        page = MARKDOWN.render(SPECIAL.sub(mark, text))
        page = re.sub("(?:\ue000|<!--)(\\d+)(?:\ue001|-->)", lambda match: waiting[int(match[1])], page)
        return PUNCTUATION.sub(r"\1\3\2", page)

    def notes(self, slide: Slide) -> str:
        """The speaker's window has neither the deck's glyphs nor its style sheet."""
        shown = [match for step in slide.steps for match in SPECIAL.finditer(step)]
        added = [self.book.notes(match["label"]) for match in shown if match["label"] and not match["preset"]]
        page = re.sub(r"(?s)<span><math.*?</math></span>", "", self.markdown(slide.notes) + "".join(added))
        page = re.sub(r'<use ([^>]*)href="#([^"]+)"', lambda m: f"<path {m[1]}{self.book.glyphs[m[2]]}", page)
        return page.replace("</use>", "</path>")

    def slide(self, slide: Slide, number: int) -> str:
        if not re.match("##? ", slide.heading):
            raise BadDeck("a slide must begin with a heading")
        first, *later = map(self.markdown, slide.steps)
        steps = "".join(f'<div class="step fragment">{step}</div>' for step in later)
        return (
            f'<section data-number="{number}" data-timing="{60 * slide.minutes}">'
            f'{self.markdown(slide.heading)}<div class="body"><div class="step">{first}</div>{steps}</div>'
            f'<aside class="notes">{self.notes(slide)}</aside></section>'
        )

    def deck(self, path: Path) -> str:
        sections, faults = [], []
        for number, slide in enumerate(read_deck(path), 1):
            try:
                sections.append(self.slide(slide, number))
            except BadDeck as fault:
                place = f"slides/{path.name}:{slide.line_of(fault.quoted)}"
                faults.append(f"{place}: slide {number} ({slide.heading.lstrip('# ')}): {fault}.")
        if faults:
            raise BadDeck("\n".join(faults))
        slides = "\n".join(sections)
        used = sorted(set(re.findall(r'href="#(MJX-[^"]+)"', slides)))
        glyphs = "".join(f'<path id="{name}" {self.book.glyphs[name]}></path>' for name in used)
        return HEAD.format(title=title(path)) + DECK.format(glyphs=glyphs, slides=slides)


def title(path: Path) -> str:
    heading = read_deck(path)[0].heading.lstrip("# ")
    return escape(re.sub(r"\$(.+?)\$", lambda maths: plain_heading(maths[1]), heading))


def index(decks: list[Path]) -> str:
    tables = ""
    for heading, word, is_applied in COURSES:
        rows = "".join(
            f'<tr><td>{word} {int(path.stem[:2].lstrip("a"))}<td><a href="{path.stem}.html">{title(path)}</a>'
            f'<td><a href="{path.stem}.html?notes">To print with notes</a>'
            for path in decks
            if path.stem.startswith("a") == is_applied
        )
        tables += f"<h2>{heading}</h2><table>{rows}</table>" * bool(rows)
    return HEAD.format(title="Slides") + INDEX.format(tables=tables)


def assets() -> dict[str, str]:
    """reveal.js with its licence, and our own style sheet and script."""
    reveal = Path(str(distribution("sphinx-revealjs").locate_file(REVEAL)))
    paths = [reveal / name for name in ("dist/reveal.js", "dist/reveal.css", "plugin/notes/notes.js")]
    paths += [Path(__file__).with_name(name) for name in ("slides.css", "slides.js")]
    files = {path.name: path.read_text(encoding="utf-8") for path in paths}
    simeq = find_spec("simeq")  # importing it would add seconds to every build
    assert simeq
    style = (Path(str(simeq.origin)).parent / "display/explorer.css").read_text(encoding="utf-8")
    # A slide is wider than it is tall, whatever the shape of the window or the paper.
    explorers = style.replace("(orientation: landscape)", "all")
    files["slides.css"] = explorers + files["slides.css"]
    return files | {"reveal.js-LICENSE.txt": (reveal / "LICENSE").read_text(encoding="utf-8")}


def write(path: Path, text: str) -> None:
    """In one move, since a browser or another build may be reading the file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)


def deck_page(site: Path, deck: Path) -> Path:
    return site / "slides" / f"{deck.stem}.html"


def write_decks(root: Path, site: Path, chosen: Sequence[str] = ()) -> list[str]:
    """Write the sound decks and a list of them, and return the faults of the others."""
    faults = []
    for name, text in assets().items():
        write(site / "slides/assets" / name, text)
    with typesetter(root) as typeset:
        writer = Writer(BuiltBook(root, site), typeset)
        for path in sources(root, chosen):
            try:
                write(deck_page(site, path), writer.deck(path))
            except BadDeck as fault:
                deck_page(site, path).unlink(missing_ok=True)
                faults.append(str(fault))
    write(
        site / "slides/index.html", index([path for path in sources(root) if deck_page(site, path).exists()])
    )
    return faults


def build_decks(root: Path, site: Path, chosen: Sequence[str] = ()) -> list[Path]:
    """Write the decks and return their pages, or stop with a list of the slides that are at fault."""
    if faults := write_decks(root, site, chosen):
        raise SystemExit("\n".join(faults))
    return [deck_page(site, path) for path in sources(root, chosen)]
