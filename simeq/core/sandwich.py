"""Covariances that allow heteroskedasticity, clusters and time series. They go back to the rows.

Each is the sum of the outer products of some sums of the scores g, S = (Hg)'(Hg). The sparse matrix H is all
that differs: it picks out single rows, adds up clusters, or adds up moving windows. A Dependence gives H, and
a Sandwich applies it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, stats

from simeq.core.bases import Bases
from simeq.core.checks import SingularCovarianceError
from simeq.core.notes import TOO_FEW, Kind, Note
from simeq.numerics.span import rank_of_dummies
from simeq.numerics.stacks import (
    SINGULAR,
    blocks_of,
    equivalent_count,
    read_only,
    slices,
    squared_lengths,
)
from simeq.types import Array, Codes, Law, Mask

FIRST_FEW = 100  # samples of a stack, which are enough to describe its design


@dataclass(frozen=True, eq=False, repr=False)
class Dependence(ABC):
    """Which rows' errors may be correlated. A new kind needs only a `name` and a `summing` matrix.

    The defaults below suit any such matrix. They rule out the bootstrap and the jackknife, and refer the
    score form to χ².
    """

    n: int
    """The number of rows."""

    @property
    @abstractmethod
    def name(self) -> str:
        """The covariance, as results print it."""

    @property
    @abstractmethod
    def summing(self) -> sparse.csc_array:
        """H, with a row for each sum and a column for each row of the data."""

    @property
    def independent_scores(self) -> int | None:
        """The number of sums, if no row is in two of them."""
        return None

    @property
    def overlap(self) -> float:
        """The factor by which the overlap of the sums multiplies the variance of the estimated covariance."""
        return float(((self.summing @ self.summing.T) ** 2).sum() / self.n)

    @property
    def notes(self) -> list[Note]:
        """What every result should say about it."""
        return []

    def on_rows(self, keep: Mask) -> Dependence:
        """The same for some of the rows. This keeps only the name, the matrix and the notes."""
        return _SomeRows(int(keep.sum()), self, keep)

    @property
    def is_by_row(self) -> bool:
        """Whether each row's score stands alone."""
        return False

    def variance_of_sum(self, scores: Array) -> Array:
        """S, the estimated covariance of the sum of the scores over all rows, with no correction."""
        sums = self.sums(scores)
        return sums.mT @ sums

    def sums(self, scores: Array) -> Array:
        """H times the scores, which have the shape (n, p) or (reps, n, p)."""
        if self.is_by_row:  # H is the identity
            return scores
        by_row = np.moveaxis(scores, -2, 0)
        summed = self.summing @ by_row.reshape(self.n, -1)
        return np.moveaxis(summed.reshape(-1, *by_row.shape[1:]), 0, -2)

    def cross_sums(self, left: Array, right: Array | sparse.csr_array) -> Iterator[Any]:
        """For each column of `left`, the sums of its products with `right`, which stay sparse if that is."""
        for column in np.moveaxis(left, -1, 0):
            if column.ndim == right.ndim - 1 == 1 and (sparse.issparse(right) or not self.is_by_row):
                H = self.summing
                scaled = H.data * (
                    column if self.independent_scores else np.repeat(column, np.diff(H.indptr))
                )
                yield sparse.csc_array((scaled, H.indices, H.indptr), H.shape) @ right
            else:
                yield self.sums(column[..., None] * right)

    def crossing(self, levels: sparse.csr_array) -> sparse.csr_array:
        """Those of a factor's dummies whose rows do not all lie in one cluster."""
        return levels[:, np.flatnonzero(np.diff((self.summing @ abs(levels)).tocsc().indptr) > 1)]


@dataclass(frozen=True, eq=False, repr=False)
class Independent(Dependence):
    """Heteroskedasticity alone."""

    name = "HC1"
    overlap = 1.0
    is_by_row = True

    @cached_property
    def summing(self) -> sparse.csc_array:
        return sparse.eye_array(self.n, format="csc")

    @property
    def independent_scores(self) -> int:
        return self.n

    def on_rows(self, keep: Mask) -> Independent:
        return Independent(int(keep.sum()))


@dataclass(frozen=True, eq=False, repr=False)
class Clusters(Dependence):
    """Any correlation within a cluster, and none between clusters."""

    codes: Codes
    """The cluster of each row, numbered from zero."""
    name = "clustered"
    overlap = 1.0

    @cached_property
    def summing(self) -> sparse.csc_array:
        return sparse.csc_array((np.ones(self.n), self.codes, np.arange(self.n + 1)))

    @cached_property
    def independent_scores(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def notes(self) -> list[Note]:
        count = self.independent_scores
        return [Note(Kind.FEW_CLUSTERS if count < TOO_FEW["clusters"] else Kind.CLUSTERS, count=count)]

    def on_rows(self, keep: Mask) -> Clusters:
        return Clusters(int(keep.sum()), np.unique(self.codes[keep], return_inverse=True)[1])

    def sums(self, scores: Array) -> Array:
        # Row i alone may be cluster i, as when the rows are already the clusters' means.
        is_identity = self.independent_scores == self.n and np.array_equal(self.codes, np.arange(self.n))
        return scores if is_identity else super().sums(scores)


@dataclass(frozen=True, eq=False, repr=False)
class Serial(Dependence):
    """A time series, with Newey and West's covariance."""

    lags: int
    """The greatest lag L to which Bartlett's weights 1 - j/(L + 1) reach."""
    periods: Codes
    """The period of each row. An absent period has a score of zero."""
    name = "HAC"

    def __post_init__(self) -> None:
        if self.lags >= self.n:
            raise ValueError(f"lags must be less than the number of rows, {self.n:,}, not {self.lags:,}.")

    @cached_property
    def summing(self) -> sparse.csc_array:
        # Two periods that are j apart share L + 1 - j windows of length L + 1, which is Bartlett's weight.
        width, order, first = self.lags + 1, np.argsort(self.periods), np.arange(self.n)
        if self.lags:  # a gap that is longer than a window is no different from one that is as long
            first[order] = np.append(0, np.cumsum(np.minimum(np.diff(self.periods[order]), width)))
        windows = (first[:, None] + np.arange(width)).ravel()
        return sparse.csc_array((np.full(len(windows), width**-0.5), windows, np.arange(self.n + 1) * width))

    @property
    def independent_scores(self) -> int | None:
        return None if self.lags else self.n

    @property
    def is_by_row(self) -> bool:
        return not self.lags

    @property
    def overlap(self) -> float:
        # The sum of the squares of Bartlett's weights
        return (2 * (self.lags + 1) ** 2 + 1) / (3 * (self.lags + 1))

    @property
    def notes(self) -> list[Note]:
        return [Note(Kind.LAGS, lags=self.lags)]

    def on_rows(self, keep: Mask) -> Serial:
        return Serial(int(keep.sum()), self.lags, self.periods[keep])


@dataclass(frozen=True, eq=False, repr=False)
class _SomeRows(Dependence):
    whole: Dependence
    keep: Mask

    @property
    def name(self) -> str:
        return self.whole.name

    @cached_property
    def summing(self) -> sparse.csc_array:
        return sparse.csc_array(self.whole.summing)[:, np.flatnonzero(self.keep)]

    @property
    def notes(self) -> list[Note]:
        return self.whole.notes


@dataclass(frozen=True, eq=False, repr=False)
class Sandwich:
    """The rows behind a robust covariance. Its arrays may carry a leading axis of replications.

    It answers all that :class:`Covariance` lists, and gives the rows to the methods that need more. It is
    refused as singular with no more clusters than instruments, a variance below 1e-10 of the classical one,
    or an exactly fitted row that carries over a quarter of an instrument.
    """

    columns: sparse.csr_array | Array
    """The instruments and the controls, with dummies left sparse. From arrays, it is Q itself."""
    to_basis: Array
    """What turns them into the orthonormal instruments: Q = columns @ to_basis."""
    net: Array
    """[y, X] with the controls projected out."""
    along: Array
    """Q' times those."""
    c: int
    """The rank of the controls, with all the fixed effects that are nested in the clusters counted as one."""
    corrected: bool
    """Whether to correct for degrees of freedom, as HC1 does."""
    dependence: Dependence
    """Which rows may be correlated."""
    control_basis: Callable[[], tuple[sparse.csr_array | None, Array]]
    """Makes an orthonormal basis of the controls: the absorbed dummies, if any, and a dense rest."""
    nested: tuple[Codes, ...] = ()
    """The levels of each fixed effect that is nested in the clusters."""
    measures: dict[str, float] = field(default_factory=dict, init=False)
    """Those that reliability.py has computed, which are kept since each takes a pass over the rows."""

    @classmethod
    def of(
        cls, bases: Bases, net: Array, along: Array, c: int, cov: str, dependence: Dependence, *nested: Codes
    ) -> Sandwich:
        """The covariance named `cov`, for rows with these bases."""
        Q = bases.instruments
        c -= max(rank_of_dummies(nested) - 1, 0)  # the clusters already allow for effects nested in them
        return cls(
            Q.columns, Q.to_basis, net, along, c, cov != "HC0", dependence, bases.dense_controls, nested
        )

    @property
    def clusters(self) -> int | None:
        """The number of clusters G, if there are any."""
        return self.dependence.independent_scores if isinstance(self.dependence, Clusters) else None

    @property
    def lags(self) -> int | None:
        """The greatest lag, for a time series."""
        return self.dependence.lags if isinstance(self.dependence, Serial) else None

    @property
    def unit(self) -> str:
        """What a message calls the things that have a score each."""
        return "cluster" if self.clusters else "period" if self.lags else "row"

    @property
    def name(self) -> str:
        if self.corrected:
            return self.dependence.name
        return "clustered HC0" if self.clusters else "HC0"

    @property
    def df(self) -> int:
        return self.clusters - 1 if self.clusters else self.dependence.n - self.c - self.to_basis.shape[1]

    def f_distribution(self, restrictions: int) -> Law:
        return stats.f(restrictions, self.df)

    @property
    def fitted(self) -> Array:
        """The fitted values of [y, X] from the instruments."""
        return self.columns @ (self.to_basis @ self.along)

    def samples(self, step: int) -> Iterator[tuple[Array, Array, sparse.csr_array | None, Array]]:
        """[y, X], Q and the two parts of the controls' basis, for `step` samples of a stack at a time."""
        levels, W = self.control_basis()
        Q = self.columns @ self.to_basis if sparse.issparse(self.columns) else self.columns
        for start in range(0, len(self.net) if self.net.ndim == 3 else 1, step):
            Y, Q_, W_ = (each[start : start + step] if each.ndim == 3 else each for each in (self.net, Q, W))
            yield Y, Q_, levels, W_

    @cached_property
    def leverage(self) -> Array:
        """The leverage of each row on the instruments, net of the controls: the diagonal of QQ'."""
        return squared_lengths(self.columns, self.to_basis)

    @cached_property
    def effective_count(self) -> float:
        """The number of equally influential clusters, or rows, that the actual ones amount to.

        It is (Σh)²/Σh², where h is each one's leverage on the instruments, or its size if that gives less.
        """
        h = (
            self.leverage
            if self.columns.ndim == 2
            else squared_lengths(self.columns[:FIRST_FEW], self.to_basis)
        )
        if not isinstance(self.dependence, Clusters):
            return equivalent_count(h)
        by_leverage = equivalent_count(self.dependence.sums(h[..., None])[..., 0])
        return min(by_leverage, equivalent_count(np.bincount(self.dependence.codes)))

    def correction(self, slopes: int) -> float:
        n, g = self.dependence.n, self.clusters
        return (g / (g - 1) * (n - 1) if g else n) / (n - self.c - slopes) if self.corrected else 1.0

    def meat(self, regressors: Array, residuals: Array) -> Array:
        count, parts = regressors.shape[-1], []
        self.require_clusters(count, "coefficients")
        for columns, e in blocks_of(regressors, residuals[..., None]):
            if count == 1:  # as the QR factors below, but faster
                root = np.sqrt(columns.mT @ columns)
                basis = columns / root
            else:
                basis, root = np.linalg.qr(columns)
            meat = self.dependence.variance_of_sum(basis * e)
            require_regular(meat, (e.mT @ e)[..., 0, 0] / e.shape[-2], self.name)
            self._require_no_lone_row(basis[_fitted_exactly(e)])
            parts.append(root.mT @ meat @ root)
        return self.correction(count) * np.concatenate(parts)

    def instrument_meat(self, residuals: Array) -> Array:
        """The joint covariance of Q'u for each column u of `residuals`, with no correction."""
        k = self.to_basis.shape[1]
        self.require_clusters(k, "instruments")
        if not sparse.issparse(self.columns):
            return np.concatenate([self._dense_meat(u, Q) for u, Q in blocks_of(residuals, self.columns)])
        self._require_no_lone_row(self.columns[np.flatnonzero(_fitted_exactly(residuals))] @ self.to_basis)
        sums = [(self.dependence.summing * u).tocsr() @ self.columns for u in residuals.T]
        meat = np.zeros((k * len(sums),) * 2)
        for rows in slices(sums[0].shape[0], len(meat)):
            scores = np.hstack([part[rows] @ self.to_basis for part in sums])
            meat += scores.T @ scores
        return meat

    @cached_property
    def along_cov(self) -> Array:
        residuals = self.fitted
        np.subtract(self.net, residuals, out=residuals)
        return read_only(self.correction(self.to_basis.shape[1]) * self.instrument_meat(residuals))

    @cached_property
    def score_cov(self) -> Array:
        """The covariance of Q'[y, X] from [y, X] itself, with no correction: that of the score form."""
        return read_only(self.instrument_meat(self.net))

    def moment_cov(self, combinations: Array) -> Array:
        return self.instrument_meat(self.net @ combinations)

    def _dense_meat(self, residuals: Array, Q: Array) -> Array:
        Q = np.broadcast_to(Q, (*residuals.shape[:-1], Q.shape[-1]))
        by_column = np.ascontiguousarray(residuals.mT)  # NumPy is fastest along a long last axis
        self._require_no_lone_row(Q[_fitted_exactly(by_column.mT)])
        scores = by_column[..., :, None, :] * np.ascontiguousarray(Q.mT)[..., None, :, :]
        return self.dependence.variance_of_sum(scores.reshape(*Q.shape[:-2], -1, Q.shape[-2]).mT)

    def require_spare_clusters(self) -> None:
        """Refuse the score form if the instruments and controls fit every cluster's score exactly.

        Its covariance is then regular, but it is a function of ê, and says nothing about the errors.
        """
        k = self.to_basis.shape[1]
        if self.clusters and self.clusters <= self.c + k:
            x = self.net[..., -1]
            require_regular(self.along_cov[..., -k:, -k:], np.vecdot(x, x) / x.shape[-1], self.name)

    def require_clusters(self, count: int, what: str) -> None:
        """Refuse unless there are more clusters than this count."""
        # The scores add up to zero, so G clusters give a matrix of rank G - 1 at most.
        if self.clusters and self.clusters <= count:
            raise SingularCovarianceError(
                f"The clustered covariance is singular: there are {self.clusters} clusters, and there must "
                f"be more clusters than {what} ({count}). Use finer clusters or fewer {what}."
            )

    def _require_no_lone_row(self, orthonormal_rows: Array) -> None:
        if (np.vecdot(orthonormal_rows, orthonormal_rows) > 0.25).any():
            raise SingularCovarianceError(
                f"The {self.name} covariance is singular: a coefficient rests on a single row, whose "
                "residual is then zero. Drop the dummy that is 1 in only one row, or drop that row."
            )


def _fitted_exactly(residuals: Array) -> Mask:
    """The rows in which every column of residuals is zero."""
    squares = (residuals[..., j] ** 2 for j in range(residuals.shape[-1]))
    return np.logical_and.reduce([each <= 1e-16 * each.mean(axis=-1, keepdims=True) for each in squares])


def require_regular(cov: Array, classical_variance: Any, name: str) -> None:
    """Refuse a covariance of orthonormal scores that is zero in some direction."""
    floor = np.multiply.outer(SINGULAR * classical_variance, np.eye(cov.shape[-1]))
    try:
        np.linalg.cholesky(cov - floor)  # which exists if every eigenvalue of cov is above the floor
    except np.linalg.LinAlgError:
        raise SingularCovarianceError(
            f"The {name} covariance is singular. The usual causes are too few clusters for so many "
            "instruments, and a dummy whose rows are all fitted exactly. Use fewer instruments."
        ) from None
