"""Place rows in time, for lags and for a HAC covariance, so that no gap is silently closed up."""

from numbers import Integral
from typing import TypeAlias

import numpy as np
import pandas as pd

from simeq.types import Codes, Mask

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
    columns = [data, *keys] if time is None else [data, *keys, time]
    if not all(isinstance(column, pd.Series) for column in columns):
        raise ValueError("it takes columns, without quotes, as in lag(z, 1, by=firm, time=year)")
    if time is None:
        return data.groupby(keys, observed=True).shift(offset) if keys else data.shift(offset)
    known = np.logical_and.reduce([key.notna().to_numpy() for key in [*keys, time]])
    units, periods = [key[known] for key in keys], _whole_periods(time[known])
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


def periods_of(time: pd.Series | None, rows: Mask, index: pd.Index) -> tuple[Codes, list[str]]:
    """The period of each row that is fitted, and notes on gaps. `index` is that of the user's frame."""
    if time is None:
        periods, notes = np.flatnonzero(rows), _doubts(index)
    else:
        periods, notes = _whole_periods(time[rows]).to_numpy(), []
        if repeats := len(periods) - len(np.unique(periods)):
            raise ValueError(
                f"{repeats:,} rows repeat the {time.name} of another. A HAC covariance is for one time "
                "series: for a panel, cluster by its units."
            )
        if len(periods) > 1 and np.diff(np.sort(periods)).min() > 1:
            raise ValueError(
                f"No two values of {time.name} are consecutive. time must count periods one by one."
            )
    if absent := int(np.ptp(periods)) + 1 - len(periods):
        notes.append(f"Periods absent within the series, which stay gaps in the HAC covariance: {absent:,}.")
    return periods, notes


def _doubts(index: pd.Index) -> list[str]:
    """A note if the frame's index suggests that rows were removed or reordered before we saw them."""
    if isinstance(index, pd.DatetimeIndex):
        is_regular = index.is_monotonic_increasing and (len(index) < 3 or index.inferred_freq is not None)
    elif isinstance(index, pd.PeriodIndex) or index.dtype.kind in "iu":
        steps = np.diff(index.astype("int64"))
        is_regular = bool((steps == steps[:1]).all() and (steps > 0).all())
    else:
        is_regular = True
    remedy = "If they are not, name a column that counts the periods with time (--time)."
    return (
        [] if is_regular else [f"The rows were taken as consecutive, though their index is uneven. {remedy}"]
    )


def _whole_periods(time: pd.Series) -> pd.Series:
    """A column that counts periods, as integers."""
    if isinstance(time.dtype, pd.PeriodDtype):
        return time.astype("int64")
    if time.dtype.kind not in "iuf" or (time % 1 != 0).any():
        raise ValueError(
            "time must count periods in whole numbers, as a year does. For dates, add a column that counts "
            "the periods, such as 12 times the year plus the month"
        )
    return time.astype("int64")
