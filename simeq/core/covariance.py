"""The covariance of the coordinates Q'Y, where Y = [y, X]. Every Moments has one, as `m.covariance`.

The two here need no rows. Those that do, for heteroskedasticity, clusters and time series, are a Sandwich.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import stats

from simeq.numerics.stacks import kronecker
from simeq.types import Array, Law


class Covariance(Protocol):
    """What a method may ask of any covariance."""

    @property
    def name(self) -> str:
        """The covariance, as results print it."""

    @property
    def df(self) -> int:
        """The second degrees of freedom of an F test on the instruments."""

    @property
    def along_cov(self) -> Array:
        """The covariance of Q'Y from the reduced-form residuals, with the k coordinates of y first."""

    def f_distribution(self, restrictions: int) -> Law:
        """The null distribution of a Wald statistic on the instruments, over its number of restrictions."""

    def moment_cov(self, combinations: Array) -> Array:
        """The covariance of Q'Y @ combinations, if each of those combinations is an error."""

    def meat(self, regressors: Array, residuals: Array) -> Array:
        """The covariance of regressors'ε, from the residuals of a regression on those columns."""

    def correction(self, slopes: int) -> float:
        """The factor for degrees of freedom that `moment_cov` lacks, with this many slopes estimated."""


@dataclass(frozen=True, eq=False, repr=False)
class Classical:
    """Independent errors of equal variance, which the residuals estimate."""

    residual: Array
    """Y'MY."""
    k: int
    df: int
    name: str = "classical"

    @property
    def along_cov(self) -> Array:
        # Ω̂ ⊗ I
        return kronecker(self.residual / self.df, np.eye(self.k))

    def f_distribution(self, restrictions: int) -> Law:
        return stats.f(restrictions, self.df)

    def moment_cov(self, combinations: Array) -> Array:
        each = kronecker(combinations, np.eye(self.k))
        return each.mT @ self.along_cov @ each

    def meat(self, regressors: Array, residuals: Array) -> Array:
        # σ̂²X'X
        sigma2 = np.vecdot(residuals, residuals) / (self.df + self.k - regressors.shape[-1])
        return sigma2[..., None, None] * (regressors.mT @ regressors)

    def correction(self, slopes: int) -> float:
        return 1.0


@dataclass(frozen=True, eq=False, repr=False)
class Known(Classical):
    """A covariance that has no error of estimation. It is homoskedastic unless another is given."""

    given: Array | None = None

    @property
    def along_cov(self) -> Array:
        return super().along_cov if self.given is None else self.given

    def f_distribution(self, restrictions: int) -> Law:
        return stats.chi2(restrictions, scale=1 / restrictions)
