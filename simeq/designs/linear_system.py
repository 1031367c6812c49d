"""The normal design with k instruments and m endogenous regressors."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from simeq.core import checks
from simeq.core.checks import InadmissibleError, generator
from simeq.core.moments import Moments, numbered
from simeq.designs.blocks import checked_reps, run_in_blocks
from simeq.types import Array, Seed

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class LinearSystem:
    r"""The design with k standard normal instruments, m endogenous regressors and normal errors.

    .. math:: y = X\beta + \varepsilon, \qquad X = Z\Pi + V.

    Parameters
    ----------
    n
        The number of observations.
    pi
        The first stage Π, as k numbers or as a k by m matrix.
    rho_ve
        The correlation of ε with each first-stage error, as one number or m. All errors have variance 1, and
        the first-stage errors are correlated only through ε.
    beta
        The true coefficients, as one number or m.
    covariance
        In place of `rho_ve`, the whole covariance matrix of (ε, V).
    local
        Whether the first stage is `pi` / √n, so that its strength does not grow with n.
    intercept
        Whether the fitted equation has an intercept. Its true value is zero.

    Raises
    ------
    ValueError
        If the shapes disagree, or the covariance is not positive definite.

    Notes
    -----
    Kleibergen (2000), equations (1) and (29). In the book: :doc:`Chapter 7 <pivotal-statistics>`.

    Examples
    --------
    >>> design = LinearSystem(n=100, pi=[0.1, 0, 0, 0, 0], rho_ve=0.99)
    >>> design.k, design.m, round(design.concentration, 6)
    (5, 1, 1.0)
    """

    n: int
    pi: ArrayLike
    rho_ve: ArrayLike = 0.0
    beta: ArrayLike = 0.0
    _: KW_ONLY
    covariance: ArrayLike | None = None
    local: bool = False
    intercept: bool = False

    def __post_init__(self) -> None:
        if np.ndim(self.pi) > 2 or np.size(self.pi) == 0:
            raise InadmissibleError("pi must hold k numbers, or a k by m matrix.")
        checks.finite_array("pi", np.reshape(self.pi, (self.k, self.m)), (self.k, self.m))
        least = self.k + self.m + 1 + self.intercept
        object.__setattr__(self, "n", checks.whole_number("n", self.n, least=least))
        _ = self._to_outcomes, self.error_cov  # which check the other parameters

    @property
    def k(self) -> int:
        """The number of instruments."""
        return len(np.atleast_1d(self.pi))

    @property
    def m(self) -> int:
        """The number of endogenous regressors."""
        return int(np.size(self.pi)) // self.k

    @property
    def first_stage(self) -> Array:
        """Π as a k by m matrix, divided by √n if it is local."""
        return np.reshape(self.pi, (self.k, self.m)) / (np.sqrt(self.n) if self.local else 1.0)

    @cached_property
    def error_cov(self) -> Array:
        """The covariance matrix of (ε, V)."""
        loadings = np.array(
            [1, *(checks.correlation("rho_ve", r) for r in self._each("rho_ve", self.rho_ve))]
        )
        if self.covariance is None:
            return np.outer(loadings, loadings) + np.diag(1 - loadings**2)
        if loadings[1:].any():
            raise InadmissibleError("Give rho_ve or covariance, not both.")
        return checks.positive_definite("covariance", self.covariance, 1 + self.m)

    @property
    def concentration(self) -> float:
        """The concentration parameter, nΠ'Π over the variance of V.

        With several regressors it is that of their worst-identified linear combination.
        """
        whitened = np.linalg.solve(np.linalg.cholesky(self.error_cov[1:, 1:]), self.first_stage.T)
        return max(0.0, float(self.n * np.linalg.eigvalsh(whitened @ whitened.T)[0]))

    def sample(self, rng: Seed = None) -> pd.DataFrame:
        """Draw one data set.

        Parameters
        ----------
        rng
            A seed or a NumPy Generator.

        Returns
        -------
        pandas.DataFrame
            n rows, with columns y, then x or x1, x2, ..., then z or z1, z2, ...

        Notes
        -----
        In the book: :doc:`Chapter 7 <pivotal-statistics>`.

        Examples
        --------
        >>> list(LinearSystem(n=100, pi=[0.3, 0.1]).sample(rng=1))
        ['y', 'x', 'z1', 'z2']
        """
        import pandas as pd

        stream = generator(rng)
        errors = stream.standard_normal((self.n, 1 + self.m)) @ self._error_factor.T
        z = stream.standard_normal((self.k, self.n)).T  # so that more instruments leave the first ones alone
        names = ["y", *numbered("x", self.m), *numbered("z", self.k)]
        return pd.DataFrame(np.hstack([z @ self._reduced_form + errors, z]), columns=names)

    def simulate(
        self, reps: int, given: str = "z", rng: Seed = None, *, workers: int | None = None
    ) -> Moments:
        """Draw the cross-products of many samples, at a cost that does not depend on n.

        Parameters
        ----------
        reps
            The number of replications.
        given
            "z" for fixed, stylised instruments with Z'Z = nI, or "none" to redraw them.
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
        In the book: :ref:`Chapter 1, Monte Carlo studies <sec-monte-carlo>`.

        Examples
        --------
        >>> LinearSystem(n=100, pi=[0.3, 0.1]).simulate(1000, rng=1).zx.shape
        (1000, 2)
        """
        redrawn = checks.one_of("given", given, ("none", "z")) == "none"
        k, size, d = self.k, 1 + self.m, self.n - self.intercept
        reps = checked_reps(reps, numbers_each=(k + size) * size + redrawn * k * k)
        along, residual = np.empty((reps, k, size)), np.empty((reps, size, size))
        z_root = (
            np.empty((reps, k, k)) if redrawn else np.broadcast_to(np.sqrt(self.n) * np.eye(k), (reps, k, k))
        )

        def fill(rows: slice, stream: np.random.Generator) -> None:
            count = rows.stop - rows.start
            if redrawn:
                z_root[rows] = bartlett_root(stream, count, k, d)
            mean = np.tensordot(z_root[rows] if redrawn else z_root[0], self._reduced_form, axes=1)
            noise = stream.standard_normal((count * k, size)) @ self._error_factor.T  # one product, not many
            along[rows] = mean + noise.reshape(count, k, size)
            root = np.tensordot(bartlett_root(stream, count, size, d - k), self._error_factor.T, axes=1)
            residual[rows] = root.mT @ root

        run_in_blocks(fill, reps, max(1, 2**15 // (k + size)), rng, workers)
        return Moments(
            along, residual, z_root, self.n, int(self.intercept), "y", numbered("x", self.m), numbered("z", k)
        )

    @cached_property
    def _to_outcomes(self) -> Array:
        """The matrix that turns (ε, X) into (y, X)."""
        matrix = np.eye(1 + self.m)
        matrix[0, 1:] = self._each("beta", self.beta)
        return matrix

    @cached_property
    def _reduced_form(self) -> Array:
        return self.first_stage @ self._to_outcomes[:, 1:].T

    @cached_property
    def _error_factor(self) -> Array:
        return self._to_outcomes @ np.linalg.cholesky(self.error_cov)

    def _each(self, name: str, value: ArrayLike) -> Array:
        return checks.finite_array(
            name, np.repeat(value, self.m) if np.ndim(value) == 0 else value, (self.m,)
        )


def bartlett_root(rng: np.random.Generator, reps: int, size: int, d: int) -> Array:
    """Upper triangles R, with R'R distributed as the cross-products of `size` normal vectors of length d."""
    root, diagonal = np.zeros((reps, size, size)), np.arange(size)
    rows, columns = np.triu_indices(size, 1)
    root[:, rows, columns] = rng.standard_normal((reps, len(rows)))
    root[:, diagonal, diagonal] = np.sqrt(rng.chisquare(d - diagonal, (reps, size)))
    return root
