"""Kleibergen's K test: the part of the Anderson-Rubin statistic that lies along the first stage."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, stats

from simeq.core import checks
from simeq.core.moments import (
    Moments,
    b_tilde_at,
    has_collinear_residuals,
    require_identified,
    require_imperfect_fit,
    require_moments,
    require_one_regressor,
)
from simeq.core.results import ConfidenceSet, TestResult
from simeq.methods.anderson_rubin import Form, a_at, a_at_most, form_of, is_one_case, searched
from simeq.methods.k_class import least_root, root_ceiling, roots
from simeq.numerics.intervals import Pieces, where_not_positive
from simeq.numerics.stacks import beside_grid, combined_cov, first_draw, on_grid
from simeq.types import Array


def orthogonalised(m: Moments, b_tilde: Array) -> tuple[Array, Array, Array]:
    """Chapter 7's ē and D̂ at one hypothesis b̃ = (1, -β₀), and the covariance of a row of D̂."""
    # Y @ to_x stands for X: it gives D̂ the same span, and keeps its digits at a far β₀.
    to_x = _other_combinations(b_tilde, np.diag(first_draw(m.total))).T
    # ê = Q'(y - Xβ₀)
    e_hat = m.along @ b_tilde
    # σ̂² = b̃'Ω̂b̃, and σ̂_εv = (y - Xβ₀)'MX/(n - c - k)
    omega_b = m.error_cov @ b_tilde
    sigma2, sigma_ev = (omega_b @ b_tilde)[..., None], omega_b @ to_x
    # D̂ = Q'X - ê σ̂_εv/σ̂²
    slope = (sigma_ev / sigma2)[..., None, :]
    D_hat = m.along @ to_x - e_hat[..., None] * slope
    # ē = ê/σ̂, and the variance Ω̂_xx - σ̂_εv²/σ̂²
    return e_hat / np.sqrt(sigma2), D_hat, to_x.T @ m.error_cov @ to_x - sigma_ev[..., None] * slope


def k_statistic(m: Moments, b_tilde: Array) -> Array:
    """K(β₀) as Chapter 7 builds it, at one hypothesis: orthogonalise, and then project."""
    e_bar, D_hat, _ = orthogonalised(m, b_tilde)
    # K = ē'D̂(D̂'D̂)⁻¹D̂'ē, from the coordinates of ē in an orthonormal basis for D̂
    projection = np.einsum("...ij,...i->...j", np.linalg.qr(D_hat).Q, e_bar)
    return np.vecdot(projection, projection)


def robust_k_statistic(along: Array, cov: Array, b_tilde: Array) -> Array:
    """K(β₀) as Chapter 9 builds it, from the coordinates Q'Y and their covariance."""
    # ê = Q'(y - Xβ₀), with the covariance Σ̂_ee
    e_hat, sigma_ee = (along @ b_tilde)[..., None], combined_cov(cov, b_tilde, b_tilde)
    sigma_inv_e = np.linalg.solve(sigma_ee, e_hat)
    # D̂ = d - Σ̂_de Σ̂_ee⁻¹ê, with a column d = Q'x for each regressor. Y @ x stands for that regressor.
    to_x = _other_combinations(b_tilde, np.diag(first_draw(cov)).reshape(len(b_tilde), -1).sum(axis=1))
    columns = [(along @ x)[..., None] - combined_cov(cov, x, b_tilde) @ sigma_inv_e for x in to_x]
    D_hat = np.concatenate(columns, axis=-1)
    # K = s'(D̂'Σ̂_ee⁻¹D̂)⁻¹s, with the score s = D̂'Σ̂_ee⁻¹ê
    score = D_hat.mT @ sigma_inv_e
    return (score.mT @ np.linalg.solve(D_hat.mT @ np.linalg.solve(sigma_ee, D_hat), score))[..., 0, 0]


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
    if m.k == m.m:  # just-identified: D̂ spans all k directions, so K = A
        K = a_at(form, b_tilde)
    elif not m.is_classical:
        K = on_grid(partial(form.at, robust_k_statistic), b_tilde)
    elif m.m == 1 and has_collinear_residuals(m):
        # The limit of K = (A - λ₁)(λ₂ - A)/(λ₁ + λ₂ - A) as λ₂ grows
        K = np.maximum(a_at(form, b_tilde) - beside_grid(least_root(m, "The K test"), b_tilde), 0)
    elif m.m > 1 or is_one_case(m, b_tilde):
        K = on_grid(partial(k_statistic, m), b_tilde)
    else:
        K = k_from_products(m, b_tilde)
    return TestResult.of(K, stats.chi2(m.m), "K", m, *form.notes, form=form.name)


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
    lambda_1, lambda_2 = roots(m, "The K set")
    form = form_of(m, method)
    if m.k == 1:
        pieces = a_at_most(form, c_1)
    elif m.is_classical:
        pieces = _trough_and_peak(form, lambda_1, lambda_2, c_1)
    else:
        form.require_set()
        if plain := form.as_classical():  # in which K is A - λ₁
            pieces = a_at_most(plain, c_1 + least_root(plain.m, "The K set"))
        else:
            pieces = searched(form, robust_k_statistic, k_matrix, c_1)
    return ConfidenceSet.of(pieces, "K", level, m, *form.notes, form=form.name)


def _trough_and_peak(form: Form, lambda_1: Array, lambda_2: Array, c_1: float) -> Pieces:
    """The classical K set, which is the union of {A ≤ a₁} and {A ≥ a₂}."""
    m = form.m
    # The maximum of K is (√λ₂ - √λ₁)². If that is at most c₁, the set is the whole line.
    spread, crosses = lambda_2 - lambda_1, (np.sqrt(lambda_2) - np.sqrt(lambda_1)) ** 2 > c_1
    # a₁ = λ₁ + low_gap and a₂ = λ₂ - high_gap solve (a - λ₁)(λ₂ - a) = c₁(λ₁ + λ₂ - a)
    root = np.sqrt(np.maximum((spread - c_1) ** 2 - 4 * c_1 * lambda_1, 0))
    low_gap = 2 * c_1 * lambda_2 / (spread + c_1 + root)
    high_gap = 2 * c_1 * lambda_1 / np.where(crosses, spread - c_1 + root, 1)
    near_liml = a_at_most(form, np.where(crosses, lambda_1 + low_gap, 2 * lambda_2))
    # With strong instruments the high gap is tiny, and the usual discriminant would be all rounding error.
    a_2, discriminant = lambda_2 - high_gap, np.linalg.det(m.error_cov) * high_gap * (spread - high_gap)
    has_peak = crosses & (lambda_2 < root_ceiling(m))  # with collinear residuals A has a pole instead
    near_peak = [
        (np.where(has_peak, low, np.inf), np.where(has_peak, high, -np.inf))
        for low, high in where_not_positive(a_2[..., None, None] * m.error_cov - m.explained, discriminant)
    ]
    pieces = np.array(near_liml + near_peak)
    return list(np.take_along_axis(pieces, np.argsort(pieces[:, :1], axis=0), axis=0)[:3])


def k_from_products(m: Moments, b_tilde: Array) -> Array:
    """The fast form of :func:`k_statistic` for one regressor, for draws and grids, from E and Ω̂ alone."""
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


def k_matrix(along: Array, cov: Array, t: float, critical: float) -> Array:
    """A matrix that is quadratic in t, and singular where robust K at b̃ = (1, t) is critical.

    The equation is D̂'Σ̂_ee⁻¹(êê' - critical Σ̂_ee)Σ̂_ee⁻¹D̂ = 0.
    Each Σ̂_ee⁻¹, with those inside D̂, becomes a block row of unknowns. The factors t keep every entry
    quadratic, and only add roots at zero.
    """
    b_tilde, to_x = np.array([1, t]), np.array([-t, 1])
    e, d = (along @ b_tilde)[..., None], (along @ to_x)[..., None]
    sigma_ee, sigma_de = combined_cov(cov, b_tilde, b_tilde), combined_cov(cov, to_x, b_tilde)
    none, zero = np.zeros_like(sigma_ee), np.zeros_like(e)
    return np.block([
        [-t * e, sigma_ee, none, none, none],
        [-t * d, sigma_de, sigma_ee, none, none],
        [zero, none, critical * sigma_ee - e @ e.mT, sigma_ee, none],
        [zero, none, none, -sigma_de.mT, sigma_ee],
        [zero[..., :1, :], zero.mT, zero.mT, t * d.mT, -t * e.mT],
    ])  # fmt: skip


def _other_combinations(b_tilde: Array, variances: Array) -> Array:
    """m linear combinations of Y = (y, X), one in each row, that span Y together with y - Xβ₀.

    Once orthogonalised to y - Xβ₀ they have the same span as X. But at a far β₀, X is almost proportional to
    y - Xβ₀, and orthogonalising it would leave only rounding error.
    """
    return linalg.null_space([b_tilde * np.sqrt(variances)]).T / np.sqrt(variances)
