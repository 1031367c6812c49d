"""The normal reduced form with a known covariance: the limit of every design with weak instruments."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from simeq.core import checks
from simeq.core.checks import InadmissibleError
from simeq.core.moments import KNOWN_COVARIANCE_N, Moments, numbered
from simeq.designs.blocks import checked_reps, run_in_blocks
from simeq.types import Array, Seed


@dataclass(frozen=True, eq=False, repr=False)
class ReducedForm:
    r"""The normal reduced form with a known covariance, which is the limit under weak instruments.

    The estimated coefficients of y and of x on k instruments are

    .. math::

        \begin{pmatrix}\hat\theta \\ \hat\pi\end{pmatrix} \sim
        \mathcal{N}\left(\begin{pmatrix}\pi\beta \\ \pi\end{pmatrix},\ \Sigma\right).

    Its draws are :class:`Moments` like any others, from a sample so large that nothing but those
    coefficients is in doubt. OLS on them is a constant.

    Parameters
    ----------
    pi
        The first-stage coefficients, as one number or k of them.
    sigma_12
        The correlation of the two reduced-form errors, whose variances are 1.
    beta
        The true coefficient.
    zz
        Z'Z, which is the identity unless given.
    covariance
        In place of `sigma_12`, the whole 2k by 2k matrix Σ, with the k coefficients of y first. It may be
        that of heteroskedastic errors.

    Raises
    ------
    ValueError
        If the shapes disagree, or a matrix is not positive definite.

    Notes
    -----
    Andrews and Armstrong (2015), equation (2). In the book: :doc:`Chapter 6 <unbiased-iv>`.

    Examples
    --------
    >>> draws = ReducedForm(pi=[2.0, 1.0], sigma_12=0.5).simulate(1000, rng=1)
    >>> draws.coefficients.shape
    (1000, 2, 2)
    """

    pi: ArrayLike
    sigma_12: float = 0.0
    beta: float = 0.0
    _: KW_ONLY
    zz: ArrayLike | None = None
    covariance: ArrayLike | None = None

    def __post_init__(self) -> None:
        k = np.size(self.pi)
        if k == 0:
            raise InadmissibleError("pi must hold at least one coefficient.")
        checks.finite_array("pi", self.pi, (k,))
        checks.finite_number("beta", self.beta)
        if checks.correlation("sigma_12", self.sigma_12) and self.covariance is not None:
            raise InadmissibleError("Give sigma_12 or covariance, not both.")
        _ = self.sigma  # which checks the matrices

    def __repr__(self) -> str:
        return f"ReducedForm(pi={self.pi!r}, beta={self.beta}, covariance={self.sigma.round(6).tolist()})"

    @property
    def k(self) -> int:
        """The number of instruments."""
        return int(np.size(self.pi))

    @cached_property
    def z_root(self) -> Array:
        """The upper triangle R with R'R = Z'Z."""
        zz = np.eye(self.k) if self.zz is None else checks.positive_definite("zz", self.zz, self.k)
        return np.linalg.cholesky(zz, upper=True)

    @cached_property
    def sigma(self) -> Array:
        """The covariance of the 2k coefficients."""
        inverse = np.linalg.inv(self.z_root)
        if self.covariance is None:
            return np.kron([[1, self.sigma_12], [self.sigma_12, 1]], inverse @ inverse.T)
        return checks.positive_definite("covariance", self.covariance, 2 * self.k)

    def simulate(self, reps: int, *, rng: Seed = None, workers: int | None = None) -> Moments:
        """Draw the coefficients many times, independently.

        Parameters
        ----------
        reps
            The number of replications.
        rng
            A seed or a NumPy Generator.
        workers
            The most threads to use, up to one for each processor. The result does not depend on it.

        Returns
        -------
        Moments
            The draws, with a leading axis of replications.

        Raises
        ------
        InadmissibleError
            If the draws would take more than 4 GB.

        Notes
        -----
        In the book: :doc:`Chapter 6 <unbiased-iv>`.

        Examples
        --------
        >>> ReducedForm(pi=2.0, sigma_12=0.5).simulate(1000, rng=1).reps
        1000
        """
        k, root = self.k, np.kron(np.eye(2), self.z_root)
        reps = checked_reps(reps, numbers_each=2 * k + 4)
        mean = root @ np.kron([self.beta, 1], np.ravel(self.pi))
        factor = root @ np.linalg.cholesky(self.sigma)
        along = np.empty((2 * k, reps))

        def fill(rows: slice, stream: np.random.Generator) -> None:
            along[:, rows] = mean[:, None] + factor @ stream.standard_normal((2 * k, rows.stop - rows.start))

        run_in_blocks(fill, reps, 2**15, rng, workers)
        # With homoskedastic errors, each orthonormal instrument has the errors' own 2 by 2 covariance.
        whitened = factor @ factor.T
        errors = np.einsum("aibi->ab", whitened.reshape(2, k, 2, k)) / k
        units = np.sqrt(np.outer(np.diag(whitened), np.diag(whitened)))
        homoskedastic = np.abs((whitened - np.kron(errors, np.eye(k))) / units).max() < 1e-9
        return Moments(
            along.reshape(2, k, reps).T,
            np.broadcast_to(errors * (KNOWN_COVARIANCE_N - k), (reps, 2, 2)),
            np.broadcast_to(self.z_root, (reps, k, k)),
            KNOWN_COVARIANCE_N,
            instruments=numbered("z", k),
            general_cov=None if homoskedastic else self.sigma,
        )
