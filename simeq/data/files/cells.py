"""Give each column its type: trim its text, mark its missing values, and convert it if it holds numbers."""

import re
import string
import unicodedata
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from simeq.data.files import numerals
from simeq.data.files.notes import Notes, listed
from simeq.data.files.options import MISSING, Options, option

PADDING = re.compile(r"^[\s\0\u200b\ufeff]+|[\s\0\u200b\ufeff]+$")
# Programs and statistical agencies write these where they have no value, and nobody uses them as labels.
STATA_CODES = {f".{letter}" for letter in string.ascii_lowercase}
AGENCY_CODES = {"..", "...", "…", ":"}
EXCEL_ERRORS = {"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#N/A", "#SPILL!", "#CALC!"}
CODES = frozenset(STATA_CODES | AGENCY_CODES | EXCEL_ERRORS)


def tidy(cell: str) -> str:
    """Text with no padding, and with each accented letter as the one character that a keyboard gives."""
    if cell.isascii() and cell.isprintable():
        return cell.strip()
    return unicodedata.normalize("NFC", PADDING.sub("", cell))


def blanked(column: pd.Series, tidied: Mapping[str, str], absent: Collection[str]) -> pd.Series:
    """A column with its tidied text, and with NaN where that is among `absent`."""
    return replaced(column, {old: None if new in absent else new for old, new in tidied.items()})


def with_missing_marked(table: pd.DataFrame, options: Options, notes: Notes) -> pd.DataFrame:
    """The table with its text trimmed, and with NaN for each mark or code of a missing value."""
    codes = frozenset() if options.missing == frozenset() else CODES - options.marks
    columns = dict(table.items())
    for name, column in columns.items():
        if column.dtype == object:
            tidied = {cell: tidy(cell) for cell in texts_in(column)}
            _note_marks(name, set(tidied.values()), options, codes, notes)
            columns[name] = blanked(column, tidied, options.marks | codes)
    return pd.DataFrame(columns)


def _note_marks(name: str, cells: set[str], options: Options, codes: frozenset[str], notes: Notes) -> None:
    if found := cells & codes:
        notes.add(f"cells marked {listed(sorted(found))} were read as missing", name)
    if kept := cells.intersection(MISSING) - options.marks - codes:
        notes.add(f"cells marked {listed(sorted(kept))} were kept, as {option('missing')} omits them", name)
    if options.missing is None and "NA" in cells:
        others = cells - options.marks
        if others and all(re.fullmatch("[A-Z]{2,4}", cell) for cell in others):  # Namibia, or North America
            notes.add(f"'NA' was read as missing, so if it is a label set {option('missing')} to '.'", name)


def typed_columns(
    table: pd.DataFrame, decimal: str | None, comma_separated: bool, notes: Notes
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The table with its numbers converted, and the names of the columns of numbers that must stay text."""
    texts = {name: cells for name, column in table.items() if (cells := texts_in(column))}
    marks = numerals.decimal_marks(texts, decimal, comma_separated, notes)
    marks |= {name: "." for name, column in table.items() if name not in texts and _has_long_integers(column)}
    columns, numbers_as_text = {}, []
    for name, column in table.items():
        if name in marks and all(isinstance(cell, str | int | float) for cell in column.unique()):
            column = _as_numbers(column, marks[name])
            if column.dtype == object:
                numbers_as_text.append(name)
        elif name in texts:
            column = _as_words(column)
        columns[name] = column.infer_objects()
    return pd.DataFrame(columns), tuple(numbers_as_text)


def _has_long_integers(column: pd.Series) -> bool:
    """Whether a column of a sheet has whole numbers that floats would round."""
    return column.dtype == object and any(isinstance(c, int) and abs(c) >= numerals.EXACT for c in column)


def _as_numbers(column: pd.Series, mark: str) -> pd.Series:
    """A column as numbers or, if those would merge its labels, as text that Python can read as numbers."""
    cells = list(column.dropna().unique())
    # A sheet may mix true numbers with numbers stored as text. Adding zero makes 1 of True.
    plain = [numerals.plain(cell, mark) if isinstance(cell, str) else str(cell + 0) for cell in cells]
    numbers = numerals.exact_numbers(plain)
    if numbers is None:
        return replaced(column, dict(zip(cells, map(numerals.label, plain), strict=True)))
    column = replaced(column, dict(zip(cells, numbers, strict=True)))
    return whole_numbers(column) if isinstance(numbers[0], int) else column.astype(float)


def whole_numbers(column: pd.Series) -> pd.Series:
    """Integers in the plainest type that holds them all. With a gap among them, that is usually float."""
    if column.notna().all():
        return column.astype("int64")
    return column.astype("Int64" if column.dropna().abs().max() >= numerals.EXACT else float)


def _as_words(column: pd.Series) -> pd.Series:
    """A column as True and False, or as text throughout, so that 7 and "7" in a sheet are one label."""
    words = {cell: str(cell) for cell in column.dropna().unique()}
    if {word.lower() for word in words.values()} <= {"true", "false"}:
        return replaced(column, {cell: word.lower() == "true" for cell, word in words.items()})
    return replaced(column, words)


def without_marked_numbers(column: pd.Series, options: Options, as_text: bool) -> pd.Series:
    """A column of numbers in which a mark such as -99 is missing, however the file spelt or stored it."""
    marks = [mark.replace(",", ".") for mark in options.marks]
    marked = [float(mark) for mark in marks if re.fullmatch(r"[-+]?\d+(\.\d*)?([eE][-+]?\d+)?", mark)]
    if not marked or not (as_text or column.dtype.kind in "iuf"):
        return column
    if column.dtype == np.float32:  # which holds -99.9 only roughly
        marked = np.array(marked, dtype=np.float32).tolist()
    found = column.astype(float).isin(marked)
    return (
        whole_numbers(column.astype("Int64").mask(found)) if column.dtype.kind == "i" else column.mask(found)
    )


def texts_in(column: pd.Series) -> list[str]:
    """The distinct cells that are text."""
    return [cell for cell in column.unique() if isinstance(cell, str)] if column.dtype == object else []


def replaced(column: pd.Series, changes: Mapping[Any, Any]) -> pd.Series:
    """A column of Python objects, some of them changed. A change to None makes a cell missing."""
    positions, cells = pd.factorize(column.to_numpy(dtype=object))  # a missing cell has position -1
    new = pd.Series([*(changes.get(cell, cell) for cell in cells), None], dtype=object)
    return pd.Series(new.where(new.notna(), np.nan).to_numpy()[positions], index=column.index, dtype=object)
