"""The normal limit of inconsistent OLS with several regressors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from simeq.core import checks
from simeq.core.checks import InadmissibleError
from simeq.types import Array


@dataclass(frozen=True, eq=False)
class MatrixLimit:
    """The limit of √n (b - β - inconsistency) is normal, with mean zero and this variance.

    Notes
    -----
    In the book: Chapter 3, :prf:ref:`thm-matrix`.
    """

    inconsistency: Array
    """γ = σε² Σ⁻¹ξ."""
    variance: Array
    """The asymptotic variance. Divide it by n to approximate that of b."""
    r_squared: float
    """ξ'γ, the population R² of ε on the regressors."""


def ols_matrix_limit(
    second_moments: ArrayLike,
    xi: ArrayLike,
    given: str = "none",
    *,
    sigma_e: float = 1.0,
    skewness: float = 0.0,
    kurtosis: float = 3.0,
    mean: ArrayLike | None = None,
    fourth_moments: ArrayLike | None = None,
) -> MatrixLimit:
    r"""The asymptotic distribution of inconsistent OLS with p regressors.

    The regressors are x = x* + ξε, with x* independent of ε. With normal variables and nothing fixed,

    .. math::

        \sqrt{n}\,(\hat\beta_{\mathrm{OLS}} - \beta - \gamma) \xrightarrow{d}
        \mathcal{N}\left(0,\ (1 - R^2)\,\sigma_\varepsilon^2\Sigma^{-1}\right),

    where :math:`\gamma = \sigma_\varepsilon^2\Sigma^{-1}\xi` and :math:`R^2 = \xi'\gamma`.

    Parameters
    ----------
    second_moments
        Σ = E[xx'], p by p. An intercept is a regressor like any other.
    xi
        ξ, which is zero for each exogenous regressor.
    given
        "none" for Framework U, or "xstar" for Framework C, in which x* is fixed.
    sigma_e
        The standard deviation of ε.
    skewness
        Its third standardised moment, which matters only if `mean` is not zero.
    kurtosis
        Its fourth standardised moment.
    mean
        E[x], zero unless given.
    fourth_moments
        The p by p by p by p array of the fourth moments of x*, which matters only in Framework U. Unless it
        is given, x* is taken to be normal.

    Returns
    -------
    MatrixLimit
        The inconsistency, the asymptotic variance and R².

    Raises
    ------
    InadmissibleError
        If no distribution has these moments.

    Notes
    -----
    Kiviet and Niemczyk (2009), equations (17) and (24) to (30). The skewness term has the sign of their
    (29), and the unconditional variance allows for fourth moments that are not normal.
    In the book: Chapter 3, :prf:ref:`thm-matrix`.

    Examples
    --------
    >>> limit = ols_matrix_limit([[1.0, 0.0], [0.0, 1.0]], xi=[0.6, 0.0])
    >>> limit.variance.round(6).tolist()
    [[0.64, 0.0], [0.0, 0.64]]
    """
    checks.one_of("given", given, ("none", "xstar"))
    sigma_e = checks.positive_number("sigma_e", sigma_e)
    least_kurtosis = 1 + checks.finite_number("skewness", skewness) ** 2
    if checks.finite_number("kurtosis", kurtosis) < least_kurtosis:
        raise InadmissibleError(f"kurtosis must be at least 1 + skewness² = {least_kurtosis:g}.")
    p = np.size(xi)
    xi = checks.finite_array("xi", xi, (p,))
    sigma = checks.positive_definite("second_moments", second_moments, p)
    mean = np.zeros(p) if mean is None else checks.finite_array("mean", mean, (p,))
    star = sigma - sigma_e**2 * np.outer(xi, xi)  # E[x* x*']
    _check_admissible(sigma, star, mean)

    inverse = np.linalg.inv(sigma)
    gamma = sigma_e**2 * inverse @ xi
    r_squared = float(xi @ gamma)
    # The score x(ε - x'γ) is  B x* ε + a ε² - x* x*'γ.
    b, a = (1 - r_squared) * np.eye(p) - np.outer(xi, gamma), (1 - r_squared) * xi
    cross = sigma_e**3 * skewness * np.outer(b @ mean, a)
    score = sigma_e**2 * b @ star @ b.T + cross + cross.T + sigma_e**4 * (kurtosis - 1) * np.outer(a, a)
    if given == "none":
        star_gamma = star @ gamma
        if fourth_moments is None:  # Isserlis' theorem, for a normal vector with a mean
            square = (gamma @ star_gamma) * star + 2 * np.outer(star_gamma, star_gamma)
            square -= 2 * (mean @ gamma) ** 2 * np.outer(mean, mean)
        else:
            square = checks.finite_array("fourth_moments", fourth_moments, (p,) * 4) @ gamma @ gamma
        score += square - np.outer(star_gamma, star_gamma)
    return MatrixLimit(gamma, inverse @ score @ inverse, r_squared)


def _check_admissible(sigma: Array, star: Array, mean: Array) -> None:
    """The matrix form of the admissible disc, judged in units in which the diagonal of Σ is one."""
    units = np.sqrt(np.outer(np.diag(sigma), np.diag(sigma)))
    if np.linalg.eigvalsh(star / units)[0] < 1e-13:
        raise InadmissibleError("xi is too large: sigma_e² xi' second_moments⁻¹ xi must lie in [0, 1).")
    if np.linalg.eigvalsh((star - np.outer(mean, mean)) / units)[0] < -1e-10:
        raise InadmissibleError("mean is too large for second_moments: x* would have a negative variance.")
