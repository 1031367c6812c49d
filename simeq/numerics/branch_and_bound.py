"""The projection of a robust joint AR set, by branch and bound.

The joint set holds the directions w at which g'S⁻¹g ≤ 1, where g is linear in w and S is quadratic. Its
projection is the set of the angles of (w₀, w₁). The set is not convex, so a local search could miss a piece.
Instead all directions are cut into simplices. On each, a concave function is positive only at rejected
directions, and a convex one is negative only at accepted ones. Their values at the vertices then give an
outer interval, which includes the simplex's projection, and an inner one, which is included in it.
Simplices are halved until no outer interval reaches beyond the inner ones. The error falls as the square of
their width.

A set of angles is an array of (low, high) rows. An empty interval runs from ∞ to -∞.
"""

import itertools

import numpy as np

from simeq.numerics.intervals import overlap
from simeq.types import Array

TOLERANCE = 1e-7  # in radians
MOST_SIMPLICES = 200_000  # with up to ten instruments. With more, each takes longer and fewer are allowed.
BLOCK = 2**20  # numbers in the largest working array


def projected_angles(along: Array, cov: Array) -> tuple[Array, Array | None]:
    """Angles that include the projection for g = along @ w and, if the search stops early, inner ones."""
    k, size = along.shape
    blocks = cov.reshape(size, k, size, k).swapaxes(1, 2).reshape(size**2, k**2)
    # As w and -w are one direction, the orthants with w₀ ≥ 0 cover them all. Each row is a vertex.
    simplices = np.array([np.diag([1.0, *signs]) for signs in itertools.product((1, -1), repeat=size - 1)])
    outer = np.tile([-np.pi / 2, np.pi / 2], (len(simplices), 1))
    inner, settled, allowed = outer[:0], outer[:0], MOST_SIMPLICES * min(1, max(100 / k**2, 0.025))
    while len(simplices) and allowed > 0:
        # The simplices are in order of how far they reach beyond the inner intervals.
        count = min(max(256, len(simplices) // 4), 1 + BLOCK // (2 * size * max(k, size) ** 2))
        halves = _halves(simplices[:count])
        around, within = _bounds(along, blocks, halves)
        simplices, outer = np.concatenate([halves, simplices[count:]]), np.vstack([around, outer[count:]])
        inner, allowed = _union(inner, within), allowed - len(halves)
        beyond = np.maximum(inner[:, 0] - outer[:, :1], outer[:, 1:] - inner[:, 1]).min(-1, initial=np.pi)
        unsettled = (outer[:, 0] <= outer[:, 1]) & (beyond > TOLERANCE)
        settled = _union(settled, outer[~unsettled])
        order = np.flatnonzero(unsettled)[np.argsort(-beyond[unsettled], kind="stable")]
        simplices, outer = simplices[order], outer[order]
    return _union(settled, outer), inner if len(simplices) else None


def _bounds(along: Array, blocks: Array, vertices: Array) -> tuple[Array, Array]:
    """The outer interval of each simplex, and the inner intervals of those that are not wholly rejected."""

    def S(w: Array) -> Array:
        products = (w[..., :, None] * w[..., None, :]).reshape(-1, len(blocks))
        return (products @ blocks).reshape(*w.shape[:-1], len(along), len(along))

    centre, g, S_w = vertices.mean(axis=1, keepdims=True), (vertices @ along.T)[..., None], S(vertices)
    # Both bounds hold with any invertible root. That of S⁻¹ at the centre makes them exact there.
    values, vectors = np.linalg.eigh(S(centre))
    root = vectors / np.sqrt(np.maximum(values, 1e-12))[..., None, :]
    # g'S⁻¹g ≥ (v'g)²/v'Sv for every v. So w is rejected if v'g - √(v'Sv) > 0, and that is concave in w.
    v = root @ (root.mT @ g.mean(axis=1, keepdims=True))
    outer = _angles(vertices, (v.mT @ g - np.sqrt(np.maximum(v.mT @ S_w @ v, 0)))[..., 0, 0])
    left = outer[:, 0] <= outer[:, 1]
    vertices, centre, root, g, S_w = vertices[left], centre[left], root[left], g[left], S_w[left]
    # S is at least its tangent L = S(w) - S(w - centre), which is linear in w. So w is accepted if gg' - L
    # has no positive eigenvalue, and its greatest eigenvalue is convex in w.
    greatest = np.linalg.eigvalsh(root.mT @ (g * g.mT - S_w + S(vertices - centre)) @ root)[..., -1]
    return outer, _angles(vertices, greatest)


def _angles(vertices: Array, values: Array) -> Array:
    """The projection of the part of each simplex where the interpolant of `values` is not positive."""
    # The corners of that part are the vertices i that are in it, and the zeros on their edges to a vertex j
    # that is not. Lengths do not matter, and a corner with w₀ = w₁ = 0 has no angle.
    at_i, at_j = values[:, :, None, None], values[:, None, :, None]
    w_i, w_j = vertices[:, :, None, :2], vertices[:, None, :, :2]
    corners = np.where(at_j > 0, at_j * w_i + abs(at_i) * w_j, w_i)
    counted = (at_i[..., 0] <= 0) & corners.any(axis=-1)
    angles = np.arctan2(corners[..., 1], corners[..., 0])
    low = angles.min(axis=(1, 2), where=counted, initial=np.inf)
    return np.column_stack([low, angles.max(axis=(1, 2), where=counted, initial=-np.inf)])


def _halves(vertices: Array) -> Array:
    """Cut each simplex through the middle of its longest edge. The vertices keep a length of one."""
    rows, size = np.arange(len(vertices)), vertices.shape[-1]
    lengths = np.square(vertices[:, :, None] - vertices[:, None]).sum(axis=-1)
    i, j = np.divmod(lengths.reshape(-1, size**2).argmax(axis=-1), size)
    middle, halves = vertices[rows, i] + vertices[rows, j], np.stack([vertices, vertices])
    halves[0, rows, i] = halves[1, rows, j] = middle / np.linalg.norm(middle, axis=-1, keepdims=True)
    return halves.reshape(-1, size, size)


def _union(*sets: Array) -> Array:
    """All these angles as disjoint intervals in rising order, with gaps within the tolerance closed."""
    return overlap(np.vstack(sets), gap=TOLERANCE)
