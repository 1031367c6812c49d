"""Which blocks of a page take a number, and where its labels cut it into a notebook's cells.

Every build compares these numbers with Sphinx's own: see tools/sphinx/same_numbers.py.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from tools.source.myst import EQUATION, HEADING, TARGET, Block, all_blocks, blocks, within

KINDS = {
    "exercise": "Exercise",
    "exercise-start": "Exercise",
    "figure": "Figure",
    "self-check": "Self-check",
    "table-caption": "Table",
}


@dataclass(frozen=True)
class Numbered:
    """The nth block of its kind in a page."""

    block: Block
    line: int
    kind: str
    count: int

    @property
    def label(self) -> str:
        """Its own, or else one that is made up for the notebook."""
        return self.block.label or made_up_label(self.kind, self.count)


def made_up_label(kind: str, count: int) -> str:
    return f"unlabelled-{kind.lower()}-{count}"


def kind_of(block: Block) -> str:
    """What the book calls a block, such as "Theorem". It is empty for those of a kind with no numbers."""
    if block.name in (EQUATION, "math"):
        return "Equation" if block.label else ""
    if block.name.startswith("prf:") and block.name != "prf:proof":
        return block.name.removeprefix("prf:").capitalize()
    return "Figure" if block.figure else KINDS.get(block.name, "")


def numbered(myst: str) -> Iterator[Numbered]:
    counts: Counter[str] = Counter()
    for line, block in all_blocks(myst):
        if (kind := kind_of(block)) and "nonumber" not in block.options:
            counts[kind] += 1
            yield Numbered(block, line, kind, counts[kind])


def with_every_label(myst: str) -> str:
    """The page with a label on each numbered directive, so that any piece of it can look its numbers up."""
    lines = myst.split("\n")
    for found in reversed(list(numbered(myst))):
        if not (found.block.label or found.block.figure):
            indent, following = " " * _indent(lines[found.line]), found.line + 1
            if lines[following].strip() == "---":
                lines.insert(following + 1, f"{indent}label: {found.label}")
            else:
                lines.insert(following, f"{indent}:label: {found.label}" + "\n" * (not found.block.options))
    return "\n".join(lines)


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())


def cell_id(label: str) -> str:
    """The label, within the limits that the notebook format sets on an id."""
    return re.sub("[^a-zA-Z0-9_-]", "-", label)[:64]


def labelled_cells(myst: str) -> list[tuple[int, list[str]]]:
    """The line on which each cell with labels opens, and those labels. The first gives the cell its id."""
    lines, cells = myst.split("\n"), list[tuple[int, list[str]]]()
    waiting = None  # the end of a target, which belongs with any block that comes straight after it
    for block in blocks(myst):
        start = _opening(block, lines)
        if labels := [inner.label for _, inner in within(block) if inner.label]:
            follows_target = waiting is not None and not "".join(lines[waiting:start]).strip()
            if follows_target or (cells and start <= cells[-1][0]):
                cells[-1][1].extend(labels)
            else:
                cells.append((start, labels))
        waiting = block.end if block.name == TARGET else None
    return cells


def _opening(block: Block, lines: list[str]) -> int:
    """A cell cannot open inside an item of a list, nor between an equation and the words that lead to it."""
    start = block.start
    if _indent(lines[start]):
        while start and (_indent(lines[start]) or not lines[start]):
            start -= 1
    elif block.name == EQUATION and start and not lines[start - 1]:
        for line in range(start - 2, -1, -1):
            if not lines[line] or lines[line][0] in ":`$(#":
                break
            start = line
    return start


def titles(myst: str) -> dict[str, str]:
    """The heading that each section's label stands before. The page's own is under the empty label."""
    found, waiting = dict[str, str](), [""]
    for block in blocks(myst):
        if block.name == HEADING:
            found |= dict.fromkeys(waiting, block.title)
        waiting = [*waiting, block.label] if block.name == TARGET else []
    return found
