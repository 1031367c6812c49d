"""The Anderson-Rubin test of one coefficient, when other regressors are endogenous too."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from simeq.core import checks
from simeq.core.moments import (
    Moments,
    checked_hypotheses,
    require_homoskedastic,
    require_identified,
    require_imperfect_fit,
    require_moments,
)
from simeq.core.results import ConfidenceSet, TestResult
from simeq.methods.k_class import least_root_among
from simeq.numerics.intervals import Pieces, where_not_positive
from simeq.numerics.stacks import on_grid
from simeq.types import Array, Law


def subvector_ar_test(m: Moments, name: str, beta0: ArrayLike = 0.0) -> TestResult:
    r"""The Anderson-Rubin test of one coefficient, leaving those of the other regressors free.

    It minimises :math:`A` over the other :math:`m - 1` coefficients :math:`g`. With homoskedastic errors its
    size is at most its nominal level in the limit, however weak the instruments are.

    .. math::

        \min_g\ \frac{A(\beta_0, g)}{k - m + 1}

    Parameters
    ----------
    m
        The cross-products of a data set, or of many draws.
    name
        The endogenous regressor whose coefficient is tested.
    beta0
        The hypothesis. A list of values adds a last axis to the result.

    Returns
    -------
    TestResult
        The statistic, with its p-value from :math:`F_{k-m+1, n-c-k}`.

    Raises
    ------
    ValueError
        If ``name`` is not an endogenous regressor, the covariance is not the classical one, or the equation
        is not identified or fits perfectly.

    Notes
    -----
    Guggenberger, Kleibergen, Mavroeidis and Chen (2012).

    In the book: Chapter 10, :prf:ref:`prop-subvector`.

    Examples
    --------
    >>> import numpy as np, simeq
    >>> draws = simeq.LinearSystem(n=1000, pi=np.eye(3, 2), rho_ve=0.5).simulate(100_000, rng=1)
    >>> print(f"{(subvector_ar_test(draws, 'x1', beta0=0).pvalue < 0.05).mean():.2f}")
    0.05
    """
    null, order = _prepared(m, name, "subvector_ar_test")
    y, x, *others = np.eye(1 + m.m)[order]
    # The minimum of A over the other coefficients is λ₁ for y - xβ₀ and the other regressors.
    grid = checked_hypotheses(beta0, (name,))
    least = on_grid(lambda b: least_root_among(m, np.column_stack([y - b * x, *others])), grid)
    return TestResult.of(least / (m.k - m.m + 1), null, "Subvector AR", m)


def subvector_ar_set(m: Moments, name: str, level: float = 0.95) -> ConfidenceSet:
    r"""The values that :func:`subvector_ar_test` does not reject.

    With :math:`a` equal to :math:`k - m + 1` times the critical value of :math:`F`, it is

    .. math::

        \{b : \min_g A(b, g) \le a\}.

    It is the whole line if the instruments are not jointly significant for the other regressors.

    Parameters
    ----------
    m
        The cross-products of a data set, or of many draws.
    name
        The endogenous regressor whose coefficient is tested.
    level
        The confidence level.

    Returns
    -------
    ConfidenceSet
        An interval, two rays, the whole line or the empty set.

    Raises
    ------
    ValueError
        If ``name`` is not an endogenous regressor, the covariance is not the classical one, or the equation
        is not identified or fits perfectly.

    Notes
    -----
    Guggenberger, Kleibergen, Mavroeidis and Chen (2012).

    In the book: Chapter 10, :prf:ref:`prop-subvector`.

    Examples
    --------
    >>> import numpy as np, simeq
    >>> data = simeq.LinearSystem(n=1000, pi=np.eye(3, 2), rho_ve=0.5).sample(rng=1)
    >>> subvector_ar_set(simeq.moments("y ~ [x1 + x2 ~ z1 + z2 + z3]", data), "x2").bounded
    True
    """
    null, order = _prepared(m, name, "subvector_ar_set")
    threshold = (m.k - m.m + 1) * null.isf(1 - checks.confidence_level(level))
    pieces = least_ratio_at_most(m, order, threshold)
    return replace(ConfidenceSet.of(pieces, "subvector AR", level, m), name=name)


def least_ratio_at_most(m: Moments, order: list[int], threshold: float) -> Pieces:
    """The b with A(b, g) ≤ threshold for some g, under the classical covariance."""
    scale = np.sqrt(np.diagonal(m.error_cov, axis1=-2, axis2=-1))[..., order[2:]]
    # A ≤ threshold where b̃'(E - threshold · Ω̂)b̃ ≤ 0
    form = (m.explained - threshold * m.error_cov)[..., order, :][..., order]
    others = form[..., 2:, 2:]
    # If the form has no minimum over the other coefficients, every value is accepted. Otherwise its minimum
    # is a quadratic in the one that is left.
    curvatures = np.linalg.eigvalsh(others / scale[..., None] / scale[..., None, :])
    has_minimum = np.asarray((curvatures > 0).all(axis=-1))
    least: Array = form[..., :2, :2] - form[..., :2, 2:] @ np.linalg.solve(others, form[..., 2:, :2])
    least = np.where(has_minimum[..., None, None], least, -np.eye(2))
    return where_not_positive(least)


def named_first(m: Moments, name: str) -> list[int]:
    """The columns of [y, X] in the order y, the named regressor, the others."""
    place = 1 + m.endogenous.index(checks.one_of("name", name, m.endogenous))
    return [0, place, *(j for j in range(1, m.m + 1) if j != place)]


def _prepared(m: Moments, name: str, method: str) -> tuple[Law, list[int]]:
    """The null distribution, and the order of the columns."""
    require_moments(m, method)
    require_homoskedastic(m, "The subvector AR test", instead="projection_set")
    require_identified(m, "The subvector AR test")
    require_imperfect_fit(m, "The subvector AR test")
    return m.covariance.f_distribution(m.k - m.m + 1), named_first(m, name)
