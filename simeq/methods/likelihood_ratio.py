"""The likelihood ratio test, with its usual critical value and with Moreira's conditional one."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.optimize import elementwise

from simeq.core import checks
from simeq.core.hypotheses import b_tilde_at, beside_grid
from simeq.core.moments import (
    Moments,
    require_homoskedastic,
    require_moments,
    require_one_regressor,
    squeezed,
)
from simeq.core.results import ConfidenceSet, TestResult
from simeq.methods import robust_clr
from simeq.methods.anderson_rubin import ratio_a_from_products
from simeq.methods.level_sets import ratio_at_most
from simeq.methods.variance_ratio import least_root, roots, roots_of_quadratic
from simeq.numerics.conditional_ratio import conditional_lr, tail_probability
from simeq.types import Array


def s_and_t(m: Moments, b_tilde: Array) -> tuple[Array, Array]:
    """Chapter 7's ē and D̄, which are Moreira's S and T, for one regressor and one hypothesis b̃ = (1, -β₀)."""
    # ê = Q'(y - xβ₀)
    e_hat = m.along @ b_tilde
    # σ̂² = b̃'Ω̂b̃, and σ̂_εv = (y - xβ₀)'Mx/(n - c - k)
    omega_b = m.error_cov @ b_tilde
    sigma2, sigma_ev = (omega_b @ b_tilde)[..., None], omega_b[..., 1:]
    # D̂ = Q'x - ê σ̂_εv/σ̂²
    D_hat = m.along[..., 1] - e_hat * sigma_ev / sigma2
    # ē = ê/σ̂, and D̄ = D̂/√(Ω̂_xx - σ̂_εv²/σ̂²)
    return e_hat / np.sqrt(sigma2), D_hat / np.sqrt(m.error_cov[..., 1, 1:] - sigma_ev**2 / sigma2)


def l_and_q(m: Moments, b_tilde: Array) -> tuple[Array, Array]:
    """The CLR statistic L, and the measure of strength q on which its distribution is conditioned."""
    e_bar, D_bar = s_and_t(m, b_tilde)
    # L = A - λ₁ with A = ē'ē, and q = D̄'D̄
    return np.vecdot(e_bar, e_bar) - roots(m)[..., 0], np.vecdot(D_bar, D_bar)


def l_and_q_from_roots(m: Moments, b_tilde: Array) -> tuple[Array, Array]:
    """The fast form of :func:`l_and_q`, for a whole grid at once and with no need of ē and D̄."""
    lambda_1, lambda_2 = (beside_grid(root, b_tilde) for root in _classical_roots(m, "The CLR test"))
    # L = A - λ₁
    L = np.asarray(np.maximum(ratio_a_from_products(m, b_tilde) - lambda_1, 0))
    # A + q = λ₁ + λ₂, so q = λ₂ - L
    return L, np.maximum(lambda_2 - L, 0)


def lr_test(m: Moments, beta0: ArrayLike = 0.0) -> TestResult:
    r"""The likelihood ratio test of β = β₀, with its usual critical value.

    The statistic is twice the fall in the normal log-likelihood from LIML to the hypothesis.

    .. math::

        \mathrm{LR} = n \log \frac{n - c - k + A(\beta_0)}{n - c - k + \lambda_1}

    It rejects too often when the instruments are weak and the equation is overidentified. :func:`clr_test`
    does not.

    Parameters
    ----------
    m
        The cross-products of a data set, or of many draws.
    beta0
        The hypothesis, with one value for each regressor. A list of them adds a last axis to the result.

    Returns
    -------
    TestResult
        The statistic, with its p-value from :math:`\chi^2_m`.

    Raises
    ------
    ValueError
        If the covariance is not the classical one, the order or rank condition fails, or the equation fits
        perfectly.

    Notes
    -----
    Kleibergen (2000), equation (26).

    In the book: Chapter 7, :prf:ref:`thm-liml`.

    Examples
    --------
    >>> import simeq
    >>> draws = simeq.LinearSystem(n=100, pi=[0] * 20, rho_ve=0.99).simulate(100_000, rng=1)
    >>> print(f"{(lr_test(draws, beta0=0).pvalue < 0.05).mean():.1f}")
    0.5
    """
    require_moments(m, "lr_test")
    b_tilde = b_tilde_at(m, beta0)
    require_homoskedastic(m, "The LR test", instead="AR, K or CLR")
    lambda_1 = beside_grid(least_root(m, "The LR test"), b_tilde)
    # L = A - λ₁
    L = np.maximum(ratio_a_from_products(m, b_tilde) - lambda_1, 0)
    # LR = n log{1 + L/(n - c - k + λ₁)}
    LR = m.n * np.log1p(L / (m.n - m.c - m.k + lambda_1))
    return TestResult.of(squeezed(np.asarray(LR), 0), stats.chi2(m.m), "LR", m)


def lr_set(m: Moments, level: float = 0.95) -> ConfidenceSet:
    r"""The values of β that :func:`lr_test` does not reject.

    With weak instruments it covers too seldom. If :math:`c_1` is the :math:`\chi^2_1` critical value, it is

    .. math::

        \{b : A(b) \le \lambda_1 + (n - c - k + \lambda_1)(e^{c_1/n} - 1)\}.

    Parameters
    ----------
    m
        The cross-products of a data set or of many draws, with one endogenous regressor.
    level
        The confidence level.

    Returns
    -------
    ConfidenceSet
        An interval, two rays or the whole line. It always holds LIML.

    Raises
    ------
    ValueError
        If the covariance is not the classical one, the order or rank condition fails, or the equation fits
        perfectly.

    Notes
    -----
    Kleibergen (2000).

    In the book: Chapter 8, :prf:ref:`cor-sets`.

    Examples
    --------
    >>> import simeq
    >>> data = simeq.LinearSystem(n=200, pi=[0.5, 0.5], rho_ve=0.5).sample(rng=1)
    >>> m = simeq.moments("y ~ [x ~ z1 + z2]", data)
    >>> simeq.liml(m).estimate in lr_set(m)
    True
    """
    require_one_regressor(m, "lr_set")
    critical = stats.chi2.isf(1 - checks.confidence_level(level), 1)
    lambda_1 = _classical_roots(m, "The LR set")[0]
    # LR ≤ critical where A ≤ λ₁ + (n - c - k + λ₁){exp(critical/n) - 1}
    threshold = lambda_1 + (m.n - m.c - m.k + lambda_1) * np.expm1(critical / m.n)
    return ConfidenceSet.of(ratio_at_most(m, threshold), "LR", level, m)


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
    if not m.is_classical:
        return robust_clr.robust_clr_test(m, b_tilde_at(m, beta0))
    L, q = l_and_q_from_roots(m, b_tilde_at(m, beta0))
    null = stats.chi2(1) if m.k == 1 else conditional_lr(q, m.k)
    return TestResult.of(squeezed(L, 0), null, "CLR", m)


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
    alpha = 1 - checks.confidence_level(level)
    if not m.is_classical:
        return robust_clr.robust_clr_set(m, level)
    lambda_1, lambda_2 = _classical_roots(m, "The CLR set")
    low, high = stats.chi2.isf(alpha, [1, m.k])
    if m.k == 1:
        return ConfidenceSet.of(ratio_at_most(m, low), "CLR", level, m)

    def excess(L: Array, lambda_2: Array) -> Array:
        # q + L = λ₂ at every β₀, so the p-value is Pr(χ²(1)/L + χ²(k - 1)/λ₂ > 1)
        return tail_probability(L, lambda_2, m.k) - alpha

    # The critical value lies between those of χ²(1) and χ²(k). With λ₂ below that, nothing is rejected.
    q_plus_l = np.maximum(lambda_2, high * (1 + 1e-9))
    critical = elementwise.find_root(excess, (low / 2, high), args=(q_plus_l,), tolerances={"xrtol": 1e-13}).x
    return ConfidenceSet.of(ratio_at_most(m, lambda_1 + critical), "CLR", level, m)


def _classical_roots(m: Moments, method: str) -> tuple[Array, Array]:
    require_homoskedastic(m, method, instead="AR, K or CLR")
    return roots_of_quadratic(m, method)
