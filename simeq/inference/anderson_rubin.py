"""The Anderson-Rubin test, whose level does not depend on the strength of the instruments."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from simeq import checks
from simeq.cross_products import (
    Array,
    Moments,
    require_homoskedastic,
    require_moments,
    require_one_regressor,
    squeezed,
)
from simeq.inference.hypotheses import residual_weights, sum_of_squares
from simeq.laws.limits import Law
from simeq.results import ConfidenceSet, TestResult


def ar_test(m: Moments, beta0: ArrayLike = 0.0) -> TestResult:
    """The F test that the instruments do not explain y - Xβ₀. It is exactly F(k, n - c - k) under normality.

    `beta0` may be a grid, which adds a last axis to the result. Kiviet (2012), equation (4.8).

    >>> import simeq
    >>> draws = simeq.Design(n=10, rho_xe=0.9, rho_xz=0.0).simulate(1_000_000, rng=1)
    >>> print(f"{(ar_test(draws, beta0=0).pvalue < 0.05).mean():.3f}")
    0.050
    """
    require_moments(m, "ar_test")
    null, weights = _null_law(m), residual_weights(m, beta0)
    ratio = sum_of_squares(m.explained, weights) / sum_of_squares(m.residual, weights)
    return TestResult.of(squeezed(np.asarray(ratio * (m.n - m.c - m.k) / m.k), 0), null, "AR", m)


def ar_set(m: Moments, level: float = 0.95) -> ConfidenceSet:
    """The values of β that :func:`ar_test` does not reject.

    They solve a quadratic inequality, so they form an interval, two rays or the whole line. With more than
    one instrument the set can also be empty. Kiviet (2012), equation (4.9).

    >>> import simeq
    >>> data = simeq.Design(n=100, rho_xe=0.5, rho_xz=0.01).sample(rng=1)
    >>> ar_set(simeq.moments("y ~ [x ~ z]", data)).bounded
    False
    """
    require_one_regressor(m, "ar_set")
    critical = _null_law(m).isf(1 - checks.confidence_level(level))
    form = m.explained - m.residual * (critical * m.k / (m.n - m.c - m.k))
    return ConfidenceSet.of(
        where_not_positive(form[..., 1, 1], form[..., 0, 1], form[..., 0, 0]), "AR", level, m
    )


def where_not_positive(a: Array, h: Array, c: Array) -> list[tuple[Array, Array]]:
    """The set of b with ab² - 2hb + c ≤ 0, as two pieces. A piece that is absent runs from ∞ to -∞."""
    discriminant = h * h - a * c
    # This form of the roots loses no digits when a is near zero, where the set changes its shape.
    q = h + np.copysign(np.sqrt(np.maximum(discriminant, 0)), h)
    with np.errstate(divide="ignore", invalid="ignore"):
        far, near = np.where(a == 0, np.copysign(np.inf, q), q / a), np.where(q == 0, 0, c / q)
    low, high = np.minimum(far, near), np.maximum(far, near)

    constant = (a == 0) & (h == 0)
    between = (a >= 0) & (discriminant >= 0) & ~constant
    rays = (a < 0) & (discriminant > 0)
    everything = ((a < 0) & ~rays) | (constant & (c <= 0))
    shapes = [between, rays, everything]
    first = (
        np.select(shapes, [low, -np.inf, -np.inf], np.inf),
        np.select(shapes, [high, low, np.inf], -np.inf),
    )
    return [first, (np.where(rays, high, np.inf), np.where(rays, np.inf, -np.inf))]


def _null_law(m: Moments) -> Law:
    require_homoskedastic(m, "The AR test")
    if m.k == 0:
        raise ValueError(f"The AR test needs at least one instrument. {' '.join(m.notes)}".strip())
    return stats.f(m.k, m.n - m.c - m.k)
