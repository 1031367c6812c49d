"""Place the rows of a time series in time, so that a gap among them is never silently closed up."""

import numpy as np
import pandas as pd

from simeq.data.formula.time_series import whole_periods
from simeq.types import Codes, Mask


def periods_of(time: pd.Series | None, rows: Mask, index: pd.Index) -> tuple[Codes, list[str]]:
    """The period of each row that is fitted, and notes on gaps. `index` is that of the user's frame."""
    if time is None:
        periods, notes = np.flatnonzero(rows), _doubts(index)
    else:
        periods, notes = whole_periods(time[rows]).to_numpy(), []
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
