"""Sets of real numbers that are unions of intervals, for one problem or a stack of them."""

from __future__ import annotations

import numpy as np

from simeq.types import Array, Codes

Pieces = list[tuple[Array, Array]]  # (low, high) pairs. A piece that is absent runs from ∞ to -∞.


def where_not_positive(form: Array, discriminant: Array | None = None) -> Pieces:
    """The set of b with (1, -b) form (1, -b)' = ab² - 2hb + c ≤ 0, as two pieces."""
    a, h, c = form[..., 1, 1], form[..., 0, 1], form[..., 0, 0]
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


def overlap(intervals: Array, needed: int = 1, gap: float = 0.0) -> Array:
    """The stretches that lie in at least `needed` of these (low, high) rows, with any smaller gap closed."""
    ends = intervals[intervals[:, 0] <= intervals[:, 1]].T
    # The sort is stable, so one interval opens before another closes at the same point.
    order = np.argsort(np.concatenate([ends[0], ends[1] + gap]), kind="stable")
    depth = np.cumsum(np.where(order < ends.shape[1], 1, -1))
    return ends.ravel()[order][np.diff(depth >= needed, prepend=False)].reshape(-1, 2)


def pieces_by_draw(draw: Codes, intervals: Array, shape: tuple[int, ...]) -> Pieces:
    """Pieces for draws of this shape, from (low, high) rows in order and the draw to which each belongs."""
    place = np.arange(len(draw)) - np.searchsorted(draw, draw)
    ends = np.tile([np.inf, -np.inf], (place.max(initial=0) + 1, int(np.prod(shape)), 1))
    ends[place, draw] = intervals
    return [(piece[:, 0].reshape(shape), piece[:, 1].reshape(shape)) for piece in ends]
