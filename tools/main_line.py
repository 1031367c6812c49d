"""Measure a chapter from its title up to its summary. Run ``python -m tools.main_line [PAGE ...]``.

It also lists the references, in a main line or a summary, to what lies in any chapter's "Going further".
"""

import argparse
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from markdown_it.token import Token

from tools import ROOT
from tools.source.book import Book, read_book
from tools.source.myst import Block, directive, is_directive, labels, myst_parser
from tools.source.self_checks import BadSelfCheck, split_check

MYST = myst_parser()
COLUMNS = ("words", "inline formulas", "displayed", "pictures", "self-checks", "words before a picture")
REFERENCE = re.compile(r"\{(?:prf:ref|numref|ref|eq)\}`(?:[^`<]*<)?([^`>]+)>?`|\]\(#([^\s)]+)\)")
OWN_LABELS = r"^(?:\(\S+\)=\n+)*"  # the labels just before a heading belong to its part


def part(source: str, heading: str, until: str = "") -> slice:
    """From a "##" heading to the one named, or else to the next. It is empty if the page lacks the first."""
    if not (start := re.search(rf"{OWN_LABELS}## {heading} *$", source, re.MULTILINE)):
        return slice(len(source), len(source))
    end = re.compile(rf"{OWN_LABELS}## {until}", re.MULTILINE).search(source, start.end())
    return slice(start.start(), end.start() if end else len(source))


def items(myst: str) -> Iterator[str]:
    """The column of each thing that a reader meets, in order."""
    for token in MYST.parse(myst):
        if token.type == "inline":
            yield from _in_text(token.children or [])
        elif token.type.startswith("math_block"):
            yield "displayed"
        elif is_directive(token):
            yield from _in_directive(directive(token))


def _in_text(tokens: list[Token]) -> Iterator[str]:
    text = ""
    for token in tokens:
        if token.type.startswith("math_inline"):
            yield "inline formulas"
        elif token.type in ("myst_role", "code_inline"):
            text += "word"
        elif token.type == "text":
            text += token.content
        elif token.type.endswith("break"):
            text += " "
    yield from ("words" for word in text.split() if any(map(str.isalnum, word)))


def _in_directive(block: Block) -> Iterator[str]:
    if block.name == "code-cell":
        if block.figure:
            yield "pictures"
            yield from items(block.figure.get("caption", ""))
        elif "Explorer(" in block.body and "remove-cell" not in block.options.get("tags", []):
            yield "pictures"
    elif block.name == "self-check":
        question, choices = split_check(block.body)
        yield "self-checks"
        for text in (question, *(choice.text for choice in choices)):
            yield from items(text)
    elif "dropdown" not in (block.options.get("class") or "").split():
        yield from items(f"{block.title}\n\n{block.body}")


def measure(source: str) -> Counter[str]:
    """The counts of a page's main line, by column."""
    found = list(items(source[: part(source, "Summary").start]))
    opening = found[: found.index("pictures")] if "pictures" in found else found
    return Counter(found) + Counter({"words before a picture": opening.count("words")})


def further_labels(source: str) -> list[str]:
    return labels(source[part(source, "Going further", "Exercises")])


def references(source: str) -> Iterator[tuple[int, str]]:
    """The line and the label of each reference in the main line and the summary, folded or not."""
    for match in REFERENCE.finditer(source, 0, part(source, "Summary").stop):
        yield source.count("\n", 0, match.start()) + 1, match[1] or match[2]


def report(book: Book, pages: list[str]) -> Iterator[str]:
    width = max(map(len, pages))
    yield "  ".join(["page".ljust(width), *COLUMNS])
    for page in pages:
        try:
            counts = measure(book.source(page))
        except BadSelfCheck as fault:
            raise SystemExit(f"chapters/{page}.md has a faulty self-check: {fault}.") from None
        yield "  ".join([page.ljust(width), *(str(counts[name]).rjust(len(name)) for name in COLUMNS)])
    further = {label: page for page in book.pages for label in further_labels(book.source(page))}
    for page in pages:
        for line, label in references(book.source(page)):
            if label in further:
                yield f'chapters/{page}.md:{line}: {label} is in "Going further" of {further[label]}'


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.main_line", description=__doc__)
    parser.add_argument("pages", nargs="*", metavar="PAGE", help="such as dgp (by default, every chapter)")
    book = read_book(ROOT)
    pages = [Path(name).stem for name in parser.parse_args().pages]
    if unknown := [page for page in pages if page not in book.pages]:
        raise SystemExit(f"There is no page {unknown[0]!r}. The pages are {', '.join(book.pages)}.")
    print(*report(book, pages or [page for page, number in book.pages.items() if number]), sep="\n")


if __name__ == "__main__":
    main()
