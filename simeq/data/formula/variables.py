"""The columns of the user's DataFrame, as a formula sees them. The frame itself is never changed."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from simeq.data.formula.labels import is_text, tidied
from simeq.data.formula.names import find_column

ROW = "_row_"  # the name of the index that numbers the rows, which tells a column from any other Series


class Variables:
    """Hands out columns by name, and keeps a note of whatever it did to them."""

    def __init__(self, data: pd.DataFrame) -> None:
        self.data = data
        self.index = pd.RangeIndex(len(data), name=ROW)
        self._read_notes = data.attrs["notes"] if isinstance(data.attrs.get("notes"), dict) else {}
        self.notes: list[str] = [self._read_notes[""]] if "" in self._read_notes else []
        self._columns: dict[Hashable, pd.Series] = {}

    def note(self, *sentences: str) -> None:
        """Add each sentence to the notes, once."""
        self.notes += [sentence for sentence in sentences if sentence not in self.notes]

    def labels(self, name: str) -> pd.Series:
        """The column as it is stored, with text tidied. This is the form that tells levels apart."""
        label = find_column(name, self.data)
        if str(label) != name:
            self.note(f"The column {label} was used for {name}.")
        if label not in self._columns:
            if label in self._read_notes:
                self.note(self._read_notes[label])
            self._columns[label] = self.tidy(self.data[label].rename(str(label)))
        return self._columns[label]

    def numbers(self, name: str) -> pd.Series:
        """The column as floats if it holds numbers, so that no power of a small integer overflows."""
        column = self.labels(name)
        if is_text(column) and column.name in self.data.attrs.get("numbers_as_text", ()):
            self.note(f"{column.name} was used as numbers, though as labels it has more distinct values.")
            return pd.to_numeric(column).astype(float)
        has_integers = column.dtype.kind in "iu" and column.notna().any()
        if has_integers and max(column.max(), -int(column.min())) > 2**53:
            return column  # long identifiers, which floats would merge
        return column.astype(float) if column.dtype.kind in "biuf" else column

    def tidy(self, column: pd.Series) -> pd.Series:
        """A column with its rows numbered by position, its padding trimmed and Stata's codes missing."""
        column = pd.Series(column.array, self.index, name=column.name, copy=False)
        if is_text(column):
            column, had_codes = tidied(column)
            if had_codes:
                self.note(f"Stata's codes .a to .z in {column.name} were taken as missing.")
                numbers = pd.to_numeric(column.astype(object), errors="coerce")
                if numbers.nunique() == column.nunique() and numbers.count() == column.count():
                    column = numbers
            if column.dtype == object and (present := column.dropna().infer_objects()).dtype.kind in "biuf":
                column = present.convert_dtypes().reindex(self.index)
        if len(column) and column.isna().all():
            raise ValueError(f"No row has values for {column.name!r}: the column is empty. Leave it out.")
        return column

    def is_rounded(self, name: str) -> bool:
        """Whether a column holds fractions in single precision, as Stata's do unless told otherwise."""
        column = self.labels(name)
        return str(column.dtype).lower() == "float32" and bool(np.any(column.dropna() % 1 != 0))
