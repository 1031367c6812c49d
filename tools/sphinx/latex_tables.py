"""Rewrite the HTML of an output's table as LaTeX. pandas and the report offer no LaTeX to a notebook."""

import re
from collections.abc import Iterator

from bs4 import Tag

HYPHEN_AS_MINUS = re.compile(r"(?<![\w)])-(?=[\d.]|inf)")


def latex_table(table: Tag) -> str:
    """A ruled table, which shrinks if it is wider than the line."""
    head, body = (list(_rows(table.select(f"{part} tr"))) for part in ("thead", "tbody"))
    columns = "".join(_side(cell) for cell in table.select("tbody tr")[0].select("th, td"))
    lines = [r"\toprule", *head, r"\midrule", *body, r"\bottomrule"]
    return "\n".join([rf"\begin{{outputtable}}{{{columns}}}", *lines, r"\end{outputtable}"])


def _side(cell: Tag) -> str:
    return "l" if cell.name == "th" or "left" in str(cell.get("style")) else "r"


def _rows(rows: list[Tag]) -> Iterator[str]:
    from simeq.reporting.layout import LATEX  # here, or every build of the site would wait for simeq

    covered: set[tuple[int, int]] = set()  # by a label that spans several rows
    for number, row in enumerate(rows):
        texts: list[str] = []
        column = 0
        for cell in row.select("th, td"):
            while (number, column) in covered:
                texts.append("")
                column += 1
            down, across = (int(str(cell.get(span, "1"))) for span in ("rowspan", "colspan"))
            covered |= {(number + below, column) for below in range(1, down)}
            text = HYPHEN_AS_MINUS.sub("−", cell.get_text().strip()).translate(LATEX)
            texts.append(rf"\multicolumn{{{across}}}{{c}}{{{text}}}" if across > 1 else text)
            column += across
        yield " & ".join(texts) + r" \\"
