"""Read the formats that store each column's name and type: those of Stata, SPSS and R, and Parquet."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simeq.data.files import layout
from simeq.data.files.cells import blanked, texts_in, tidy, whole_numbers
from simeq.data.files.libraries import optional_library, parsing
from simeq.data.files.notes import Notes
from simeq.data.files.options import Options

NEWEST_STATA_FORMAT = 119  # that pandas is known to read


def typed_table(file: Path, options: Options, notes: Notes) -> pd.DataFrame:
    """The table with trimmed text and plain types. Text stays text, since the file says that it is."""
    table = READERS[file.suffix.lower()](file)
    if table.empty:
        raise ValueError("It is empty.")
    names = [tidy(str(name)) or f"Unnamed: {j}" for j, name in enumerate(table.columns)]
    layout.require_distinct(names, "It")
    table = table.set_axis(names, axis=1).set_axis(range(1, len(table) + 1))
    table = table.iloc[layout.unskipped(len(table), options, notes)]
    # These formats have missing values of their own, so NA is a label.
    absent = {"", *(options.missing or ())}
    return pd.DataFrame({name: _plain(column, absent) for name, column in table.items()})


def _plain(column: pd.Series, absent: set[str]) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = _plain(pd.Series(column.cat.categories), absent).dropna().unique()
        return _plain(column.astype(object), absent).astype(pd.CategoricalDtype(levels, column.cat.ordered))
    if column.dtype.kind in "iu" and not (column >= 2**63).any():
        return whole_numbers(column.astype("Int64"))  # in Stata's one byte, a square would overflow
    if column.dtype.kind == "f":
        return column.astype(column.dtype.type)
    if column.dtype.kind not in "Ob":
        return column
    column = column.astype(object)
    try:
        tidied = {cell: tidy(cell) for cell in texts_in(column)}
    except TypeError:  # lists or records in the cells, which no formula can use
        return column
    return blanked(column, tidied, absent).infer_objects()


def _stata_table(file: Path) -> pd.DataFrame:
    with file.open("rb") as stream:
        release = re.match(rb"<stata_dta><header><release>(\d+)<", stream.read(40))
    try:
        with parsing("a Stata file"), file.open("rb") as stream:
            return pd.read_stata(stream, convert_categoricals=False, convert_dates=False)
    except ValueError:
        if release is None or int(release[1]) <= NEWEST_STATA_FORMAT:
            raise
        raise ValueError(
            f"It is a Stata file of format {int(release[1])}, and pandas reads formats up to "
            f"{NEWEST_STATA_FORMAT}. In Stata, turn any alias variables into ordinary ones with frunalias "
            "and save it again, or write a CSV file with export delimited."
        ) from None


def _spss_table(file: Path) -> pd.DataFrame:
    pyreadstat = optional_library("pyreadstat")
    with parsing("an SPSS file"):
        return pyreadstat.read_sav(str(file), disable_datetime_conversion=True)[0]


def _r_table(file: Path) -> pd.DataFrame:
    rdata = optional_library("rdata")
    names: list[str] = []

    def data_frame(columns: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
        names[:] = map(str, attributes.get("names", ()))  # rdata would keep just one of two columns of a name
        return rdata.conversion.dataframe_constructor(columns, attributes)

    ours = {"data.frame": data_frame, "factor": _factor, "integer64": _long_integers}
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, **ours}
    with parsing("an .rds file"):
        table = rdata.read_rds(file, constructor_dict=classes, default_encoding="utf-8")
    layout.require_distinct(names, "It")
    if not isinstance(table, pd.DataFrame):
        raise ValueError(
            "It does not hold a data frame. In R, save one with saveRDS(as.data.frame(x), file)."
        )
    return table


def _factor(codes: Any, attributes: Mapping[str, Any]) -> pd.Categorical:
    """R counts levels from 1. Some writers store 0 for missing, which rdata would read as the last level."""
    levels = np.array([None, *attributes["levels"]], dtype=object)
    return pd.Categorical(levels[np.ma.filled(codes, 0)], pd.Index(levels).dropna())


def _long_integers(doubles: Any, attributes: Mapping[str, Any]) -> Any:
    """R keeps a 64-bit integer in the bits of a double, and the least of them means missing."""
    integers = np.asarray(doubles, dtype=float).view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)


def _parquet_table(file: Path) -> pd.DataFrame:
    pyarrow = optional_library("pyarrow")
    with parsing("a Parquet file"), file.open("rb") as stream:
        stored = optional_library("pyarrow.parquet").read_table(stream)
        for j, field in enumerate(stored.schema):
            if pyarrow.types.is_decimal(field.type):  # as databases store money and identifiers
                digits = stored[j].cast("string")
                stored = stored.set_column(j, field.name, _from_digits(digits, whole=not field.type.scale))
        # An index that pandas saved is read as columns, and a gap must not make floats of long integers.
        nullable = {pyarrow.int64(): pd.Int64Dtype(), pyarrow.uint64(): pd.UInt64Dtype()}
        table = stored.to_pandas(types_mapper=nullable.get)
        return table.reset_index(drop=not any(table.index.names), allow_duplicates=True)


def _from_digits(digits: Any, whole: bool) -> Any:
    try:
        return digits.cast("int64" if whole else "float64")
    except ValueError:  # too long for an integer, so its digits are safe only as text
        return digits


READERS: dict[str, Callable[[Path], pd.DataFrame]] = {
    ".dta": _stata_table,
    ".sav": _spss_table,
    ".rds": _r_table,
    ".parquet": _parquet_table,
}
