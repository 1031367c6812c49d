"""Check the arrays of a sample, or of a stack of samples, and say which axis is which if they are wrong."""

import numpy as np
from numpy.typing import ArrayLike

from simeq.types import Array, Codes


def checked_arrays(y: ArrayLike, x: ArrayLike, z: ArrayLike, controls: ArrayLike | None) -> list[Array]:
    """The four as floats, each of shape (n, columns) or (reps, n, columns)."""
    outcome = _finite("y", y)
    if outcome.ndim not in (1, 2) or (outcome.ndim == 2 and outcome.shape[1] == 1) or not outcome.size:
        raise ValueError(
            f"y must have the shape (n,) for one sample or (reps, n) for a stack, with the observations on "
            f"its last axis, not {outcome.shape}."
        )
    if outcome.ndim == 1 and np.ndim(z) == 3:  # one outcome for a stack of instruments, as in a placebo test
        outcome = np.broadcast_to(outcome, (np.shape(z)[0], len(outcome)))
    others = np.empty((outcome.shape[-1], 0)) if controls is None else controls
    given = {"x": x, "z": z, "controls": others}
    arrays = [_with_columns(name, _finite(name, value), outcome.shape) for name, value in given.items()]
    if not (arrays[0].shape[-1] and arrays[1].shape[-1]):
        raise ValueError("x and z must each have at least one column, on their last axis.")
    return [outcome[..., None], *arrays]


def checked_cluster(cluster: ArrayLike, n: int) -> Codes:
    """The cluster of each row, numbered from zero."""
    import pandas as pd

    labels = np.asarray(cluster)
    if labels.shape != (n,):
        raise ValueError(
            f"cluster must have the shape (n,) = ({n},), shared by all samples, not {labels.shape}."
        )
    codes, distinct = pd.factorize(labels, sort=True)
    if (codes < 0).any():
        raise ValueError("cluster has missing values. Give every row a cluster.")
    if len(distinct) < 2:
        raise ValueError("There is one cluster, so the clustered covariance is singular. Use finer clusters.")
    return codes


def _finite(name: str, value: ArrayLike) -> Array:
    array = np.asarray(value)
    if array.dtype.kind not in "biuf" or np.ma.is_masked(value):
        raise ValueError(f"{name} must be a plain array of real numbers. For a DataFrame, use simeq.moments.")
    if not np.isfinite(array).all():
        count = np.count_nonzero(~np.isfinite(array))
        raise ValueError(
            f"{name} has {count:,} values that are NaN or infinite. simeq.moments drops missing rows."
        )
    return array.astype(float, copy=False)


def _with_columns(name: str, array: Array, like: tuple[int, ...]) -> Array:
    n, letter = like[-1], {"x": "m", "z": "k"}.get(name, "c")
    if array.shape in (like, (n,)):
        return array[..., None]
    if array.shape[:-1] in (like, (n,)) and array.shape[-1] < n:
        return array
    stack = f"(reps, n) or (reps, n, {letter}), or " if len(like) == 2 else ""
    reps = f"reps = {like[0]} replications on its first axis and " if len(like) == 2 else ""
    raise ValueError(
        f"{name} has the shape {array.shape}. y has {reps}n = {n} observations on its last axis, so {name} "
        f"must have the shape {stack}(n,) or (n, {letter}), with its {letter} columns last."
    )
