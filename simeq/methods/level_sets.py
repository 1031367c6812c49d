"""Where the ratio A(b) is below or above a threshold. The AR, K, LR and CLR sets are all made of these."""

import numpy as np

from simeq.core.moments import Moments
from simeq.types import Array, Values

Pieces = list[tuple[Array, Array]]  # (low, high) pairs. A piece that is absent runs from ∞ to -∞.


def ratio_at_most(m: Moments, threshold: Values) -> Pieces:
    """The b with A(b) ≤ threshold."""
    return where_not_positive(*_coefficients(m, threshold))


def ratio_at_least(m: Moments, lambda_2: Array, gap: Array, spread: Array) -> Pieces:
    """The b with A(b) ≥ λ₂ - gap, where `spread` is λ₂ - λ₁.

    With strong instruments the gap is tiny, and the usual discriminant would be all rounding error.
    """
    a, h, c = _coefficients(m, lambda_2 - gap)
    return where_not_positive(-a, -h, -c, np.linalg.det(m.error_cov) * gap * (spread - gap))


def _coefficients(m: Moments, threshold: Values) -> tuple[Array, Array, Array]:
    # A(b) ≤ threshold where b̃'(E - threshold · Ω̂)b̃ ≤ 0, which is a quadratic in b
    form = m.explained - np.asarray(threshold)[..., None, None] * m.error_cov
    return form[..., 1, 1], form[..., 0, 1], form[..., 0, 0]


def where_not_positive(a: Array, h: Array, c: Array, discriminant: Array | None = None) -> Pieces:
    """The set of b with ab² - 2hb + c ≤ 0, as two pieces."""
    discriminant = h * h - a * c if discriminant is None else discriminant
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
