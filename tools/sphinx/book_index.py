"""The Sphinx extension for the index: each term of the glossary, with the sections that dwell on it."""

import re
from pathlib import Path
from typing import Any, TypeVar

from docutils import nodes
from docutils.utils.math.tex2unichar import mathalpha
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.transforms import SphinxTransform

from tools.source.book import read_book

ENTRY = re.compile(r"^((?:[^\s:#].*\n)+)  \S", re.MULTILINE)  # one or more terms, then an indented definition
CLOSING = ("Summary", "Common mistakes", "Guide to the literature", "Exercises")
# These come up everywhere, so only a heading or a definition earns them an entry.
TOO_COMMON = (
    *("Controls", "Coverage", "Endogeneity", "Exogenous variable", "First stage", "Instrument", "Moment"),
    *("Instrumental variables estimator", "Robust", "Structural error"),
)
NEEDS_ITS_NOUN = ("Complete", "Feasible", "Score", "Similar", "Sufficient", "Wald")
LEAST_MENTIONS = 3
MEMBER = re.compile(r" \(simeq\.\S+ (attribute|property|(class )?method)\)$")
Node = TypeVar("Node", bound=nodes.Node)


def patterns(glossary: str) -> dict[str, re.Pattern[str]]:
    """What counts as a mention of each entry: its initials, or a name less a last word like "test"."""
    found = {}
    for names in ENTRY.findall(glossary):
        term, *others = names.splitlines()
        if term != "Law":  # the chapters use that word only for the law of large numbers
            found[term] = re.compile(rf"\b(?:{'|'.join(map(_spellings, [term, *others]))})")
    return found


def _spellings(name: str) -> str:
    if name.isupper():
        return rf"{name}\b"
    is_distinctive = name.split()[0] not in NEEDS_ITS_NOUN
    stem = re.sub(r"(?: of a)? (test|statistic|estimator|theorem)$", "", name) if is_distinctive else name
    return f"(?i:{re.escape(stem)})".replace("'", "['’]")


def has_heading(node: nodes.Node) -> bool:
    """The body of a theorem or an exercise is a section too, but one with no heading."""
    return isinstance(node, nodes.section) and bool(node.children) and isinstance(node[0], nodes.title)


def own_nodes(section: nodes.section, kind: type[Node]) -> list[Node]:
    """The nodes of one kind in a section, and not in its subsections."""
    return [node for child in section.children if not has_heading(child) for node in child.findall(kind)]


def dwelt_on(section: nodes.section, terms: dict[str, re.Pattern[str]]) -> list[str]:
    """The terms that are in the heading, are defined in italics, or come up again and again."""
    heading, italics = section[0].astext(), [node.astext() for node in own_nodes(section, nodes.emphasis)]
    text = " ".join(paragraph.astext() for paragraph in own_nodes(section, nodes.paragraph))
    return [
        term
        for term, mention in terms.items()
        if mention.search(heading)
        or any(map(mention.match, italics))
        or (term not in TOO_COMMON and len(mention.findall(text)) >= LEAST_MENTIONS)
    ]


def plain_heading(title: str) -> str:
    r"""An index entry cannot hold mathematics, and a semicolon would split it.

    >>> plain_heading(r"Estimating 1/\pi given x^*")
    'Estimating 1/π given x*'
    """
    return re.sub(r"[\\;^{}$]", "", re.sub(r"\\([a-zA-Z]+)", lambda name: mathalpha.get(name[1], ""), title))


def add_entries(doctree: nodes.document, chapter: int, terms: dict[str, re.Pattern[str]]) -> None:
    """Index the sections of a chapter."""
    for section in filter(has_heading, list(doctree.findall(nodes.section))):
        title = section[0].astext()
        if title in CLOSING:
            continue
        entries = [
            ("single", f"{term}; {plain_heading(title)} (Chapter {chapter})", section["ids"][0], "", None)
            for term in dwelt_on(section, terms)
        ]
        if entries:
            section.insert(1, addnodes.index(entries=entries, inline=False))


def drop_members(doctree: nodes.document) -> None:
    """The fields and methods of the package's classes would outnumber the subjects of the book."""
    for index in doctree.findall(addnodes.index):
        index["entries"] = [entry for entry in index["entries"] if not MEMBER.search(entry[1])]


class BookIndex(SphinxTransform):
    default_priority = 840  # Sphinx collects the entries at 850, which is before its doctree-read event

    def apply(self, **_: Any) -> None:
        drop_members(self.document)
        if Path(self.env.srcdir, "chapters", "glossary.md").exists():
            book = read_book(Path(self.env.srcdir))
            if chapter := book.pages.get(Path(self.env.docname).name):
                add_entries(self.document, chapter, patterns(book.source("glossary")))


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_transform(BookIndex)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
