"""Kleibergen's K test: the part of the Anderson-Rubin statistic that lies along the first stage."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from simeq.core import checks
from simeq.core.forms import form_of
from simeq.core.hypotheses import b_tilde_at, beside_grid, other_combinations
from simeq.core.identification import (
    first_draw,
    has_collinear_residuals,
    require_identified,
    require_imperfect_fit,
)
from simeq.core.moments import Moments, require_moments, require_one_regressor, squeezed
from simeq.core.reliability import warnings_for
from simeq.core.results import ConfidenceSet, TestResult
from simeq.methods import robust
from simeq.methods.anderson_rubin import ratio_a_from_products
from simeq.methods.level_sets import ratio_at_least, ratio_at_most
from simeq.methods.variance_ratio import least_root, root_ceiling, roots_of_quadratic
from simeq.types import Array


def k_statistic(m: Moments, b_tilde: Array) -> Array:
    """K(β₀) as Chapter 7 builds it, at one hypothesis b̃ = (1, -β₀): orthogonalise, and then project."""
    # Y @ to_x stands for X: it gives D̂ the same span, and keeps its digits at a far β₀.
    to_x = other_combinations(b_tilde, np.diag(first_draw(m.total))).T
    # ê = Q'(y - Xβ₀)
    e_hat = m.along @ b_tilde
    # σ̂² = b̃'Ω̂b̃, and σ̂_εv = (y - Xβ₀)'MX/(n - c - k)
    omega_b = m.error_cov @ b_tilde
    sigma2, sigma_ev = omega_b @ b_tilde, omega_b @ to_x
    # D̂ = Q'X - ê σ̂_εv/σ̂²
    D_hat = m.along @ to_x - e_hat[..., :, None] * (sigma_ev / sigma2[..., None])[..., None, :]
    # K = ê'D̂(D̂'D̂)⁻¹D̂'ê/σ̂², from the coordinates of ê in an orthonormal basis for D̂
    projection = np.einsum("...ij,...i->...j", np.linalg.qr(D_hat).Q, e_hat)
    return np.vecdot(projection, projection) / sigma2


def k_from_products(m: Moments, b_tilde: Array) -> Array:
    """The fast form of :func:`k_statistic` for one regressor, on a whole grid, from E and Ω̂ alone."""
    b = -b_tilde[..., 1]
    (E_yy, E_xy, E_xx), (omega_yy, omega_xy, omega_xx) = (
        [beside_grid(matrix[..., i, j], b_tilde) for i, j in ((0, 0), (0, 1), (1, 1))]
        for matrix in (m.explained, m.error_cov)
    )
    # σ̂²D̂ = Q'(a_y y + a_x x), and σ̂² = a_x + b a_y
    a_y, a_x = omega_xx * b - omega_xy, omega_yy - omega_xy * b
    # Its inner products with Q'y and Q'x
    Dy, Dx = E_yy * a_y + E_xy * a_x, E_xy * a_y + E_xx * a_x
    # K = (D̂'ê)² / (D̂'D̂ σ̂²), in which the scale of D̂ cancels
    return (Dy - b * Dx) ** 2 / ((a_y * Dy + a_x * Dx) * (a_x + b * a_y))


def k_test(m: Moments, beta0: ArrayLike = 0.0, method: str = "wald") -> TestResult:
    r"""Kleibergen's K test of β = β₀, with one degree of freedom for each regressor.

    It projects :math:`\hat e = Q'(y - X\beta_0)` on the first stage, once that has been orthogonalised to the
    structural error.

    .. math::

        K = \frac{\hat e'\hat D(\hat D'\hat D)^{-1}\hat D'\hat e}{\hat\sigma^2}, \qquad
        \hat D = Q'X - \hat e\,\frac{\hat\sigma_{\varepsilon v}}{\hat\sigma^2}

    Its limiting null distribution is :math:`\chi^2_m` however weak the instruments are, if :math:`k` is small
    beside :math:`n`. In a just-identified equation it is :math:`A`.

    Parameters
    ----------
    m
        The cross-products of a data set, or of many draws.
    beta0
        The hypothesis, with one value for each regressor. A list of them adds a last axis to the result.
    method
        "wald" or "score": the form of a robust covariance, as in :func:`ar_test`. A classical or known
        covariance has only one form.

    Returns
    -------
    TestResult
        The statistic, with its p-value from :math:`\chi^2_m`. A note says if the design is one in which the
        form rejects too often.

    Raises
    ------
    ValueError
        If the order or rank condition fails, the equation fits perfectly, or a robust covariance is singular.

    Notes
    -----
    Kleibergen (2000), equation (22), times :math:`m`. With a robust covariance, Kleibergen (2005).

    In the book: Chapter 7, :prf:ref:`thm-k`, and Chapter 9, :prf:ref:`thm-robust` and
    :ref:`the score form <sec-score-form>`.

    Examples
    --------
    >>> import simeq
    >>> draws = simeq.LinearSystem(n=10_000, pi=[0, 0, 0], rho_ve=0.9).simulate(100_000, rng=1)
    >>> print(f"{(k_test(draws, beta0=0).pvalue < 0.05).mean():.2f}")
    0.05
    """
    require_moments(m, "k_test")
    b_tilde = b_tilde_at(m, beta0)
    require_identified(m, "The K test")
    require_imperfect_fit(m, "The K test")
    form = form_of(m, method)
    if not m.is_classical:
        statistic = robust.on_grid(robust.ratio_a if m.k == m.m else robust.k_statistic, m, b_tilde, form)
    elif m.k == m.m:  # just-identified: D̂ spans all k directions, so K = A
        statistic = ratio_a_from_products(m, b_tilde)
    elif m.m > 1:
        each = [k_statistic(m, row) for row in np.atleast_2d(b_tilde)]
        statistic = np.stack(each, axis=-1).reshape((*m.along.shape[:-2], *b_tilde.shape[:-1]))
    elif has_collinear_residuals(m):  # the limit of K = (A - λ₁)(λ₂ - A)/(λ₁ + λ₂ - A) as λ₂ grows
        lambda_1 = beside_grid(least_root(m, "The K test"), b_tilde)
        statistic = np.maximum(ratio_a_from_products(m, b_tilde) - lambda_1, 0)
    else:
        statistic = k_from_products(m, b_tilde)
    K = squeezed(np.asarray(statistic), 0)
    return TestResult.of(K, stats.chi2(m.m), "K", m, *warnings_for(form), form=form.name)


def k_set(m: Moments, level: float = 0.95, method: str = "wald") -> ConfidenceSet:
    r"""The values of β that :func:`k_test` does not reject.

    K is zero both at LIML and at the value that AR rejects most strongly. So in an overidentified equation
    the set is the whole line, or the union of :math:`\{A \le a_1\}` and :math:`\{A \ge a_2\}`. With
    :math:`c_1` the :math:`\chi^2_1` critical value, :math:`a_1 < a_2` solve

    .. math::

        (a - \lambda_1)(\lambda_2 - a) = c_1(\lambda_1 + \lambda_2 - a).

    With a robust covariance its ends are the roots of a polynomial of higher degree, and it has a piece
    around every stationary point of AR.

    Parameters
    ----------
    m
        The cross-products of a data set or of many draws, with one endogenous regressor.
    level
        The confidence level.
    method
        "wald" or "score", as in :func:`k_test`.

    Returns
    -------
    ConfidenceSet
        A set that is never empty. With the classical covariance it has up to three pieces.

    Raises
    ------
    ValueError
        If the equation is not identified or fits perfectly, or a robust covariance is singular.

    Notes
    -----
    Kleibergen (2000). For its shape, Mikusheva (2010).

    In the book: Chapter 8, :prf:ref:`prop-k-set`.

    Examples
    --------
    >>> import simeq
    >>> data = simeq.LinearSystem(n=200, pi=[0.5, 0.5], rho_ve=0.5).sample(rng=1)
    >>> len(k_set(simeq.moments("y ~ [x ~ z1 + z2]", data)).intervals)
    2
    """
    require_one_regressor(m, "k_set")
    c_1 = stats.chi2.isf(1 - checks.confidence_level(level), 1)
    lambda_1, lambda_2 = roots_of_quadratic(m, "The K set")
    form = form_of(m, method)
    if not m.is_classical:
        found = robust.at_most(robust.k_statistic, robust.k_quadratic, form, c_1)
        return ConfidenceSet.of(found, "K", level, m, *warnings_for(form), form=form.name)
    if m.k == 1:
        return ConfidenceSet.of(ratio_at_most(m, c_1), "K", level, m)
    # The maximum of K is (√λ₂ - √λ₁)². If that is at most c₁, the set is the whole line.
    spread, crosses = lambda_2 - lambda_1, (np.sqrt(lambda_2) - np.sqrt(lambda_1)) ** 2 > c_1
    # a₁ = λ₁ + low_gap and a₂ = λ₂ - high_gap solve (a - λ₁)(λ₂ - a) = c₁(λ₁ + λ₂ - a)
    root = np.sqrt(np.maximum((spread - c_1) ** 2 - 4 * c_1 * lambda_1, 0))
    low_gap = 2 * c_1 * lambda_2 / (spread + c_1 + root)
    high_gap = 2 * c_1 * lambda_1 / np.where(crosses, spread - c_1 + root, 1)
    # The set is the union of {A ≤ a₁} and {A ≥ a₂}.
    near_liml = ratio_at_most(m, np.where(crosses, lambda_1 + low_gap, 2 * lambda_2))
    has_peak = crosses & (lambda_2 < root_ceiling(m))  # with collinear residuals A has a pole instead
    near_peak = [
        (np.where(has_peak, low, np.inf), np.where(has_peak, high, -np.inf))
        for low, high in ratio_at_least(m, lambda_2, high_gap, spread)
    ]
    pieces = np.array(near_liml + near_peak)
    in_order = np.take_along_axis(pieces, np.argsort(pieces[:, :1], axis=0), axis=0)
    return ConfidenceSet.of(list(in_order[:3]), "K", level, m)
