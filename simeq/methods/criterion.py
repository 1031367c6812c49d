"""The least value of A = g'Σ̂_ee⁻¹g over all directions b̃, for many draws at once.

The arguments are the coordinates Q'Y and their covariance, for columns of Y that have been whitened. Each b̃
has length one, so that infinity is a direction like any other.
"""

from functools import partial

import numpy as np

from simeq.core.moments import combined_cov
from simeq.core.sandwich import blocks_of
from simeq.methods.robust import ratio_a
from simeq.numerics import circle
from simeq.types import Array

STARTS = 25  # of each of two kinds, for each regressor when there are several
MOST_STEPS = 200
RIDGE = 1e-14  # so that the search can pass a b̃ at which Σ̂_ee is singular


def derivatives(along: Array, cov: Array, b_tilde: Array) -> tuple[Array, Array, Array]:
    """A at b̃, half its gradient, and half its Hessian."""
    k, size = along.shape[-2:]
    # The covariance of each column of Q'Y with g, and that of g itself
    sigma_de = b_tilde[..., None, None, :] @ cov.reshape(*cov.shape[:-2], size * k, size, k)
    sigma_de = sigma_de.reshape(*sigma_de.shape[:-3], size, k, k)
    sigma_ee, g = np.einsum("...a,...aij->...ij", b_tilde, sigma_de), along @ b_tilde[..., None]
    v = np.linalg.solve(sigma_ee, g)
    # D̂ = Q'Y - Σ̂_de v with v = Σ̂_ee⁻¹g, and half the gradient is D̂'v
    D_hat = along - np.einsum("...aij,...j->...ia", sigma_de, v[..., 0])
    # The derivative of v is Σ̂_ee⁻¹ times this.
    change = D_hat - np.einsum("...aji,...j->...ia", sigma_de, v[..., 0])
    cov_v = (cov.reshape(*cov.shape[:-2], -1, k) @ v).reshape(*v.shape[:-2], size, k, size)
    v_cov_v = np.einsum("...i,...aib->...ab", v[..., 0], cov_v)
    return (
        (g.mT @ v)[..., 0, 0],
        (D_hat.mT @ v)[..., 0],
        change.mT @ np.linalg.solve(sigma_ee, change) - v_cov_v,
    )


def least_direction(along: Array, cov: Array) -> tuple[Array, Array, Array]:
    """The b̃ at which A is least, with the eigenvalues and eigenvectors there of half its Hessian."""
    draws = along.reshape(-1, *along.shape[-2:])
    covs = np.broadcast_to(cov + RIDGE * np.eye(cov.shape[-1]), (len(draws), *cov.shape[-2:]))
    points, hessians, shape = [], [], along[..., 0, :].shape
    for c, a in blocks_of(covs, draws):
        points.append(_descend(a, c, _starts(a, c)))
        hessians.append(derivatives(a, c, points[-1])[2])
    b_tilde = np.concatenate(points).reshape(shape)
    return b_tilde, *_curvature(np.concatenate(hessians).reshape(*shape, -1), b_tilde)


def _starts(along: Array, cov: Array) -> Array:
    """For each draw, a row for each direction from which to search."""
    k, size = along.shape[-2:]
    roots, vectors = np.linalg.eigh(along.mT @ along)
    if k >= size > 2:
        # Fixed points, spread evenly, and as many again crowded to where the instruments explain least
        even, others = np.random.default_rng(0).standard_normal((2, STARTS * (size - 1), size))
        crowded = others / np.sqrt(1 + abs(roots[:, None]))
        return np.concatenate([vectors.mT, even @ vectors.mT, crowded @ vectors.mT], axis=1)
    # LIML is the answer if it makes g zero, as it does in a just-identified equation.
    start, unsolved = vectors[..., 0], roots[:, 0] > 1e-20 + 1e-15 * roots[:, -1]
    if k >= size and unsolved.any():
        start[unsolved] = _least_stationary_point(along[unsolved], cov[unsolved])
    return start[:, None]


def _least_stationary_point(along: Array, cov: Array) -> Array:
    """With one regressor, find every b̃ at which the slope of A is zero, and compare them."""
    along = along / np.linalg.norm(along, axis=(-2, -1), keepdims=True)
    draw, angle = circle.roots(_slope_matrix, _slope, along, cov)
    A = circle.excess_at(partial(ratio_a, b_tilde=circle.AT_Y), along, cov)(angle, draw)
    least = angle[np.lexsort((A, draw))[np.searchsorted(draw, np.arange(len(along)))]]
    return np.column_stack([np.sin(least), np.cos(least)])


def _slope(along: Array, cov: Array) -> Array:
    return derivatives(along, cov, circle.AT_Y)[1][..., 1]


def _slope_matrix(along: Array, cov: Array, t: float) -> Array:
    """A matrix that is quadratic in t, and singular where g'Σ̂_ee⁻¹D̂ = 0 at b̃ = (1, t).

    Its block rows define Σ̂_ee⁻¹g and Σ̂_ee⁻¹D̂, and state the equation. The factors t only add roots at zero.
    """
    b_tilde, to_x = np.array([1, t]), np.array([-t, 1])
    g, d = (along @ b_tilde)[..., None], (along @ to_x)[..., None]
    sigma_ee, sigma_de = combined_cov(cov, b_tilde, b_tilde), combined_cov(cov, to_x, b_tilde)
    return np.block([
        [-t * g, sigma_ee, 0 * sigma_ee],
        [-t * d, sigma_de, sigma_ee],
        [0 * g[..., :1, :], 0 * g.mT, t * g.mT],
    ])  # fmt: skip


def _descend(along: Array, cov: Array, starts: Array) -> Array:
    """The lowest point that Newton's method reaches. A step that would raise A is tried again, shorter."""
    draw, start = np.indices(starts.shape[:2]).reshape(2, -1)
    best, least = starts / np.linalg.norm(starts, axis=-1, keepdims=True), np.full(starts.shape[:2], np.inf)
    step, longest = np.zeros_like(best[draw, start]), np.full(len(draw), 0.25)
    for _ in range(MOST_STEPS):
        length = np.linalg.norm(step, axis=-1)
        trial = best[draw, start] + step * (longest / np.maximum(length, longest))[:, None]
        trial /= np.linalg.norm(trial, axis=-1, keepdims=True)
        A, gradient, hessian = derivatives(along[draw], cov[draw] if len(cov) > 1 else cov, trial)
        # Near the minimum the step is more accurate than the comparison.
        lower = (least[draw, start] >= A) | (length < 1e-7)
        best[draw[lower], start[lower]], least[draw[lower], start[lower]] = trial[lower], A[lower]
        values, axes = _curvature(hessian[lower], trial[lower])
        # Absolute values make the step go downhill where A is not convex.
        step[lower] = -np.vecdot(axes, gradient[lower, None] @ axes / (abs(values[:, None]) + 1e-30))
        longest = np.where(lower, np.minimum(2 * longest, 0.5), np.minimum(length, longest) / 4)
        going = np.minimum(np.linalg.norm(step, axis=-1), longest) > 1e-13
        draw, start, step, longest = (each[going] for each in (draw, start, step, longest))
        if not len(draw):
            break
    return best[np.arange(len(best)), least.argmin(axis=1)]


def _curvature(hessian: Array, b_tilde: Array) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of the Hessian among the directions that are orthogonal to b̃."""
    tangent = np.linalg.qr(b_tilde[..., None], mode="complete").Q[..., 1:]
    values, vectors = np.linalg.eigh(tangent.mT @ hessian @ tangent)
    return values, tangent @ vectors
