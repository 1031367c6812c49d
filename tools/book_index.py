"""The Sphinx extension for the index: each term of the glossary, with the sections that dwell on it."""

import re
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

ENTRY = re.compile(r"^((?:[^\s:#].*\n)+)  \S", re.MULTILINE)  # one or more terms, then an indented definition
CLOSING = ("Summary", "Common mistakes", "Sources", "Exercises")
TOO_COMMON = ("Controls", "Endogeneity", "First stage", "Instrument", "Law")  # only a heading counts
LEAST_MENTIONS = 4


def patterns(glossary: str) -> dict[str, re.Pattern[str]]:
    """What counts as a mention of each entry: its initials, or its name less a last word like "test"."""
    found = {}
    for names in ENTRY.findall(glossary):
        term, *initials = names.splitlines()
        stem = re.escape(re.sub(r"(?: of a)? (test|statistic|estimator)$", "", term)).replace("'", "['’]")
        found[term] = re.compile(rf"\b(?:{'|'.join([f'(?i:{stem})', *initials])})")
    return found


def add_entries(app: Sphinx, doctree: nodes.document) -> None:
    """Index the sections of a chapter. Only chapters have exercises."""
    glossary = Path(app.srcdir, "chapters", "glossary.md")
    sections = [(section, section[0].astext()) for section in doctree.findall(nodes.section)]
    if not glossary.exists() or "Exercises" not in (title for _, title in sections):
        return
    terms = patterns(glossary.read_text(encoding="utf-8"))
    for section, title in sections:
        if title in CLOSING:
            continue
        own = [child for child in section.children if not isinstance(child, nodes.section)]
        text = " ".join(paragraph.astext() for child in own for paragraph in child.findall(nodes.paragraph))
        heading = re.sub(r"\\\w+|[;^{}$]", "", title)
        entries = [
            ("single", f"{term}; {heading}", section["ids"][0], "", None)
            for term, mention in terms.items()
            if mention.search(title)
            or (term not in TOO_COMMON and len(mention.findall(text)) >= LEAST_MENTIONS)
        ]
        if entries:
            section.insert(1, addnodes.index(entries=entries, inline=False))


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-read", add_entries, priority=100)  # before Sphinx collects the entries
    return {"parallel_read_safe": True, "parallel_write_safe": True}
