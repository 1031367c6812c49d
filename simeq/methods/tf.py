"""The tF test for one instrument: the usual t ratio, with a critical value that depends on F."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from simeq.core.checks import InadmissibleError
from simeq.core.moments import Moments, b_tilde_at, require_one_regressor
from simeq.core.notes import Kind, Note
from simeq.core.results import ConfidenceSet, TestResult
from simeq.methods.first_stage import first_stage
from simeq.methods.k_class import tsls
from simeq.methods.wald import wald_test
from simeq.numerics.stacks import beside_grid, squeezed
from simeq.types import Array, Values


def next_point(F: Values, t_star2: Values, level: float) -> Array:
    """One step of the recursion in Chapter 10: from a point (F, t*²) of the curve, the next one and its μ.

    In the worst case |t| = |d(d - μ)|/μ, with d ~ N(μ, 1) and F = d². The test rejects if d < -a or d > u.
    """
    a = np.sqrt(F)
    # t*(a²) = a(a + μ)/μ
    mu = F / (np.sqrt(t_star2) - a)
    # Φ(-a - μ) + Φ(μ - u) = 1 - level
    u = mu + ndtri(level + ndtr(-a - mu))
    # t*(u²) = u(u - μ)/μ
    return np.array([u**2, (u * (u - mu) / mu) ** 2, mu])


def tf_critical_value(f: ArrayLike, level: float = 0.95) -> Values:
    r"""The critical value t*(F) for the absolute t ratio, given the first-stage F.

    At perfect endogeneity the test rejects when the standardised first stage, whose mean is :math:`\mu`, is
    below :math:`-a` or above :math:`u`. The curve is traced from

    .. math::

        t^*(a^2) = \frac{a(a + \mu)}{\mu}, \quad
        \Phi(-a - \mu) + \Phi(\mu - u) = \alpha, \quad
        t^*(u^2) = \frac{u(u - \mu)}{\mu}.

    Parameters
    ----------
    f
        The first-stage F statistic, or an array of them.
    level
        The confidence level, 0.95 or 0.99.

    Returns
    -------
    float or array
        The critical value, which is infinite if F is insignificant.

    Raises
    ------
    InadmissibleError
        If ``level`` is neither 0.95 nor 0.99.
    ValueError
        If ``f`` is negative or NaN.

    Notes
    -----
    Lee, McCrary, Moreira and Porter (2022).

    In the book: :ref:`Chapter 10, The t test in the just-identified model <sec-one-instrument>`.

    Examples
    --------
    >>> tf_critical_value([3, 16, 105]).round(1).tolist()
    [inf, 2.8, 2.0]
    """
    if level not in (0.95, 0.99):
        raise InadmissibleError(f"level must be 0.95 or 0.99 for tF, not {level!r}. AR allows any level.")
    f = np.asarray(f, dtype=float)
    if not (f >= 0).all():
        raise ValueError("f must hold first-stage F statistics, with none negative or NaN.")
    q, curve = stats.chi2.ppf(level, 1), _curve(level)
    log_gap = np.log(np.maximum(f - q, 1e-300))
    within = np.clip(log_gap, curve.x[0], curve.x[-1])
    # Before the first point of the curve, t*² = q³/(F - q)
    log_t_star2 = curve(within) + np.maximum(within - log_gap, 0)
    return squeezed(np.where(f > q, np.sqrt(np.maximum(np.exp(log_t_star2), q)), np.inf), 0)


@cache
def _curve(level: float) -> PchipInterpolator:
    """log t*² against log(F - q), where q is the usual critical value for t²."""
    q = stats.chi2.ppf(level, 1)

    def expansion(F: Values) -> Values:  # of t*², good just above q
        return q**3 / (F - q) - (3 * q - q**2 / 2 + q**3 / 6)

    # The images of a band that is one step wide cover the curve once.
    band = np.linspace(q + 0.01, next_point(q + 0.01, expansion(q + 0.01), level)[0], 2000, endpoint=False)
    points = [next_point(band, expansion(band), level)]
    while (going := points[-1][1] > points[-1][0]).any():
        points.append(next_point(points[-1][0, going], points[-1][1, going], level))
    traced = np.hstack(points)
    F, t_star2, mu = traced[:, traced[0] == np.maximum.accumulate(traced[0])]  # the images overlap by a hair
    curve = PchipInterpolator(np.log(F - q), np.log(t_star2))

    # For a large μ the test would also reject between 0 and μ. From there on the curve is held level.
    d = np.linspace(1.01 * np.sqrt(q), 10, 500)
    largest_mu = np.min(d**2 / np.maximum(d - np.exp(curve(np.log(d**2 - q)) / 2), 1e-9))
    return PchipInterpolator(curve.x[mu <= largest_mu], np.log(t_star2[mu <= largest_mu]))


def tf_test(m: Moments, beta0: ArrayLike = 0.0, level: float = 0.95) -> TestResult:
    r"""The tF test of β = β₀, for one instrument of any strength.

    It rejects when :math:`|t|` exceeds :func:`tf_critical_value` at the robust F. The statistic is rescaled
    so that the usual :math:`\chi^2_1` critical value :math:`c_1` applies.

    .. math::

        t^2\,\frac{c_1}{t^*(F)^2}

    Parameters
    ----------
    m
        The cross-products, with one regressor, one instrument and any covariance.
    beta0
        The hypothesis. A list of values adds a last axis to the result.
    level
        The confidence level, 0.95 or 0.99.

    Returns
    -------
    TestResult
        The statistic, with a p-value that is good only for comparing with 1 - ``level``.

    Raises
    ------
    InadmissibleError
        If ``level`` is neither 0.95 nor 0.99.
    ValueError
        If there is not exactly one endogenous regressor and one instrument.

    Notes
    -----
    Lee, McCrary, Moreira and Porter (2022).

    In the book: :ref:`Chapter 10, The t test in the just-identified model <sec-one-instrument>`.

    Examples
    --------
    >>> import simeq
    >>> draws = simeq.ReducedForm(pi=1.0, sigma_12=0.99).simulate(1_000_000, rng=1)
    >>> [f"{(test(draws).pvalue < 0.05).mean():.2f}" for test in (simeq.wald_test, tf_test)]
    ['0.18', '0.05']
    """
    # The statistic is t² q/t*(F)², which exceeds the usual critical value q when |t| > t*(F)
    se_ratio2 = np.asarray(_critical(m, level, "tf_test")) ** 2 / stats.chi2.ppf(level, 1)
    statistic = wald_test(m, beta0).statistic / beside_grid(se_ratio2, b_tilde_at(m, beta0))
    note = Note(Kind.ONE_LEVEL_ONLY, alpha=1 - level)
    return TestResult.of(statistic, stats.chi2(1), "tF", m, note)


def tf_set(m: Moments, level: float = 0.95) -> ConfidenceSet:
    r"""The values of β that :func:`tf_test` does not reject.

    It is the usual interval, with :func:`tf_critical_value` in place of the normal one.

    .. math::

        \hat\beta_{\mathrm{IV}} \pm t^*(F)\,\mathrm{se}

    Parameters
    ----------
    m
        The cross-products, with one regressor, one instrument and any covariance.
    level
        The confidence level, 0.95 or 0.99.

    Returns
    -------
    ConfidenceSet
        An interval, or the whole line if the first-stage F is insignificant.

    Raises
    ------
    InadmissibleError
        If ``level`` is neither 0.95 nor 0.99.
    ValueError
        If there is not exactly one endogenous regressor and one instrument.

    Notes
    -----
    Lee, McCrary, Moreira and Porter (2022).

    In the book: :ref:`Chapter 10, The t test in the just-identified model <sec-one-instrument>`.

    Examples
    --------
    >>> import simeq
    >>> data = simeq.Design(n=100, rho_xe=0.5, rho_xz=0.01).sample(rng=1)
    >>> tf_set(simeq.moments("y ~ [x ~ z]", data))
    95% tF set for x: the whole line
    """
    half_width = _critical(m, level, "tf_set") * (fit := tsls(m)).se
    return ConfidenceSet.of([(fit.estimate - half_width, fit.estimate + half_width)], "tF", level, m)


def _critical(m: Moments, level: float, method: str) -> Values:
    require_one_regressor(m, method)
    if m.k > 1:
        raise ValueError(f"{method} is for one instrument, and there are {m.k}. Use the AR or K test.")
    return tf_critical_value(first_stage(m).robust_f, level)
