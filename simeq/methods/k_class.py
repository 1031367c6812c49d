"""The k-class estimators: OLS, 2SLS, LIML and Fuller's.

As in Chapter 7, Y = (y, X), P projects on the instruments, M = I - P, E = Y'PY and Ω̂ = Y'MY/(n - c - k).
"""

from dataclasses import replace

import numpy as np

from simeq.core.identification import require_identified
from simeq.core.moments import (
    Moments,
    inner_products,
    quadratic_form,
    require_homoskedastic,
    require_moments,
    residual_mixture,
    squeezed,
)
from simeq.core.results import Estimate
from simeq.methods.variance_ratio import least_root
from simeq.types import Array, Values


def k_class(m: Moments, kappa: Values) -> Array:
    """The k-class estimate as Chapter 7 writes it, with a last axis for the regressors.

    κ is 0 for OLS, 1 for 2SLS, 1 + λ₁/(n - c - k) for LIML, and 1 + (λ₁ - 1)/(n - c - k) for Fuller.
    """
    # Y'(I - κM)Y, in which y comes first
    products = m.total - np.asarray(kappa)[..., None, None] * m.residual
    # b = {X'(I - κM)X}⁻¹X'(I - κM)y
    return np.linalg.solve(products[..., 1:, 1:], products[..., 1:, :1])[..., 0]


def k_class_from_products(m: Moments, products: Array, method: str) -> Estimate:
    """The fast form of :func:`k_class`, with classical standard errors, from `products` = Y'(I - κM)Y.

    Its callers never form κ, which rounds to 1 when n is huge, as it is for a known covariance.
    """
    total, correlation = m.total, None
    rss: Array
    if m.m == 1:  # division is much faster than inverting a million 1 by 1 matrices
        # b = x'(I - κM)y / x'(I - κM)x
        diagonal = 1 / products[..., 1, 1]
        b = products[..., 1, 0] * diagonal
        # RSS = b²x'x - 2bx'y + y'y
        rss = (b * total[..., 1, 1] - 2 * total[..., 1, 0]) * b + total[..., 0, 0]
        b, diagonal, rss = b[..., None], diagonal[..., None], rss[..., None]
    else:
        # b = {X'(I - κM)X}⁻¹X'(I - κM)y
        inverse = np.linalg.inv(products[..., 1:, 1:])
        b = np.einsum("...ij,...j->...i", inverse, products[..., 1:, 0])
        # RSS = b̃'Y'Yb̃, with b̃ = (1, -b)
        rss = quadratic_form(total, residual_mixture(b))[..., None]
        diagonal = np.einsum("...ii->...i", inverse)
        correlation = inverse / np.sqrt(diagonal[..., :, None] * diagonal[..., None, :])
    # var(b) = RSS/(n - c - m) · {X'(I - κM)X}⁻¹. Rounding can leave the RSS of a perfect fit below zero.
    se = np.sqrt(np.maximum(rss, 0) * diagonal / (m.n - m.c - m.m))
    return Estimate(
        squeezed(b, 1),
        squeezed(se, 1),
        method,
        m.endogenous,
        m.n,
        m.reps,
        notes=m.notes,
        correlation=correlation,
        model=m.model,
    )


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
    return _with_covariance(k_class_from_products(m, m.total, "OLS"), m, m.total, instrumented=False)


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
    fit = k_class_from_products(m, m.explained, "2SLS")
    if m.general_cov is None:
        return _with_covariance(fit, m, m.explained, instrumented=True)
    # The delta method: b = G'θ̂ with the gradient G = Z'X(X'PX)⁻¹, so var(b) = G' var(θ̂ - Π̂b) G
    zx, xpx = inner_products(m.z_root, m.along[..., 1:]), m.explained[..., 1:, 1:]
    gradient = zx / xpx if m.m == 1 else zx @ np.linalg.inv(xpx)
    cov = residual_coefficient_cov(m, fit)
    return _with_variance(fit, m, np.einsum("...ia,...ij,...jb->...ab", gradient, cov, gradient))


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
    return _with_covariance(k_class_from_products(m, products, "LIML"), m, products, instrumented=True)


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
    return _with_covariance(k_class_from_products(m, products, "Fuller"), m, products, instrumented=True)


def b_tilde_of(m: Moments, fit: Estimate) -> Array:
    """The vector b̃ = (1, -b) for each draw, which turns [y, X] into the residuals of this fit."""
    return residual_mixture(np.reshape(fit.estimate, (*m.along.shape[:-2], m.m)))


def residual_coefficient_cov(m: Moments, fit: Estimate) -> Array:
    """The k by k covariance of the coefficients of y - Xb on the instruments, with b taken as fixed."""
    b_tilde, cov = b_tilde_of(m, fit), m.coefficient_cov
    blocks = cov.reshape(*cov.shape[:-2], 1 + m.m, m.k, 1 + m.m, m.k)
    return np.einsum("...ab,...aibj->...ij", b_tilde[..., :, None] * b_tilde[..., None, :], blocks)


def _with_covariance(fit: Estimate, m: Moments, products: Array, *, instrumented: bool) -> Estimate:
    """The same estimate, with a sandwich in place of its classical variance if `m` asks for one."""
    if m.sandwich is None:
        require_homoskedastic(m, fit.method, instead="tsls")
        return fit
    # The scores use X for OLS and PX for 2SLS. LIML and Fuller take those of 2SLS, their limit.
    regressors = (m.sandwich.fitted if instrumented else m.sandwich.net)[..., 1:]
    bread = np.linalg.inv(products[..., 1:, 1:])
    meat = m.sandwich.meat(regressors, (m.sandwich.net @ b_tilde_of(m, fit)[..., None])[..., 0])
    return _with_variance(fit, m, bread @ meat @ bread)


def _with_variance(fit: Estimate, m: Moments, variance: Array) -> Estimate:
    se = np.sqrt(np.diagonal(variance, axis1=-2, axis2=-1))
    correlation = variance / (se[..., :, None] * se[..., None, :]) if m.m > 1 else None
    return replace(fit, se=squeezed(se, 1), correlation=correlation, cov=m.cov)
