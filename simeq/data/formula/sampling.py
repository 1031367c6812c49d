"""The rows that are fitted, and how they were sampled: their clusters and their weights."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from simeq.core.sandwich import Dependence
from simeq.data.dependence import dependence_of
from simeq.data.formula.labels import numbered_levels
from simeq.data.formula.names import shown
from simeq.data.formula.time_series import periods_of
from simeq.data.formula.values import Value
from simeq.data.formula.variables import Variables
from simeq.types import Array, Codes, Mask

SideColumn = str | ArrayLike | None


@dataclass(frozen=True, eq=False)
class Scheme:
    """What the user said of the sampling: the covariance, and the columns and lags that go with it."""

    cov: str
    cluster: SideColumn
    weights: SideColumn
    lags: int | None
    time: SideColumn
    cov_as_given: object = None


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that are fitted, why the others are not, and the cluster and weight of each."""

    rows: Mask
    gaps: dict[str, int]
    dependence: Dependence
    root_weights: Array | None
    weights: str | None


def sample_of(factors: Mapping[str, Value], variables: Variables, scheme: Scheme) -> Sample:
    """Keep the rows in which every factor and the cluster have values, and the weight is not zero."""
    groups, weight, time = (
        None if (value := getattr(scheme, role)) is None else side_column(role, value, variables)
        for role in ("cluster", "weights", "time")
    )
    known = {name: value.present | value.undefined for name, value in factors.items()}
    for column in (groups, time):
        if column is not None:
            known[str(column.name)] = column.notna().to_numpy() & known.get(str(column.name), True)
    rows = np.logical_and.reduce(list(known.values()))
    if not rows.any():
        raise ValueError(f"No row has values for all of {', '.join(map(shown, known))}.")
    gaps = {name: int(np.count_nonzero(~present)) for name, present in known.items()}
    root_weights = None
    if weight is not None:
        values = checked_weights(weight[rows])
        rows[np.flatnonzero(rows)] = values > 0
        gaps[f"{weight.name} (zero weight)"] = int(np.count_nonzero(values == 0))
        root_weights = np.sqrt(values[values > 0] / values[values > 0].mean())
    cluster = None if groups is None else cluster_numbers(groups if rows.all() else groups[rows], variables)
    periods = None
    if scheme.lags is not None:
        periods, notes = periods_of(time, rows, variables.data.index)
        variables.note(*notes)
    return Sample(
        rows,
        {shown(name): count for name, count in gaps.items() if count},
        dependence_of(rows, scheme.cov_as_given, cluster, scheme.lags, periods),
        root_weights,
        None if weight is None else str(weight.name),
    )


def side_column(role: str, value: str | ArrayLike, variables: Variables) -> pd.Series:
    """The column that `value` names or holds, with its rows numbered as those of the data are placed."""
    data = variables.data
    if isinstance(value, str):
        return variables.labels(value)
    if np.ndim(value) != 1 or np.size(value) != len(data):
        one_way = " Clustering is one-way." if role == "cluster" else ""
        raise ValueError(
            f"{role} must be the name of one column, or one value for each of {len(data):,} rows.{one_way}"
        )
    if isinstance(value, pd.Series) and not value.index.equals(data.index):
        if not (value.index.is_unique and data.index.isin(value.index).all()):
            raise ValueError(f"The index of {role} does not match the data's. Make it a column, and name it.")
        value = value.loc[data.index]
    column = pd.Series(value)
    return variables.tidy(column.rename(role if column.name is None else column.name))


def checked_weights(column: pd.Series) -> Array:
    """The weights as floats, if none is missing, infinite or negative."""
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    faults = {
        "missing": column.isna().sum(),
        "not numbers": np.isnan(values).sum(),
        "infinite": np.isinf(values).sum(),
        "negative": (values < 0).sum(),
    }
    for fault, count in faults.items():
        if count:
            raise ValueError(
                f"The weights {column.name!r} are {fault} in {count:,} rows. Drop those rows or mend them."
            )
    if not values.any():
        raise ValueError(f"The weights {column.name!r} are all zero.")
    return values


def cluster_numbers(column: pd.Series, variables: Variables) -> Codes:
    """The cluster of each row, numbered from zero."""
    numbers, labels, notes = numbered_levels(column, str(column.name))
    if len(labels) < 2:
        raise ValueError(
            f"{column.name!r} makes one cluster, so the clustered covariance is singular. Use finer clusters."
        )
    variables.note(*notes)
    return numbers


def is_nested(cells: Codes, cluster: Codes | None) -> bool:
    """Whether each cell of a fixed effect lies within one cluster."""
    if cluster is None or not cells.any():
        return False
    home = np.empty(cells.max() + 1, dtype=np.intp)
    home[cells] = cluster
    return bool((home[cells] == cluster).all())
