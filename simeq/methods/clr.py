"""Moreira's conditional likelihood ratio test. With a robust covariance it takes the score form."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.optimize import elementwise

from simeq.core import checks
from simeq.core.checks import SingularCovarianceError
from simeq.core.moments import (
    Moments,
    b_tilde_at,
    has_collinear_residuals,
    require_few_instruments,
    require_identified,
    require_imperfect_fit,
    require_one_regressor,
)
from simeq.core.results import ConfidenceSet, TestResult
from simeq.core.sandwich import require_regular
from simeq.methods.anderson_rubin import (
    MOST_INSTRUMENTS,
    Form,
    a_at,
    a_at_most,
    form_of,
    is_one_case,
    robust_ratio_a,
)
from simeq.methods.k_class import roots
from simeq.methods.kleibergen import k_matrix, orthogonalised, robust_k_statistic
from simeq.numerics import circle
from simeq.numerics.conditional_ratio import conditional_lr, tail_probability
from simeq.numerics.stacks import beside_grid, inverse_form, on_grid, recombined, whitening
from simeq.types import Array

EVEN_ANGLES = 24  # beside those at which K takes chosen values. Each gap is then cut into four.


def l_and_q(m: Moments, b_tilde: Array, lambda_1: Array) -> tuple[Array, Array]:
    """Chapter 7's statistic L, and the measure of strength q on which its distribution is conditioned."""
    e_bar, D_hat, variance = orthogonalised(m, b_tilde)
    # D̄ = D̂ over the standard deviation of its elements
    D_bar = (D_hat / np.sqrt(variance))[..., 0]
    # L = A - λ₁ with A = ē'ē, and q = D̄'D̄
    return np.maximum(np.vecdot(e_bar, e_bar) - lambda_1, 0), np.vecdot(D_bar, D_bar)


def robust_l_and_q(along: Array, cov: Array, b_tilde: Array) -> Array:
    """The same as Chapter 9 writes them, from the coordinates Q'Y and their covariance."""
    A, K = robust_ratio_a(along, cov, b_tilde), robust_k_statistic(along, cov, b_tilde)
    # q = D̂'Σ̂_DD⁻¹D̂. As D̂ is d orthogonalised to ê, A + q is the quadratic form of all 2k coordinates.
    q = np.maximum(inverse_form(cov, along.mT.reshape(*along.shape[:-2], -1)) - A, 0)
    # L = {A - q + √((A - q)² + 4Kq)}/2. The second form is the same, and keeps its digits when q is large.
    root = np.sqrt((A - q) ** 2 + 4 * np.maximum(K, 0) * q)
    L = np.where(q <= A, (A - q + root) / 2, 2 * K * q / np.maximum(root + np.abs(A - q), 1e-300))
    return np.array([L, q])


def clr_test(m: Moments, beta0: ArrayLike = 0.0) -> TestResult:
    r"""Moreira's conditional likelihood ratio test of β = β₀.

    The statistic is :math:`L = A(\beta_0) - \lambda_1`. Its null distribution depends on the instruments'
    strength, but its conditional distribution given :math:`q = \bar D'\bar D` does not. With independent
    chi-square variables, in the limit

    .. math::

        \Pr(L > \ell \mid q) = \Pr\left(\frac{\chi^2_1}{\ell} + \frac{\chi^2_{k-1}}{q + \ell} > 1\right).

    With any other covariance, :math:`A` and :math:`K` take their score forms, the measure of strength is
    :math:`q = \hat D'\hat\Sigma_{DD}^{-1}\hat D`, and the same distribution applies to

    .. math:: L = \tfrac12\left\{A - q + \sqrt{(A - q)^2 + 4Kq}\right\}.

    Parameters
    ----------
    m
        The cross-products of a data set or of many draws, with one endogenous regressor.
    beta0
        The hypothesis. A list of values adds a last axis to the result.

    Returns
    -------
    TestResult
        The statistic, with its p-value from that conditional distribution.

    Raises
    ------
    ValueError
        If the order or rank condition fails, the equation fits perfectly, or a robust covariance is singular.
        With several instruments there must be over twice as many clusters.

    Notes
    -----
    Moreira (2003). With a robust covariance, Kleibergen (2005).

    In the book: :ref:`Chapter 7, the two standardised vectors <sec-s-and-t>`, :prf:ref:`thm-clr`, and
    :ref:`Chapter 9, robust CLR <sec-robust-clr>`.

    Examples
    --------
    >>> import simeq
    >>> draws = simeq.LinearSystem(n=10_000, pi=[0] * 20, rho_ve=0.99).simulate(100_000, rng=1)
    >>> print(f"{(clr_test(draws, beta0=0).pvalue < 0.05).mean():.2f}")
    0.05
    """
    require_one_regressor(m, "clr_test")
    b_tilde, form = b_tilde_at(m, beta0), _checked_form(m, "The CLR test")
    if m.k == 1:  # λ₁ = 0, so L = A
        return TestResult.of(a_at(form, b_tilde), stats.chi2(1), "CLR", m, *form.notes, form=form.name)
    if not m.is_classical:
        L, q = on_grid(partial(form.at, robust_l_and_q), b_tilde)
    else:
        lambda_1, lambda_2 = (beside_grid(root, b_tilde) for root in roots(m, "The CLR test"))
        if is_one_case(m, b_tilde) and not has_collinear_residuals(m):
            L, q = l_and_q(m, b_tilde, lambda_1)
        else:  # A + q = λ₁ + λ₂, which is faster for draws and grids
            L = np.maximum(a_at(form, b_tilde) - lambda_1, 0)
            q = np.maximum(lambda_2 - L, 0)
    return TestResult.of(L, conditional_lr(q, m.k), "CLR", m, *form.notes, form=form.name)


def clr_set(m: Moments, level: float = 0.95) -> ConfidenceSet:
    r"""The values of β that :func:`clr_test` does not reject.

    Since :math:`q + L = \lambda_2` at every hypothesis, one critical value :math:`\ell` serves them all.

    .. math::

        \{b : A(b) \le \lambda_1 + \ell\}, \qquad
        \Pr\left(\frac{\chi^2_1}{\ell} + \frac{\chi^2_{k-1}}{\lambda_2} > 1\right) = \alpha

    With any other covariance it is not a level set of :math:`A`, and the whole line is searched.

    Parameters
    ----------
    m
        The cross-products of a data set or of many draws, with one endogenous regressor.
    level
        The confidence level.

    Returns
    -------
    ConfidenceSet
        An interval, two rays or the whole line, which holds LIML. A robust set may have more pieces, or none.

    Raises
    ------
    ValueError
        If the order or rank condition fails, the equation fits perfectly, or a robust covariance is singular.
        With several instruments there must be over twice as many clusters.

    Notes
    -----
    Moreira (2003) and Mikusheva (2010).

    In the book: Chapter 8, :prf:ref:`cor-sets`, and :ref:`Chapter 9, robust CLR <sec-robust-clr>`.

    Examples
    --------
    >>> import simeq
    >>> draws = simeq.LinearSystem(n=10_000, pi=[2, 0, 0], rho_ve=0.9, local=True).simulate(50_000, rng=1)
    >>> print(f"{clr_set(draws).contains(0).mean():.2f}")
    0.95
    """
    require_one_regressor(m, "clr_set")
    alpha, form = 1 - checks.confidence_level(level), _checked_form(m, "The CLR set")
    if m.k == 1:
        pieces = a_at_most(form, stats.chi2.isf(alpha, 1))
    elif m.is_classical:
        lambda_1, lambda_2 = roots(m, "The CLR set")
        pieces = a_at_most(form, lambda_1 + _critical_value(lambda_2, m.k, alpha))
    else:
        require_few_instruments(m, MOST_INSTRUMENTS, "A robust set")
        pieces = circle.inverted(partial(_search, alpha=alpha), m.along, form.cov)
    return ConfidenceSet.of(pieces, "CLR", level, m, *form.notes, form=form.name)


def _critical_value(lambda_2: Array, k: int, alpha: float) -> Array:
    """q + L = λ₂ at every β₀, so this is the L at which Pr(χ²(1)/L + χ²(k - 1)/λ₂ > 1) = α."""
    # It lies between the critical values of χ²(1) and χ²(k). With λ₂ below that, nothing is rejected.
    low, high = stats.chi2.isf(alpha, [1, k])
    return elementwise.find_root(
        lambda L, q_plus_l: tail_probability(L, q_plus_l, k) - alpha,
        (low / 2, high),
        args=(np.maximum(lambda_2, high * (1 + 1e-9)),),
        tolerances={"xrtol": 1e-13},
    ).x


def _search(along: Array, cov: Array, alpha: float) -> circle.Points:
    """The robust set. Its ends are not the roots of a polynomial, so it needs a well-placed grid.

    L is at least K, and its critical value lies between those of χ²(1) and χ²(k). So the set lies where K is
    below the greater, and the points at which K equals either mark out even the narrowest such stretch.
    """
    count, k = along.shape[:2]

    def excess(along: Array, cov: Array) -> Array:
        L, q = np.maximum(robust_l_and_q(along, cov, circle.AT_Y), 0)
        return np.log(alpha / np.maximum(tail_probability(L, q + L, k), 1e-300))

    curves = [circle.level_curve(robust_k_statistic, k_matrix, c) for c in stats.chi2.isf(alpha, [1, k])]
    even = (
        np.repeat(np.arange(count), EVEN_ANGLES),
        np.tile(np.arange(EVEN_ANGLES) * np.pi / EVEN_ANGLES, count),
    )
    points = circle.grid(count, even, *(circle.roots(*curve, along, cov) for curve in curves), splits=4)
    points = circle.merged(points, circle.turning_points(excess, along, cov, points))
    return circle.accepted_arcs(excess, along, cov, points)


def _checked_form(m: Moments, what: str) -> Form:
    require_identified(m, what)
    require_imperfect_fit(m, what)
    form = form_of(m, "score")
    if m.sandwich and m.k > 1:
        # q inverts the covariance of all 2k coordinates.
        if form.scores and form.scores <= 2 * m.k:
            raise SingularCovarianceError(
                f"{what} needs over twice as many {m.sandwich.unit}s as instruments, and there are "
                f'{form.scores} for {m.k}. Use fewer instruments, or AR with method="score".'
            )
        whiten = whitening(m.total / m.n)
        require_regular(recombined(m.along, form.cov, whiten)[1], 1, m.cov)
    return form
