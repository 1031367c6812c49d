"""The value of an expression, which may exist on only some rows of the frame."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues

from simeq.data.formula.variables import ROW
from simeq.types import Mask

Use = tuple[str, int]  # a variable, and by how many periods it is lagged
Table: TypeAlias = pd.Series | pd.DataFrame


@dataclass(frozen=True, eq=False)
class Value:
    """What an expression came to."""

    data: Any
    present: Mask
    """The rows on which it has a value. If `by_row`, `data` has one entry for each."""
    undefined: Mask
    """The rows that had values to work on and gave none, as the logarithm of a negative number does."""
    uses: frozenset[Use] = frozenset()
    by_row: bool = False
    methods: tuple[str, ...] = ()
    """For a halfway object such as z.groupby(firm), the methods that made it."""

    def on(self, rows: Mask) -> Any:
        """The data for these rows, all of which must be present."""
        if not self.by_row or len(self.data) == np.count_nonzero(rows):
            return self.data
        return self.data[rows[self.present]]

    def table(self) -> Table:
        """The data of a value by row, indexed by the numbers of those rows."""
        if isinstance(self.data, np.ndarray):
            return (pd.Series if self.data.ndim == 1 else pd.DataFrame)(self.data, numbers_of(self.present))
        return self.data

    def with_gaps(self, is_condition: bool) -> Any:
        """The data with an entry for every row of the frame. A condition is false in its gaps."""
        if not self.by_row:
            return self.data
        table, index = self.table(), pd.RangeIndex(len(self.present), name=ROW)
        if is_condition:
            return table.astype(bool).reindex(index, fill_value=False)
        return (table.astype(float) if table.ndim == 1 and table.dtype.kind == "b" else table).reindex(index)


def numbers_of(rows: Mask) -> pd.Index:
    """The index of a column that holds these rows."""
    return pd.RangeIndex(len(rows), name=ROW) if rows.all() else pd.Index(np.flatnonzero(rows), name=ROW)


def by_row(result: Any, rows: Mask) -> tuple[Any, Mask] | None:
    """What was computed on `rows`, and the rows that it covers, or None if it is no column at all."""
    index = numbers_of(rows)
    if isinstance(result, FactorValues):  # formulaic's splines and polynomials, which name their columns
        about, result = result.__formulaic_metadata__, result.__wrapped__
        if about.kind.value == "categorical":
            return pd.Series(np.asarray(result), index, "category"), rows
        if isinstance(result, dict) or np.ndim(result) == 2:
            table = pd.DataFrame(result).set_axis(index)
            return table.set_axis(about.column_names or table.columns, axis=1), rows
    if isinstance(result, Table):
        if ROW in result.index.names:  # it may have been filtered, sorted or grouped
            result = result.set_axis(result.index.get_level_values(ROW))
            if not result.index.equals(index):
                result, rows = result.sort_index(), np.isin(np.arange(len(rows)), result.index)
            return result, rows
        is_fresh = result.index.name is None and result.index.equals(pd.RangeIndex(len(index)))
        return (result.set_axis(index), rows) if is_fresh else None
    if isinstance(result, pd.api.extensions.ExtensionArray) and len(result) == len(index):
        return pd.Series(result, index), rows
    is_array = isinstance(result, np.ndarray) and result.ndim in (1, 2)
    return (result, rows) if is_array and len(result) == len(index) else None
