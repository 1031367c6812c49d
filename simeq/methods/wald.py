"""The usual t test and confidence interval. They can be trusted only with strong instruments."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from simeq.core import checks
from simeq.core.moments import Moments, b_tilde_at, require_moments, require_one_regressor
from simeq.core.results import ConfidenceSet, Estimate, TestResult
from simeq.methods.k_class import tsls
from simeq.numerics.stacks import inverse, quadratic_form

Estimator = Callable[[Moments], Estimate]


def wald_test(m: Moments, beta0: ArrayLike = 0.0, *, estimator: Estimator = tsls) -> TestResult:
    r"""The Wald test of β = β₀. With one regressor it is the square of the t ratio.

    With weak instruments its null rejection probability can be far above the nominal level.

    .. math::

        W = (\hat\beta - \beta_0)'\,\widehat{\operatorname{var}}(\hat\beta)^{-1}(\hat\beta - \beta_0)

    Parameters
    ----------
    m
        The cross-products of a data set, or of many draws.
    beta0
        The hypothesis, with one value for each regressor. A list of them adds a last axis to the result.
    estimator
        A function from ``Moments`` to an ``Estimate``, such as :func:`ols` or :func:`liml`.

    Returns
    -------
    TestResult
        The statistic, with its p-value from :math:`\chi^2_m` even with clusters, and the estimate's notes.

    Raises
    ------
    ValueError
        If ``beta0`` has the wrong shape, or the estimator is not defined.

    Notes
    -----
    Kiviet (2012), equation (4.6).

    In the book: Chapter 7, :prf:ref:`thm-t-not-pivotal`.

    Examples
    --------
    >>> import simeq
    >>> draws = simeq.Design(n=100, rho_xe=0.5, rho_xz=0.6).simulate(1000, rng=1)
    >>> wald_test(draws, beta0=[0.0, 0.1, 0.2]).pvalue.shape
    (1000, 3)
    """
    require_moments(m, "wald_test")
    hypothesis, fit = -b_tilde_at(m, beta0)[..., 1:], estimator(m)
    b, variance = np.reshape(fit.estimate, (*m.along.shape[:-2], m.m)), fit.variance
    if hypothesis.ndim == 2:
        b, variance = b[..., None, :], variance[..., None, :, :]
    # W = (b - β₀)'var(b)⁻¹(b - β₀)
    statistic = quadratic_form(inverse(variance), b - hypothesis)
    return TestResult.of(statistic, stats.chi2(m.m), f"{fit.method} Wald", m, *fit.notes)


def wald_set(m: Moments, level: float = 0.95, *, estimator: Estimator = tsls) -> ConfidenceSet:
    r"""The usual confidence interval, which inverts :func:`wald_test`.

    It is the estimate plus or minus a normal critical value :math:`\zeta` times its standard error. With weak
    instruments it can cover far too seldom.

    .. math::

        \hat\beta \pm \zeta\,\mathrm{se}

    Parameters
    ----------
    m
        The cross-products of a data set or of many draws, with one endogenous regressor.
    level
        The confidence level.
    estimator
        A function from ``Moments`` to an ``Estimate``, such as :func:`ols` or :func:`liml`.

    Returns
    -------
    ConfidenceSet
        A bounded interval.

    Raises
    ------
    ValueError
        If there are several endogenous regressors, or the estimator is not defined.

    Notes
    -----
    Kiviet (2012), equation (4.7).

    In the book: Chapter 8, :prf:ref:`thm-unbounded`.

    Examples
    --------
    >>> import simeq
    >>> draws = simeq.Design(n=100, rho_xe=0.5, rho_xz=0.6).simulate(100_000, rng=1)
    >>> [f"{wald_set(draws, estimator=e).contains(0).mean():.2f}" for e in (simeq.ols, simeq.tsls)]
    ['0.00', '0.95']
    """
    require_one_regressor(m, "wald_set")
    critical, fit = stats.norm.isf((1 - checks.confidence_level(level)) / 2), estimator(m)
    pieces = [(fit.estimate - critical * fit.se, fit.estimate + critical * fit.se)]
    return ConfidenceSet.of(pieces, f"{fit.method} Wald", level, m, *fit.notes)
