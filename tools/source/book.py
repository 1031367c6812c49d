"""The book's pages, and what each label and citation key stands for."""

import itertools
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from tools.source.citations import citations
from tools.source.myst import blocks
from tools.source.numbering import cell_id, labelled_cells, numbered, titles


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
        return any(block.name == "code-cell" for block in blocks(self.source(page)))

    def title(self, page: str, label: str = "") -> str:
        """The heading of a page, or of a section in it. It is empty if the label is not a section's."""
        return titles(self.source(page)).get(label, "")

    def target(self, label: str, page: str) -> Target:
        """What a label means in a page, where it may be one that was made up for a block with none."""
        if label in self.targets:
            return self.targets[label]
        for found in numbered(self.source(page)) if page in self.pages else ():
            if found.label == label:
                return Target(page, cell_id(label), found.kind, _number(self.pages[page], found.count))
        raise ValueError(f"{page}: the book has no label {label}.")


def read_book(root: Path) -> Book:
    """Read the table of contents, the configuration, the pages and the bibliography."""
    toc, config = (_settings((root / f).read_text(encoding="utf-8")) for f in ("_toc.yml", "_config.yml"))
    pages: dict[str, int | None] = {Path(toc["root"]).name: None}
    numbers = itertools.count(1)  # they run on from one part to the next
    for part in toc["parts"]:
        for entry in part["chapters"]:
            pages[Path(entry["file"]).name] = next(numbers) if part.get("numbered") else None
    works = citations((root / "references.bib").read_text(encoding="utf-8"))
    book = Book(root, config["repository"]["url"] or "", pages, {}, dict(works))
    for page, chapter in pages.items():
        book.targets.update(_targets(page, chapter, book.source(page)))
    return book


def _number(chapter: int | None, count: int) -> str:
    return f"{chapter}.{count}" if chapter else ""


# A build reads the book for every page. These two are kept by their text, so that neither can be stale.
@cache
def _settings(text: str) -> Any:
    return yaml.safe_load(text)


@cache
def _targets(page: str, chapter: int | None, source: str) -> dict[str, Target]:
    cells = {label: cell_id(labels[0]) for _, labels in labelled_cells(source) for label in labels}
    targets = {label: Target(page, cell) for label, cell in cells.items()}
    for found in numbered(source):
        if label := found.block.label:
            targets[label] = Target(page, cells[label], found.kind, _number(chapter, found.count))
    return targets
