"""The Anderson-Rubin test, whose null distribution does not depend on the strength of the instruments."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from simeq.core import checks
from simeq.core.forms import form_of
from simeq.core.hypotheses import b_tilde_at
from simeq.core.moments import (
    Moments,
    quadratic_form,
    require_moments,
    require_one_regressor,
    squeezed,
)
from simeq.core.reliability import warnings_for
from simeq.core.results import ConfidenceSet, TestResult
from simeq.methods import robust, wild_bootstrap
from simeq.methods.level_sets import ratio_at_most
from simeq.types import Array, Seed

METHODS = "wald", "score", "bootstrap"


def ratio_a(m: Moments, b_tilde: Array) -> Array:
    """A(β₀) = k · AR as Chapter 7 writes it, at one hypothesis b̃ = (1, -β₀)."""
    # ê = Q'(y - Xβ₀)
    e_hat = m.along @ b_tilde
    # σ̂² = (y - Xβ₀)'M(y - Xβ₀)/(n - c - k)
    sigma2 = quadratic_form(m.error_cov, b_tilde)
    # A = ê'ê/σ̂²
    return np.vecdot(e_hat, e_hat) / sigma2


def ratio_a_from_products(m: Moments, b_tilde: Array) -> Array:
    """The fast form of :func:`ratio_a`, for a whole grid at once and at a cost that does not grow with k."""
    robust.require_errors(m, b_tilde)
    # ê'ê = b̃'Eb̃ and σ̂² = b̃'Ω̂b̃
    outer = b_tilde[..., :, None] * b_tilde[..., None, :]
    ee, sigma2 = (np.tensordot(p, outer, axes=([-2, -1], [-2, -1])) for p in (m.explained, m.error_cov))
    with np.errstate(divide="ignore"):  # A is infinite if the instruments explain all of y - Xβ₀
        return np.maximum(ee, 0) / np.maximum(sigma2, 0)


def ar_test(
    m: Moments, beta0: ArrayLike = 0.0, method: str = "wald", *, draws: int = 999, rng: Seed = 0
) -> TestResult:
    r"""The Anderson-Rubin test of β = β₀, which is valid however weak the instruments are.

    It is the F test that the instruments do not explain :math:`y - X\beta_0`. With normal errors its null
    distribution is exactly :math:`F_{k, n-c-k}`.

    .. math::

        \mathrm{AR} = \frac{A(\beta_0)}{k}, \qquad
        A(b) = \frac{(y - Xb)'P(y - Xb)}{(y - Xb)'M(y - Xb)/(n - c - k)}

    With a robust covariance :math:`A = \hat e'\hat\Sigma_{ee}^{-1}\hat e`. The Wald form builds
    :math:`\hat\Sigma_{ee}` from the residuals of :math:`y - X\beta_0` on the instruments, and rejects too
    often unless there are many clusters or rows for each instrument. The score form builds it from
    :math:`y - X\beta_0` itself. With :math:`G` clusters or rows its statistic is Hotelling's

    .. math:: \mathrm{AR} = \frac{G - k}{k}\,\frac{A}{G - A}.

    The wild bootstrap compares that with its values when the sign of :math:`y - X\beta_0` is changed at
    random in each cluster or row.

    Parameters
    ----------
    m
        The cross-products of a data set, or of many draws.
    beta0
        The hypothesis, with one value for each regressor. A list of them adds a last axis to the result.
    method
        "wald", "score" or "bootstrap". With a classical or known covariance the first two are the same test.
        The bootstrap is for HC0, HC1 and clusters.
    draws
        The number of bootstrap samples. If the clusters have no more patterns of signs, each is used once.
    rng
        The seed of their signs, which all hypotheses and all the samples of a stack share.

    Returns
    -------
    TestResult
        The statistic, with its p-value from :math:`F_{k, n-c-k}`, or from :math:`F_{k, G-1}` with :math:`G`
        clusters. The score form uses :math:`F_{k, G-k}`, or :math:`A/k` and :math:`\chi^2_k/k` if it is HAC.
        A note says if the design is one in which the form rejects too often.

    Raises
    ------
    ValueError
        If there are too few instruments, the equation fits perfectly at ``beta0``, a robust covariance is
        singular, or the bootstrap does not apply to the covariance.

    Notes
    -----
    Anderson and Rubin (1949). Kiviet (2012), equation (4.8).

    In the book: Chapter 7, :prf:ref:`thm-ar`, and Chapter 9, :prf:ref:`thm-robust`,
    :prf:ref:`prop-score-form` and :ref:`the wild bootstrap <sec-wild-bootstrap>`.

    Examples
    --------
    >>> import simeq
    >>> draws = simeq.Design(n=10, rho_xe=0.9, rho_xz=0.0).simulate(1_000_000, rng=1)
    >>> print(f"{(ar_test(draws, beta0=0).pvalue < 0.05).mean():.3f}")
    0.050

    With 50 rows for ten instruments, only the Wald form of the robust test is far from its level.

    >>> data = np.random.default_rng(1).standard_normal((1000, 50, 12))
    >>> draws = simeq.from_arrays(data[..., 0], data[..., 1], data[..., 2:], cov="HC1")
    >>> [bool(np.mean(ar_test(draws, 0, method).pvalue < 0.05) > 0.1) for method in ("wald", "score")]
    [True, False]
    """
    require_moments(m, "ar_test")
    if checks.one_of("method", method, METHODS) == "bootstrap":
        return wild_bootstrap.bootstrap_test(m, b_tilde_at(m, beta0), draws, rng)
    form, b_tilde = form_of(m, method), b_tilde_at(m, beta0)
    if m.is_classical:
        A = ratio_a_from_products(m, b_tilde)
    else:
        A = robust.on_grid(robust.ratio_a, m, b_tilde, form)
    # AR = A/k, or Hotelling's transform of A in the score form
    AR = squeezed(np.asarray(form.statistic(A)), 0)
    return TestResult.of(AR, form.null, "AR", m, *warnings_for(form), form=form.name)


def ar_set(
    m: Moments, level: float = 0.95, method: str = "wald", *, draws: int = 999, rng: Seed = 0
) -> ConfidenceSet:
    r"""The values of β that :func:`ar_test` does not reject.

    They solve a quadratic inequality, in which :math:`a` is :math:`k` times the critical value of :math:`F`.

    .. math::

        \{b : A(b) \le a\}

    With a robust covariance the inequality has degree :math:`2k`, and there may be more pieces. The
    bootstrap's critical value varies with :math:`b`, and its p-value moves in steps, which can leave short
    pieces beside the main ones. Every piece is found, with no grid.

    Parameters
    ----------
    m
        The cross-products of a data set or of many draws, with one endogenous regressor.
    level
        The confidence level.
    method, draws, rng
        As in :func:`ar_test`. With the same values, the set holds b if the p-value is at least 1 - level.

    Returns
    -------
    ConfidenceSet
        An interval, two rays or the whole line. With more than one instrument it can also be empty.

    Raises
    ------
    ValueError
        If there is no instrument, a robust covariance is singular, or the bootstrap does not apply to it.

    Notes
    -----
    Anderson and Rubin (1949). Kiviet (2012), equation (4.9).

    In the book: Chapter 8, :prf:ref:`thm-shapes`, and :ref:`Chapter 9, the score form <sec-score-form>`.

    Examples
    --------
    >>> import simeq
    >>> data = simeq.Design(n=100, rho_xe=0.5, rho_xz=0.01).sample(rng=1)
    >>> ar_set(simeq.moments("y ~ [x ~ z]", data)).bounded
    False
    """
    require_one_regressor(m, "ar_set")
    if checks.one_of("method", method, METHODS) == "bootstrap":
        return wild_bootstrap.bootstrap_set(m, level, draws, rng)
    form = form_of(m, method)
    # The set is {A ≤ a}, where a is the critical value of A
    a = form.critical(level)
    if m.is_classical:
        return ConfidenceSet.of(ratio_at_most(m, a), "AR", level, m)
    pieces = robust.at_most(robust.ratio_a, robust.a_quadratic, form, a)
    return ConfidenceSet.of(pieces, "AR", level, m, *warnings_for(form), form=form.name)
