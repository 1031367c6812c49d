"""Which rows' errors may be correlated: none, those in one cluster, or those that are close in time.

Each robust covariance is the sum of the outer products of some sums of scores, S = (Hg)'(Hg). The sparse
matrix H is all that differs: it picks out single rows, adds up clusters, or adds up moving windows.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from simeq.core.checks import one_of, whole_number
from simeq.types import Array, Codes


def checked_covariance(cov: str | None, has_clusters: bool, lags: int | None) -> tuple[str, int | None]:
    """The covariance that these arguments ask for, and its lags, if they do not contradict each other."""
    if cov is None:
        cov = "HAC" if lags is not None else "HC1" if has_clusters else "classical"
    if one_of("cov", cov, ("classical", "HC0", "HC1", "HAC")) == "classical" and has_clusters:
        raise ValueError('A clustered covariance is not classical. Leave out cov="classical" or cluster.')
    if cov == "HAC" and has_clusters:
        raise ValueError("A covariance is clustered or HAC, not both. For a panel, cluster by its units.")
    if cov == "HAC" and lags is None:
        raise ValueError("A HAC covariance needs lags (--lags): how far apart correlated errors may be.")
    if cov != "HAC" and lags is not None:
        raise ValueError(f"lags belongs to the HAC covariance, and this one is {cov}. Leave out one of them.")
    return cov, None if lags is None else whole_number("lags", lags, least=0)


@dataclass(frozen=True, eq=False, repr=False)
class Dependence:
    """Independent rows, unless it has clusters or lags."""

    n: int
    cluster: Codes | None = None
    """The cluster of each row, numbered from zero."""
    lags: int | None = None
    """For a time series, the greatest lag L to which Bartlett's weights 1 - j/(L + 1) reach."""
    periods: Codes | None = None
    """The period of each row, if the rows are not consecutive. An absent period has a score of zero."""

    def __post_init__(self) -> None:
        if self.lags is not None and self.lags >= self.n:
            raise ValueError(f"lags must be less than the number of rows, {self.n:,}, not {self.lags:,}.")

    @property
    def is_by_row(self) -> bool:
        """Whether each row's score stands alone."""
        return self.cluster is None and not self.lags

    @cached_property
    def summing(self) -> sparse.csc_array:
        """H, with a row for each sum and a column for each row of the data."""
        rows = np.arange(self.n + 1)
        if not self.lags:
            return sparse.csc_array(
                (np.ones(self.n), rows[:-1] if self.cluster is None else self.cluster, rows)
            )
        # Two periods that are j apart share L + 1 - j windows of length L + 1, which is Bartlett's weight.
        width = self.lags + 1
        windows = (self._first_windows(width)[:, None] + np.arange(width)).ravel()
        return sparse.csc_array((np.full(len(windows), width**-0.5), windows, rows * width))

    def sums(self, scores: Array) -> Array:
        """H times the scores, which have the shape (n, p) or (reps, n, p)."""
        if self.is_by_row or self._has_one_row_to_a_cluster:  # H is the identity
            return scores
        by_row = np.moveaxis(scores, -2, 0)
        summed = self.summing @ by_row.reshape(self.n, -1)
        return np.moveaxis(summed.reshape(-1, *by_row.shape[1:]), 0, -2)

    def cross_sums(self, left: Array, right: Array | sparse.csr_array) -> Iterator[Any]:
        """For each column of `left`, the sums of its products with `right`, which stay sparse if that is."""
        for column in np.moveaxis(left, -1, 0):
            if column.ndim == right.ndim - 1 == 1 and (sparse.issparse(right) or not self.is_by_row):
                H = self.summing
                scaled = (
                    H.data * np.repeat(column, self.lags + 1) if self.lags else np.ascontiguousarray(column)
                )
                yield sparse.csc_array((scaled, H.indices, H.indptr), H.shape) @ right
            else:
                yield self.sums(column[..., None] * right)

    def crossing(self, levels: sparse.csr_array) -> sparse.csr_array:
        """Those of a factor's dummies whose rows do not all lie in one cluster."""
        return levels[:, np.flatnonzero(np.diff((self.summing @ abs(levels)).tocsc().indptr) > 1)]

    def variance_of_sum(self, scores: Array) -> Array:
        """S, the estimated covariance of the sum of the scores over all rows, with no correction."""
        sums = self.sums(scores)
        return sums.mT @ sums

    @cached_property
    def _has_one_row_to_a_cluster(self) -> bool:
        """Whether row i alone is cluster i, as when the rows are already the clusters' means."""
        return self.cluster is not None and np.array_equal(self.cluster, np.arange(self.n))

    def _first_windows(self, width: int) -> Codes:
        if self.periods is None:
            return np.arange(self.n)
        order, first = np.argsort(self.periods), np.zeros(self.n, dtype=np.intp)
        first[order[1:]] = np.cumsum(
            np.minimum(np.diff(self.periods[order]), width)
        )  # a longer gap is no different
        return first
