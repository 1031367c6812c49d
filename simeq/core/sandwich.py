"""Covariances that allow heteroskedasticity, clusters and time series. They go back to the rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, stats

from simeq.core.bases import BLOCK as BLOCK
from simeq.core.bases import Bases, Basis
from simeq.core.checks import SingularCovarianceError
from simeq.core.dependence import Dependence
from simeq.numerics.span import rank_of_dummies
from simeq.types import Array, Codes, Law, Mask

STACK_BLOCK = 2**15  # numbers in the part of a stack that is worked on at once, which then stays in the cache
FIRST_FEW = 100  # samples of a stack, which are enough to describe its design
SINGULAR = 1e-10  # a variance that is this small beside the classical one is rounding error


def blocks_of(stack: Array, *others: Array) -> Iterator[tuple[Array, ...]]:
    """Views of a few replications at a time, so that working arrays stay small. A matrix is shared by all."""
    if stack.ndim < 3:
        yield stack, *others
        return
    step = max(1, STACK_BLOCK // max(1, stack[0].size))
    for start in range(0, len(stack), step):
        yield tuple(each[start : start + step] if each.ndim == 3 else each for each in (stack, *others))


@dataclass(frozen=True, eq=False, repr=False)
class Sandwich:
    """The rows behind a robust covariance. Its arrays may carry a leading axis of replications.

    The single numbers that describe the design are then the median or the mean of the first few samples.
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

    @classmethod
    def of(
        cls, bases: Bases, net: Array, along: Array, c: int, cov: str, dependence: Dependence, *nested: Codes
    ) -> "Sandwich":
        """The covariance named `cov`, for rows with these bases."""
        Q = bases.instruments
        c -= max(rank_of_dummies(nested) - 1, 0)  # the clusters already allow for effects nested in them
        return cls(
            Q.columns, Q.to_basis, net, along, c, cov != "HC0", dependence, bases.dense_controls, nested
        )

    @property
    def cluster(self) -> Codes | None:
        """The cluster of each row, numbered from zero."""
        return self.dependence.cluster

    @cached_property
    def clusters(self) -> int | None:
        """The number of clusters G."""
        return None if self.cluster is None else int(self.cluster.max()) + 1

    @property
    def name(self) -> str:
        """The covariance, as results print it."""
        if self.dependence.lags is not None:
            return "HAC"
        if self.clusters:
            return "clustered" if self.corrected else "clustered HC0"
        return "HC1" if self.corrected else "HC0"

    @property
    def df(self) -> int:
        """The second degrees of freedom of an F test on the instruments: n - c - k, or G - 1 for clusters."""
        return self.clusters - 1 if self.clusters else self.dependence.n - self.c - self.to_basis.shape[1]

    def f_distribution(self, restrictions: int) -> Law:
        """The null distribution of a Wald statistic on the instruments, over its number of restrictions."""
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
        return self._squared_lengths(self.columns)

    @cached_property
    def effective_count(self) -> float:
        """The number of equally influential clusters, or rows, that the actual ones amount to.

        It is (Σh)²/Σh², where h is each one's leverage on the instruments, or its size if that gives less.
        """
        h = self.leverage if self.columns.ndim == 2 else self._squared_lengths(self.columns[:FIRST_FEW])
        if self.cluster is None:
            return _count(h)
        return min(_count(self.dependence.sums(h[..., None])[..., 0]), _count(np.bincount(self.cluster)))

    @cached_property
    def score_count(self) -> float:
        """The same with h the squared length of each score, so that it falls with heteroskedasticity too."""
        return _count(self._score_sizes(self.dependence))

    @cached_property
    def growth_with_lags(self) -> float:
        """The factor by which the trace of a HAC covariance grows if its window is made twice as long."""
        lags = min(2 * (self.dependence.lags or 0) + 1, self.dependence.n - 1)
        now, longer = (self._score_sizes(d) for d in (self.dependence, replace(self.dependence, lags=lags)))
        return float(np.median(longer.sum(axis=-1) / np.maximum(now.sum(axis=-1), 1e-300)))

    @cached_property
    def skewness(self) -> float:
        """That of the residuals of y's reduced form."""
        u = self._y_residual[..., 0]
        return float(np.median(np.mean(u * u * u, axis=-1) / np.maximum(np.mean(u * u, -1) ** 1.5, 1e-300)))

    @cached_property
    def variance_ratio(self) -> float:
        """The robust variance of Q'y over the classical one, on average over the instruments."""
        classical = self.to_basis.shape[1] * np.mean(self._y_residual**2, axis=(-2, -1))
        return float(np.median(self._score_sizes(self.dependence).sum(axis=-1) / classical))

    @cached_property
    def control_share(self) -> float:
        """The share of the scores' variance that goes in projecting out the controls: Σ‖Q_g'W_g‖²/k.

        That is exact for independent errors of equal variance.
        """
        _, Q, levels, W = next(self.samples(FIRST_FEW))
        parts = [W] if levels is None else [W, self.dependence.crossing(levels)]
        squares = sum((sums**2).sum() for part in parts for sums in self.dependence.cross_sums(Q, part))
        return float(squares / (Q.size / self.dependence.n))

    def correction(self, slopes: int) -> float:
        """The factor for a regression with this many coefficients beside the controls."""
        n, g = self.dependence.n, self.clusters
        return (g / (g - 1) * (n - 1) if g else n) / (n - self.c - slopes) if self.corrected else 1.0

    def meat(self, regressors: Array, residuals: Array) -> Array:
        """The covariance of regressors'ε, from the residuals of a regression on those columns."""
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
        meat, step = np.zeros((k * len(sums),) * 2), BLOCK // (k * len(sums))
        for start in range(0, sums[0].shape[0], step):
            scores = np.hstack([part[start : start + step] @ self.to_basis for part in sums])
            meat += scores.T @ scores
        return meat

    @cached_property
    def along_cov(self) -> Array:
        """The covariance of Q'[y, X] from the reduced-form residuals, which the Wald form of a test uses."""
        residuals = self.fitted
        np.subtract(self.net, residuals, out=residuals)
        return _read_only(self.correction(self.to_basis.shape[1]) * self.instrument_meat(residuals))

    @cached_property
    def score_cov(self) -> Array:
        """The same from [y, X] itself, with no correction. At b̃ it imposes the null: the score form."""
        return _read_only(self.instrument_meat(self.net))

    @cached_property
    def _y_residual(self) -> Array:
        Y, along, columns = (_first_few(each) for each in (self.net, self.along, self.columns))
        return Y[..., :1] - columns @ (self.to_basis @ along[..., :1])

    def _score_sizes(self, dependence: Dependence) -> Array:
        """The squared length of each score of y's reduced form."""
        residual, columns = self._y_residual, _first_few(self.columns)
        if dependence.is_by_row and columns.ndim == 2:
            return self.leverage * residual[..., 0] ** 2
        [sums] = dependence.cross_sums(residual, columns)
        return self._squared_lengths(sums.tocsr() if sparse.issparse(sums) else sums)

    def _squared_lengths(self, rows: sparse.csr_array | Array) -> Array:
        """Those of rows @ to_basis, where the rows are sums of the rows of `columns`."""
        return Basis(rows, self.to_basis).leverage()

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


def _count(h: Any) -> float:
    return float(np.median(h.sum(axis=-1) ** 2 / np.maximum(np.vecdot(h, h), 1e-300)))


def _first_few(array: Any) -> Any:
    return array[:FIRST_FEW] if array.ndim == 3 else array


def _fitted_exactly(residuals: Array) -> Mask:
    """The rows in which every column of residuals is zero."""
    squares = (residuals[..., j] ** 2 for j in range(residuals.shape[-1]))
    return np.logical_and.reduce([each <= 1e-16 * each.mean(axis=-1, keepdims=True) for each in squares])


def _read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array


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
