"""The k-class estimators: OLS, 2SLS, LIML and Fuller's.

As in Chapter 7, Y = (y, X), P projects on the instruments, M = I - P, E = Y'PY and Ω̂ = Y'MY/(n - c - k).
Nothing here inverts Ω̂, which is singular when an identity such as experience = age - schooling - 6 links the
variables to the instruments.
"""

from __future__ import annotations

import numpy as np

from simeq.core.moments import (
    Moments,
    require_homoskedastic,
    require_identified,
    require_imperfect_fit,
    require_moments,
    residual_mixture,
)
from simeq.core.results import Estimate
from simeq.numerics.stacks import SINGULAR, combined_cov, inverse, whitening
from simeq.types import Array


def k_class(m: Moments, products: Array, method: str) -> Estimate:
    """The k-class estimate of Chapter 7, with classical standard errors, from `products` = Y'(I - κM)Y.

    Its callers never form κ itself, which rounds to 1 when n is huge.
    """
    # b = {X'(I - κM)X}⁻¹X'(I - κM)y
    bread = inverse(products[..., 1:, 1:])
    b = np.einsum("...ij,...j->...i", bread, products[..., 1:, 0])
    # RSS = y'y - 2b'X'y + b'X'Xb. Rounding can leave that of a perfect fit below zero.
    Xy, XX = m.total[..., 1:, 0], m.total[..., 1:, 1:]
    rss = np.maximum(
        m.total[..., 0, 0] + np.einsum("...i,...i", b, np.einsum("...ij,...j", XX, b) - 2 * Xy), 0
    )
    # var(b) = RSS/(n - c - m) · {X'(I - κM)X}⁻¹
    return Estimate.of(b, bread * (rss / (m.n - m.c - m.m))[..., None, None], method, m)


def ols(m: Moments) -> Estimate:
    r"""Ordinary least squares, the k-class estimator with κ = 0.

    It ignores the instruments, and is inconsistent if the regressors are endogenous.

    .. math::

        \hat\beta_{\mathrm{OLS}} = (X'X)^{-1}X'y

    Its classical variance is :math:`(X'X)^{-1}` times :math:`\mathrm{RSS}/(n - c - m)`. If ``m`` has a robust
    covariance, so does the result.

    Parameters
    ----------
    m
        The cross-products of a data set, or of many draws.

    Returns
    -------
    Estimate
        The coefficients of the endogenous regressors, with their standard errors.

    Raises
    ------
    ValueError
        If ``m`` has a known heteroskedastic covariance, which does not give the variance of OLS.

    Notes
    -----
    Kiviet (2012), equation (3.2).

    In the book: Chapter 1, :prf:ref:`prop-plims`.

    Examples
    --------
    >>> import pandas as pd, simeq
    >>> data = pd.DataFrame({"y": [1.0, 3, 2, 6], "x": [0, 1, 2, 3], "z": [0, 0, 1, 1]})
    >>> round(simeq.ols(simeq.moments("y ~ [x ~ z]", data)).estimate, 6)
    1.4
    """
    require_moments(m, "ols")
    # κ = 0, so Y'(I - κM)Y = Y'Y
    return _with_covariance(m, m.total, "OLS", instrumented=False)


def tsls(m: Moments) -> Estimate:
    r"""Two-stage least squares, the k-class estimator with κ = 1.

    It regresses :math:`y` on the fitted values :math:`PX` from the instruments. With one instrument it is
    simple IV, :math:`z'y/z'x`.

    .. math::

        \hat\beta_{\mathrm{2SLS}} = (X'PX)^{-1}X'Py

    Its classical variance is :math:`(X'PX)^{-1}` times :math:`\|y - X\hat\beta\|^2/(n - c - m)`. If ``m`` has
    a robust covariance, so does the result.

    Parameters
    ----------
    m
        The cross-products of a data set, or of many draws.

    Returns
    -------
    Estimate
        The coefficients of the endogenous regressors, with their standard errors.

    Raises
    ------
    ValueError
        If the order or rank condition fails.

    Notes
    -----
    Basmann (1957). Kiviet and Niemczyk (2010), equations (20) and (24), but with the divisor
    :math:`n - c - m`.

    In the book: :ref:`Chapter 1, 2SLS and its variance <sec-iv-variance>`.

    Examples
    --------
    >>> import pandas as pd, simeq
    >>> data = pd.DataFrame({"y": [1.0, 3, 2, 6], "x": [0, 1, 2, 3], "z": [0, 0, 1, 1]})
    >>> round(simeq.tsls(simeq.moments("y ~ [x ~ z]", data)).estimate, 6)
    1.0
    """
    require_moments(m, "tsls")
    require_identified(m, "2SLS")
    # κ = 1, so Y'(I - κM)Y = E
    if m.general_cov is None:
        return _with_covariance(m, m.explained, "2SLS")
    # With a known covariance, var(b) = G' var(ê) G, where ê = Q'(y - Xb) and G = d(d'd)⁻¹
    b_tilde = b_tilde_of(m, k_class(m, m.explained, "2SLS"))
    G = m.along[..., 1:] @ inverse(m.explained[..., 1:, 1:])
    return Estimate.of(-b_tilde[..., 1:], G.mT @ combined_cov(m.along_cov, b_tilde, b_tilde) @ G, "2SLS", m)


def liml(m: Moments) -> Estimate:
    r"""Limited-information maximum likelihood, which minimises the Anderson-Rubin statistic.

    It is a k-class estimator, in which :math:`\lambda_1` is the smallest root of
    :math:`\det(E - \lambda\hat\Omega) = 0`.

    .. math::

        \hat\beta = \{X'(I - \kappa M)X\}^{-1} X'(I - \kappa M)y, \qquad
        \kappa = 1 + \frac{\lambda_1}{n - c - k}

    It has no moments. In a just-identified equation it is 2SLS.

    Parameters
    ----------
    m
        The cross-products of a data set, or of many draws.

    Returns
    -------
    Estimate
        The coefficients of the endogenous regressors, with their standard errors.

    Raises
    ------
    ValueError
        If the order or rank condition fails, the equation fits perfectly, or ``m`` has a known
        heteroskedastic covariance.

    Notes
    -----
    Anderson and Rubin (1949). Kleibergen (2000), equation (25).

    In the book: Chapter 7, :prf:ref:`thm-liml`.

    Examples
    --------
    >>> import numpy as np, simeq
    >>> draws = simeq.LinearSystem(n=100, pi=[0.5] + [0] * 19, rho_ve=0.9).simulate(100_000, rng=1)
    >>> [f"{abs(np.median(estimator(draws).estimate)):.1f}" for estimator in (simeq.tsls, liml)]
    ['0.4', '0.0']
    """
    require_moments(m, "liml")
    lambda_1 = least_root(m, "LIML")
    # κ = 1 + λ₁/(n - c - k), so Y'(I - κM)Y = E - λ₁Ω̂
    products = m.explained - lambda_1[..., None, None] * m.error_cov
    return _with_covariance(m, products, "LIML")


def fuller(m: Moments) -> Estimate:
    r"""Fuller's modification of LIML, with the constant 1.

    A slightly smaller κ than that of :func:`liml` gives it a mean and a variance.

    .. math::

        \hat\beta = \{X'(I - \kappa M)X\}^{-1} X'(I - \kappa M)y, \qquad
        \kappa = 1 + \frac{\lambda_1 - 1}{n - c - k}

    With one instrument it is :math:`(\hat\theta\hat\pi + \sigma_{12})/(\hat\pi^2 + \sigma_2^2)`, where
    :math:`\hat\theta` and :math:`\hat\pi` are the coefficients of :math:`y` and :math:`x` on the instrument.

    Parameters
    ----------
    m
        The cross-products of a data set, or of many draws.

    Returns
    -------
    Estimate
        The coefficients of the endogenous regressors, with their standard errors.

    Raises
    ------
    ValueError
        If the order or rank condition fails, the equation fits perfectly, or ``m`` has a known
        heteroskedastic covariance.

    Notes
    -----
    Fuller (1977). For one instrument, Andrews and Armstrong (2015), section 4.

    In the book: Chapter 7, after :prf:ref:`thm-liml`.

    Examples
    --------
    >>> import simeq
    >>> draws = simeq.ReducedForm(pi=2.0, sigma_12=0.9).simulate(1_000_000, rng=1)
    >>> print(f"{fuller(draws).estimate.mean():.2f}")
    0.24
    """
    require_moments(m, "fuller")
    lambda_1 = least_root(m, "Fuller's estimator")
    # κ = 1 + (λ₁ - 1)/(n - c - k), so Y'(I - κM)Y = E - (λ₁ - 1)Ω̂
    products = m.explained - (lambda_1[..., None, None] - 1) * m.error_cov
    return _with_covariance(m, products, "Fuller")


def roots(m: Moments, method: str) -> tuple[Array, Array]:
    """λ₁ and λ₂, the least and greatest values of A for one regressor. λ₂ is capped at the ceiling below."""
    require_identified(m, method)
    require_imperfect_fit(m, method)
    E, omega = m.explained, m.error_cov
    # det(E - λΩ̂) = aλ² - bλ + c
    a, c = _determinant(omega), np.maximum(_determinant(E), 0)
    b = (
        E[..., 0, 0] * omega[..., 1, 1]
        + E[..., 1, 1] * omega[..., 0, 0]
        - 2 * E[..., 0, 1] * omega[..., 0, 1]
    )
    # aλ₂ = {b + √(b² - 4ac)}/2
    a_lambda_2 = (b + np.sqrt(np.maximum(b**2 - 4 * a * c, 0))) / 2
    with np.errstate(divide="ignore"):
        lambda_2 = np.minimum(a_lambda_2 / np.maximum(a, 0), root_ceiling(m))
    # λ₁ = c/(aλ₂), which keeps the digits of a small root. It is zero in a just-identified equation.
    return np.asarray(c / a_lambda_2 * (m.k > 1)), np.asarray(lambda_2)


def least_root(m: Moments, method: str) -> Array:
    """λ₁ for any number of regressors. It is the value of A at LIML. `method` is named in any error."""
    if m.m == 1:
        return roots(m, method)[0]
    require_identified(m, method)
    require_imperfect_fit(m, method)
    return least_root_among(m, np.eye(1 + m.m))


def least_root_among(m: Moments, combinations: Array) -> Array:
    """The least variance ratio in the span of Y @ combinations."""
    if m.k < combinations.shape[1]:  # some combination then leaves nothing to explain
        return np.zeros(m.along.shape[:-2])
    along = m.along @ combinations @ whitening(combinations.T @ m.total @ combinations)
    # r², the least squared canonical correlation of those variables with the instruments
    r2 = np.minimum(np.linalg.svdvals(along)[..., -1] ** 2, 1)
    # λ₁ = (n - c - k) r²/(1 - r²)
    with np.errstate(divide="ignore"):
        return np.asarray((m.n - m.c - m.k) * r2 / (1 - r2))


def root_ceiling(m: Moments) -> float:
    """The root that stands for infinity: beyond it, the residual variance is only rounding error."""
    return (m.n - m.c - m.k) / SINGULAR


def b_tilde_of(m: Moments, fit: Estimate) -> Array:
    """The vector b̃ = (1, -b) for each draw, which turns [y, X] into the residuals of this fit."""
    return residual_mixture(np.reshape(fit.estimate, (*m.along.shape[:-2], m.m)))


def _with_covariance(m: Moments, products: Array, method: str, *, instrumented: bool = True) -> Estimate:
    """The k-class estimate, with a sandwich in place of its classical variance if `m` asks for one."""
    fit = k_class(m, products, method)
    if m.sandwich is None:
        require_homoskedastic(m, method, instead="tsls")
        return fit
    # The scores use X for OLS and PX for 2SLS. LIML and Fuller take those of 2SLS, their limit.
    regressors, b_tilde = (m.sandwich.fitted if instrumented else m.sandwich.net)[..., 1:], b_tilde_of(m, fit)
    meat = m.sandwich.meat(regressors, (m.sandwich.net @ b_tilde[..., None])[..., 0])
    bread = inverse(products[..., 1:, 1:])
    return Estimate.of(-b_tilde[..., 1:], bread @ meat @ bread, method, m)


def _determinant(matrix: Array) -> Array:
    return matrix[..., 0, 0] * matrix[..., 1, 1] - matrix[..., 0, 1] ** 2
