"""Read a data file into a DataFrame: check the path, and choose the reader by its suffix."""

from __future__ import annotations

import gzip
import os
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from simeq.data.files.notes import Notes
from simeq.data.files.options import MISSING, Options, option, own_marks

if TYPE_CHECKING:
    import pandas as pd

MOST_BYTES = 2 * 10**9  # of a file, both as it is stored and unpacked
TEXT_SUFFIXES = tuple(
    text + packed for packed in ("", ".gz") for text in (".csv", ".tsv", ".txt", ".tab", ".dat")
)
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls")
TYPED_SUFFIXES = (".dta", ".sav", ".rds", ".parquet")
SUFFIXES = TEXT_SUFFIXES + WORKBOOK_SUFFIXES + TYPED_SUFFIXES


class UnreadableFileError(ValueError):
    """A file cannot be read. The reason gives the remedy."""

    def __init__(self, path: str, reason: str) -> None:
        super().__init__(path, reason)
        self.path, self.reason = path, reason

    def __str__(self) -> str:
        return f"Cannot read {self.path!r}: {self.reason}"


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    header: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: Collection[str] = MISSING,
    separator: str | None = None,
    skip_first: int | None = None,
    skip_last: int | None = None,
    short_rows: str | None = None,
) -> pd.DataFrame:
    """The table in a local file: delimited text, an Excel workbook, or data from Stata, SPSS, R or Parquet.

    The separator is found, and blank rows and a title above the column names are passed over. Stata's
    labelled numbers and dates stay numbers. Nothing in a file is evaluated.

    Parameters
    ----------
    path
        The file. Its suffix is .csv, .tsv, .txt, .tab or .dat (each also as .gz), .xlsx, .xlsm or .dta. The
        extra "formats" adds .xls, .sav, .rds and .parquet.
    sheet
        The name of the sheet, if several in a workbook hold data.
    header
        The row that holds the column names, counting from 1 as a spreadsheet does.
    decimal
        "." or ",", if the file does not show whether 1.234 is near one or over a thousand.
    encoding
        The encoding of a text file that is not UTF-8, UTF-16 or Windows-1252.
    missing
        What marks a missing value, beside an empty cell. Change it if NA is North America, or if -99 is
        missing. Stata's .a to .z, ".." and Excel's errors are missing too, unless this is empty.
    separator
        The character between the cells of a text file, or "tab" or "space".
    skip_first
        How many rows below the names to leave out, such as a row of units.
    skip_last
        How many rows at the end to leave out, such as totals or a footer. Blank rows do not count. Here and
        in `skip_first`, 0 says that a row which looks stray is an observation.
    short_rows
        "pad", if the rows of a text file leave out the empty cells at their ends.

    Returns
    -------
    pandas.DataFrame
        Its ``attrs["notes"]`` says what the reader did, by column. Its ``attrs["numbers_as_text"]`` names the
        columns of numbers that stay text, because as numbers labels like 011 and 11 would merge.

    Raises
    ------
    ValueError
        If the file is absent, damaged or over 2 GB, or can be read in two ways. The message gives the remedy.

    Notes
    -----
    In the book: :doc:`Chapter 12 <your-own-data>`.

    Examples
    --------
    >>> import pathlib, tempfile, simeq
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "wages.csv")
    ...     _ = path.write_text("wage;educ\\n7,5;12\\n.;16\\n")
    ...     simeq.read_table(path)
       wage  educ
    0   7.5    12
    1   NaN    16
    """
    marks = own_marks(missing)
    options = Options(sheet, header, decimal, encoding, marks, separator, skip_first, skip_last, short_rows)
    file = Path(os.path.expanduser(path))
    try:
        if not file.is_file():
            cause = "This is a folder" if file.is_dir() else "There is no such file"
            raise ValueError(f"{cause}. Give the path of a data file on this computer.")
        _require_size(file.stat().st_size)
        return _read(file, options)
    except (OSError, ValueError) as error:
        raise UnreadableFileError(str(path), " ".join(str(error).splitlines())) from None


def _read(file: Path, options: Options) -> pd.DataFrame:
    from simeq.data.files import table, text, typed_formats, workbooks  # pandas is slow to import

    name, notes = file.name.lower(), Notes()
    if not name.endswith(SUFFIXES):
        known = ", ".join(suffix for suffix in SUFFIXES if not suffix.endswith(".gz"))
        raise ValueError(f"Unknown suffix. Save it as one of {known}.")
    _account_for_options(name, options, notes)
    if name.endswith(TEXT_SUFFIXES):
        cells, separator = text.text_table(_unpacked(file), options, notes)
        return table.from_cells(cells, options, notes, separator)
    if name.endswith(TYPED_SUFFIXES):
        return table.finished(typed_formats.typed_table(file, options, notes), options, notes)
    if name.endswith(".xls"):
        sheet = workbooks.xls_sheet(file, options.sheet, notes)
    else:
        _require_size(workbooks.unpacked_size(file))
        sheet = workbooks.xlsx_sheet(file, options.sheet, notes)
    return table.from_cells(workbooks.sheet_table(sheet, options, notes), options, notes)


def _account_for_options(name: str, options: Options, notes: Notes) -> None:
    """Refuse an option that suggests another file was meant, and note one that is merely not needed."""
    if options.sheet is not None and not name.endswith(WORKBOOK_SUFFIXES):
        raise ValueError(f"Only a workbook has sheets. Leave out {option('sheet')}.")
    if options.separator is not None and not name.endswith(TEXT_SUFFIXES):
        raise ValueError(f"Only a text file has a separator. Leave out {option('separator')}.")
    needless = [] if name.endswith(TEXT_SUFFIXES) else ["encoding", "short_rows"]
    if name.endswith(TYPED_SUFFIXES):
        needless += ["header", "decimal"]
    for given in needless:
        if getattr(options, given) is not None:
            notes.add(f"{option(given)} had no effect, as this format does not need it")


def _require_size(size: int) -> None:
    if size > MOST_BYTES:
        raise ValueError(f"It holds more than the limit of {MOST_BYTES:,} bytes. Save fewer columns or rows.")


def _unpacked(file: Path) -> bytes:
    if file.suffix.lower() != ".gz":
        return file.read_bytes()
    pieces, size = [], 0
    try:
        with gzip.open(file) as stream:
            while piece := stream.read(2**24):
                _require_size(size := size + len(piece))
                pieces.append(piece)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise ValueError("It is damaged, or is not a gzip file. Save or fetch it again.") from None
    return b"".join(pieces)
