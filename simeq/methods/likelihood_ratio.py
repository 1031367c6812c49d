"""The ordinary likelihood ratio test, which is not valid with weak instruments."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from simeq.core import checks
from simeq.core.moments import (
    Moments,
    b_tilde_at,
    require_homoskedastic,
    require_moments,
    require_one_regressor,
)
from simeq.core.results import ConfidenceSet, TestResult
from simeq.methods.anderson_rubin import Form, a_at, a_at_most
from simeq.methods.k_class import least_root
from simeq.numerics.stacks import beside_grid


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
    L = np.maximum(a_at(Form(m), b_tilde) - lambda_1, 0)
    # LR = n log{1 + L/(n - c - k + λ₁)}
    LR = m.n * np.log1p(L / (m.n - m.c - m.k + lambda_1))
    return TestResult.of(LR, stats.chi2(m.m), "LR", m)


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
    require_homoskedastic(m, "The LR set", instead="AR, K or CLR")
    lambda_1 = least_root(m, "The LR set")
    # LR ≤ critical where A ≤ λ₁ + (n - c - k + λ₁){exp(critical/n) - 1}
    threshold = lambda_1 + (m.n - m.c - m.k + lambda_1) * np.expm1(critical / m.n)
    return ConfidenceSet.of(a_at_most(Form(m), threshold), "LR", level, m)
