"""Lags, down the rows or within the units of a panel."""

from numbers import Integral
from typing import TypeAlias

import numpy as np
import pandas as pd

Keys: TypeAlias = pd.Series | list[pd.Series]


def lag(data: pd.Series, offset: int = 1, by: Keys | None = None, time: pd.Series | None = None) -> pd.Series:
    """The value `offset` periods earlier in the same unit, or missing if the data do not hold it.

    With `time`, that is the row whose time is smaller by `offset`, so neither the order of the rows nor a gap
    among them matters. Without it, it is the row that stands `offset` places higher in the unit.

    >>> sales, year = pd.Series([10.0, 20.0, 30.0]), pd.Series([2001, 2002, 2004])
    >>> lag(sales, time=year).tolist()
    [nan, 10.0, nan]
    """
    if not isinstance(offset, Integral):
        raise ValueError("the lag must be a whole number, as in lag(z, 1, by=firm, time=year)")
    keys = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    if not all(isinstance(key, pd.Series) for key in [data, *keys, *[time] * (time is not None)]):
        raise ValueError("it takes columns, without quotes, as in lag(z, 1, by=firm, time=year)")
    if time is None:
        return data.groupby(keys, observed=True).shift(offset) if keys else data.shift(offset)
    known = np.logical_and.reduce([key.notna().to_numpy() for key in [*keys, time]])
    units, periods = [key[known] for key in keys], whole_periods(time[known])
    now = pd.MultiIndex.from_arrays([*units, periods])
    if repeats := now.duplicated().sum():
        raise ValueError(
            f"{repeats:,} rows repeat the time of another row in their unit. Name the unit with by=, "
            "or drop the repeats"
        )
    source = now.get_indexer(pd.MultiIndex.from_arrays([*units, periods - offset]))
    if not (source >= 0).any():
        raise ValueError(
            f"no two times in a unit are {offset} apart. Give the lag in the units of {time.name}"
        )
    values = data[known]
    return values.iloc[source[source >= 0]].set_axis(values.index[source >= 0]).reindex(data.index)


def whole_periods(time: pd.Series) -> pd.Series:
    """A column that counts periods, as integers."""
    if isinstance(time.dtype, pd.PeriodDtype):
        return time.astype("int64")
    if time.dtype.kind not in "iuf" or (time % 1 != 0).any():
        raise ValueError(
            "time must count periods in whole numbers, as a year does. For dates, add a column that counts "
            "the periods, such as 12 times the year plus the month"
        )
    return time.astype("int64")
