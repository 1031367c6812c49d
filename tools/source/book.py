"""The book's pages, and what each label and citation key stands for, worked out without Sphinx."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from pybtex.database import parse_string

# What takes a number within a chapter: a theorem, exercise, table or self-check, an equation, and a figure.
NUMBERED = re.compile(
    r"^:{3,}\{(?:prf:)?(?P<kind>assumption|definition|lemma|proposition|theorem|corollary|exercise|table"
    r"|self-check)(?:-caption)?\}.*\n:label: (?P<block>\S+)"
    r"|^\$\$ \((?P<equation>\S+)\)$|^ +name: (?P<figure>fig-\S+)$",
    re.MULTILINE,
)
LABEL = re.compile(r"^(?:\((\S+)\)=|:label: (\S+)|\$\$ \((\S+)\)| +name: (fig-\S+))$", re.MULTILINE)
# What a notebook cannot cut in two, with any labels before it, or else labels alone.
BLOCK = re.compile(
    r"""^(?:\(\S+\)=\n+)*(?:
        (?P<fence>`{3,}|:{3,}).*\n(?:.*\n)*?(?P=fence)$                        # a cell or a directive
      | (?:(?:[^\n:`$(\#].*\n)+\n)?\$\$\n(?:(?!\$\$).*\n)*\$\$(?:\ \(\S+\))?$  # an equation and its lead-in
      | \(\S+\)=$
    )""",
    re.MULTILINE | re.VERBOSE,
)


@dataclass(frozen=True)
class Target:
    """Where a label is, and for a numbered thing its kind and number, such as "Theorem" and "3.1"."""

    page: str
    cell: str  # the id of the notebook's cell that begins with it, or with the block that holds it
    kind: str = ""
    number: str = ""


@dataclass(frozen=True)
class Book:
    """What a notebook needs to know of the rest of the book."""

    root: Path
    address: str
    pages: dict[str, int | None]  # each page's chapter number, if it has one
    targets: dict[str, Target]
    citations: dict[str, tuple[str, str]]  # authors and year

    def source(self, page: str) -> str:
        return (self.root / "chapters" / f"{page}.md").read_text(encoding="utf-8")

    def runs(self, page: str) -> bool:
        """Whether the page has code, and so a notebook."""
        return "```{code-cell}" in self.source(page)


def labelled_blocks(myst: str) -> Iterator[tuple[int, str, list[str]]]:
    """Where each outermost block with labels starts, the id of the cell that it opens, and the labels."""
    for block in BLOCK.finditer(myst):
        if labels := ["".join(groups) for groups in LABEL.findall(block[0])]:
            yield block.start(), cell_id(labels[0]), labels


def cell_id(label: str) -> str:
    """The label, within the limits that the notebook format sets on an id."""
    return re.sub("[^a-zA-Z0-9_-]", "-", label)[:64]


def read_book(root: Path) -> Book:
    """Read the table of contents, the configuration, the pages and the bibliography."""
    toc, config = (_settings((root / f).read_text(encoding="utf-8")) for f in ("_toc.yml", "_config.yml"))
    pages: dict[str, int | None] = {Path(toc["root"]).name: None}
    numbers = itertools.count(1)  # they run on from one part to the next
    for part in toc["parts"]:
        for entry in part["chapters"]:
            pages[Path(entry["file"]).name] = next(numbers) if part.get("numbered") else None
    citations = _citations((root / "references.bib").read_text(encoding="utf-8"))
    book = Book(root, config["repository"]["url"] or "", pages, {}, dict(citations))
    for page, chapter in pages.items():
        source = book.source(page)
        for _, cell, labels in labelled_blocks(source):
            book.targets.update(dict.fromkeys(labels, Target(page, cell)))
        counts: Counter[str] = Counter()
        for match in NUMBERED.finditer(source):
            kind = (match["kind"] or match.lastgroup or "").capitalize()
            counts[kind] += 1
            label = match["block"] or match["equation"] or match["figure"]
            cell = book.targets[label].cell if label in book.targets else cell_id(label)
            book.targets[label] = Target(page, cell, kind, f"{chapter}.{counts[kind]}" if chapter else "")
    return book


# A build reads the book for every page. These two are kept by their text, so that neither can be stale.
@cache
def _settings(text: str) -> Any:
    return yaml.safe_load(text)


@cache
def _citations(bibtex: str) -> dict[str, tuple[str, str]]:
    citations = {}
    for key, entry in parse_string(bibtex, "bibtex").entries.items():
        names = [" ".join(person.last_names).strip("{}") for person in entry.persons["author"]]
        citations[key] = (
            " and ".join(names) if len(names) < 3 else f"{names[0]} et al.",
            entry.fields["year"],
        )
    return citations
