"""The covariance of the coordinates Q'[y, X]. Every Moments has one, which answers for all tests alike.

The two here need no rows. Those that do, for heteroskedasticity, clusters and time series, are a Sandwich.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from simeq.types import Array, Law


def kronecker(left: Array, right: Array) -> Array:
    """left ⊗ right for each replication."""
    blocks = np.einsum("...ab,...ij->...aibj", left, right)
    return blocks.reshape(*blocks.shape[:-4], *[left.shape[-1] * right.shape[-1]] * 2)


@dataclass(frozen=True, eq=False, repr=False)
class Classical:
    """Independent errors of equal variance, which the residuals estimate."""

    error_cov: Array
    k: int
    df: int
    """The second degrees of freedom of an F test on the instruments."""
    name = "classical"

    @property
    def along_cov(self) -> Array:
        """Ω̂ ⊗ I, the covariance of Q'[y, X]."""
        return kronecker(self.error_cov, np.eye(self.k))

    def f_distribution(self, restrictions: int) -> Law:
        """The null distribution of a Wald statistic on the instruments, over its number of restrictions."""
        return stats.f(restrictions, self.df)


@dataclass(frozen=True, eq=False, repr=False)
class Known:
    """A covariance that is given, and so has no error of estimation."""

    along_cov: Array
    df: int
    name: str

    def f_distribution(self, restrictions: int) -> Law:
        """The null distribution of a Wald statistic on the instruments, over its number of restrictions."""
        return stats.chi2(restrictions, scale=1 / restrictions)
