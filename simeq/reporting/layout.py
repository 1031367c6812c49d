"""A report, and its forms: plain text, HTML, LaTeX and a DataFrame. Names from the data stay text in each."""

from __future__ import annotations

import html
import textwrap
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING

from simeq.core.model import Model
from simeq.core.moments import Moments
from simeq.core.results import ConfidenceSet

if TYPE_CHECKING:
    import pandas as pd

WIDTH = 84
FORMS = {"wald": "Wald form", "score": "score form", "bootstrap": "wild bootstrap"}
LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "`": r"\textasciigrave{}",
    }
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"}
    | {"∞": r"$\infty$", "∪": r"$\cup$", "²": "$^2$", "−": "$-$", "\n": " "}
)


class Column(Enum):
    """What a column holds, which decides how it is aligned."""

    TEXT = auto()
    NUMBER = auto()
    SET = auto()


Table = tuple[list[Column], list[list[str]]]  # the first row is the header


@dataclass(frozen=True)
class Line:
    """One row of a report. What does not apply to it is None."""

    regressor: str
    method: str
    cov: str
    value: float | None = None
    se: float | None = None
    found: ConfidenceSet | None = None
    pvalue: float | None = None
    form: str | None = None
    is_spare: bool = False
    """Whether it is only for comparison, so that a program which asks for the method must not find it."""


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What :func:`report` found. Print it, end a cell with it, or export it.

    Notes
    -----
    In the book: :doc:`Chapter 12 <your-own-data>`.
    """

    formula: str
    """The equation."""
    moments: Moments
    """Its cross-products, for any further test."""
    level: float
    """The confidence level."""
    estimates: tuple[Line, ...]
    diagnostics: tuple[Line, ...]
    sentences: tuple[str, ...]
    """What the numbers imply."""
    notes: tuple[str, ...]
    """What was left out, and what was assumed."""
    recommended: tuple[ConfidenceSet, ...] = ()
    """The set to report for each regressor, which may be an empty set. There is none if none is reliable."""
    warnings: tuple[str, ...] = ()
    """Those of the sentences that say which numbers cannot be trusted. The LaTeX table prints them too."""

    @property
    def model(self) -> Model | None:
        """The terms, dummies and rows that were really fitted."""
        return self.moments.model

    def to_frame(self) -> pd.DataFrame:
        """Every number at full precision, one method to a row. A cell that does not apply is missing.

        The column "form" says if a robust test or set is "score", "bootstrap" or "wald".
        """
        import pandas as pd

        columns = ["regressor", "method", "value", "se", "pvalue", "set", "intervals", "cov"]
        columns += ["form", "recommended"]
        rows = []
        for line in self.estimates + self.diagnostics:
            method = self._label(line) if line.is_spare else line.method
            found = (line.found.text, line.found.intervals) if line.found else (None, None)
            kind = line.cov, line.form, line.found in self.recommended
            rows.append([line.regressor, method, line.value, line.se, line.pvalue, *found, *kind])
        return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(columns[2:5], float))

    def to_latex(self) -> str:
        """A table environment with the notes beneath, which needs no package."""
        lines = [r"\begin{table}", r"\centering\small", rf"\caption{{{self._title().translate(LATEX)}}}"]
        for kinds, (header, *body) in self._tables():
            cells = [header, *(_true_minus(row, kinds) for row in body)]
            rows = [" & ".join(cell.translate(LATEX) for cell in row) + r" \\" for row in cells]
            columns = "".join({Column.TEXT: "l", Column.NUMBER: "r", Column.SET: "p{16em}"}[k] for k in kinds)
            lines += [rf"\begin{{tabular}}{{{columns}}}", r"\hline", rows[0], r"\hline", *rows[1:], r"\hline"]
            lines.append(r"\end{tabular}\par\medskip")
        notes = " ".join([f"Equation: {self.formula}.", *self.warnings, *self.notes]).translate(LATEX)
        return "\n".join(
            [*lines, rf"\parbox{{\linewidth}}{{\footnotesize\raggedright {notes}}}", r"\end{table}"]
        )

    def __repr__(self) -> str:
        blocks = [textwrap.fill(self.formula, WIDTH) + "\n" + textwrap.fill(self._title(), WIDTH)]
        for kinds, table in self._tables():
            widths = [max(map(len, column)) for column in zip(*table, strict=True)]
            pads = [str.rjust if kind is Column.NUMBER else str.ljust for kind in kinds]
            rows = ("  ".join(p(c, w) for p, c, w in zip(pads, row, widths, strict=True)) for row in table)
            blocks.append("\n".join(map(str.rstrip, rows)))
        blocks += [textwrap.fill(" ".join(words), WIDTH) for words in (self.sentences, self.notes) if words]
        return "\n\n".join(blocks)

    def _repr_html_(self) -> str:
        parts = [f"<p><code>{html_text(self.formula)}</code><br>{html_text(self._title())}</p>"]
        for kinds, (header, *body) in self._tables():
            head, rows = _html_row("th", header, kinds), "".join(_html_row("td", row, kinds) for row in body)
            parts.append(f'<table class="dataframe"><thead>{head}</thead><tbody>{rows}</tbody></table>')
        parts += [f"<p>{html_text(' '.join(words))}</p>" for words in (self.sentences, self.notes) if words]
        return f'<div class="simeq-report tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _title(self) -> str:
        m = self.moments
        counts = f"n = {m.n:,}; instruments: {m.k}; controls: {m.c}"
        return f"Effect of {', '.join(m.endogenous)} on {m.outcome}; {counts}; {m.cov} covariance."

    def _label(self, line: Line) -> str:
        if line.form:
            return f"{line.method} ({FORMS[line.form]})"
        is_exception = line.cov == "classical" and self.moments.cov != "classical"
        return f"{line.method} (classical)" if is_exception else line.method

    def _tables(self) -> list[Table]:
        first = [["regressor", "method", "estimate", "std. error", f"{100 * self.level:g}% set"]]
        for line in self.estimates:
            found = line.found.text if line.found else ""
            first.append([line.regressor, self._label(line), _number(line.value), _number(line.se), found])
        second = [["regressor", "diagnostic", "value", "p-value"]] + [
            [line.regressor, self._label(line), _number(line.value), _number(line.pvalue, 2)]
            for line in self.diagnostics
        ]
        skip = self.moments.m == 1  # the title names the only regressor
        kinds = [Column.TEXT, Column.TEXT, Column.NUMBER, Column.NUMBER][skip:]
        tables = ([*kinds, Column.SET], first), (kinds, second)
        return [(columns, [row[skip:] for row in rows]) for columns, rows in tables if len(rows) > 1]


def html_text(text: str) -> str:
    """Text for a page. A dollar sign or a backslash is set apart, so that it cannot open a formula."""
    return html.escape(text).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def _html_row(tag: str, row: list[str], kinds: list[Column]) -> str:
    cells = ""
    for text, kind in zip(row, kinds, strict=True):
        side = "right" if kind is Column.NUMBER else "left"
        cells += f'<{tag} style="text-align: {side}">{html_text(text)}</{tag}>'
    return f"<tr>{cells}</tr>"


def _number(value: float | None, digits: int = 4) -> str:
    return "" if value is None else f"{value:#.{digits}g}"


def _true_minus(row: list[str], kinds: list[Column]) -> list[str]:
    """The cells, with minus signs for hyphens in the numbers and sets."""
    return [c if kind is Column.TEXT else c.replace("-", "−") for c, kind in zip(row, kinds, strict=True)]
