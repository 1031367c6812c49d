"""Invert a robust test over the whole line, for one regressor and many draws at once.

A test depends on b̃ = (1, -b) only through its direction. So we search the directions (sin φ, cos φ), for
φ from 0 to π, where infinity is a point like any other. The coordinates Q'[y, x] are first whitened, so that
units play no part. Draws lie on the last axis before the matrices.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import elementwise

from simeq.numerics.intervals import Pieces, pieces_by_draw
from simeq.numerics.stacks import BLOCK, first_draw, recombined, whitening
from simeq.types import Array, Codes

AT_Y = np.array([1.0, 0.0])  # the b̃ that picks the first column

# Of coordinates and their covariance: above zero if AT_Y is rejected
Excess = Callable[[Array, Array], Array]
Matrix = Callable[[Array, Array, float], Array]  # and of t: quadratic in t, and singular at an end (1, t)
Statistic = Callable[[Array, Array, Array], Array]  # of coordinates, their covariance and b̃
LevelMatrix = Callable[[Array, Array, float, float], Array]  # a Matrix that also takes a critical value
Points = tuple[Codes, Array]  # a draw for each angle, or for each arc (low, high)


def level_curve(statistic: Statistic, matrix: LevelMatrix, critical: float) -> tuple[Matrix, Excess]:
    """The equation "statistic = critical" as a singular matrix, and as the zero of a function."""
    return (
        lambda along, cov, t: matrix(along, cov, t, critical),
        lambda along, cov: statistic(along, cov, AT_Y) - critical,
    )


def excess_at(excess: Excess, along: Array, cov: Array) -> Callable[[Array, Codes], Array]:
    """The excess as a function of angles and of the draws to which they belong."""
    step = max(1, BLOCK // 8 // cov[..., 0, :, :].size)

    def at(angle: Array, draw: Codes) -> Array:
        parts = (slice(start, start + step) for start in range(0, len(angle), step))
        return np.concatenate([[], *(excess(*_turned(along, cov, angle[i], draw[i])) for i in parts)])

    return at


def roots(matrix: Matrix, excess: Excess, along: Array, cov: Array) -> Points:
    """The angles at which the excess may be zero: the eigenvalues of a quadratic matrix polynomial."""
    draws, trials = np.arange(along.shape[-3]), np.arange(0.1, np.pi, 0.4)
    # Put t = ∞ far from any root, so that the leading coefficient can be inverted.
    values = excess_at(excess, along, cov)(np.tile(trials, len(draws)), np.repeat(draws, len(trials)))
    origin = trials[np.abs(values).reshape(len(draws), -1).argmax(axis=1)] - np.pi / 2
    turned = _turned(along, cov, origin, draws)
    below, at, above = (matrix(*turned, t) for t in (-1, 0, 1))
    lower = np.linalg.solve((above + below) / 2 - at, np.concatenate([at, (above - below) / 2], axis=-1))
    size = at.shape[-1]
    upper = np.broadcast_to(np.eye(size, 2 * size, size), lower.shape)
    t = np.linalg.eigvals(np.concatenate([upper, -lower], axis=-2))
    # Rounding can turn two close roots into a complex pair, so keep every root that is near the real line.
    draw, place = np.nonzero(np.abs(t.imag) < 0.02 * (1 + np.abs(t) ** 2))
    return draw, (origin[draw] + np.arctan(t.real[draw, place])) % np.pi


def grid(count: int, *hints: Points, splits: int = 2) -> Points:
    """For each of `count` draws, rising angles from 0 to π that cut each gap between hints into `splits`."""
    draw, angle = merged((np.repeat(np.arange(count), 2), np.tile([0, np.pi], count)), *hints)
    gap = np.flatnonzero(np.diff(draw) == 0)
    inner = angle[gap, None] + np.diff(angle)[gap, None] * np.arange(1, splits) / splits
    return merged((draw, angle), (np.repeat(draw[gap], splits - 1), inner.ravel()))


def merged(*points: Points) -> Points:
    """The distinct points, in order of draw and angle."""
    draw, angle = _in_order(*points)
    is_new = (np.diff(draw, prepend=-1) != 0) | (np.diff(angle, prepend=-1) != 0)
    return draw[is_new], angle[is_new]


def accepted_arcs(excess: Excess, along: Array, cov: Array, points: Points) -> Points:
    """Where the excess is not positive, given a grid with at most one change of sign between neighbours."""
    (draw, angle), at = points, excess_at(excess, along, cov)
    values = at(angle, draw)
    inside = values <= 0
    i = np.flatnonzero(np.diff(inside) & (np.diff(draw) == 0))
    found = elementwise.find_root(at, (angle[i], angle[i + 1]), args=(draw[i],), tolerances={"xatol": 1e-15})
    # The search fails only if a point of the grid is itself the root, to within rounding.
    crossings = np.where(found.success, found.x, angle[i + (np.abs(values[i + 1]) < np.abs(values[i]))])
    rays = inside & ((angle == 0) | (angle == np.pi))
    owner, ends = _in_order((draw[i], crossings), (draw[rays], angle[rays]))
    return owner[::2], ends.reshape(-1, 2)


def turning_points(excess: Excess, along: Array, cov: Array, points: Points) -> Points:
    """The extremes at which the excess turns back from zero, where a short piece or gap could be hidden."""
    is_distinct = points[1] < np.pi  # π is the same direction as 0
    draw, angle = points[0][is_distinct], points[1][is_distinct]
    at = excess_at(excess, along, cov)
    values, i = at(angle, draw), np.arange(len(draw))
    # The neighbours of each point on the circle
    first, last = np.searchsorted(draw, draw), np.searchsorted(draw, draw, side="right") - 1
    before, after = np.where(i == first, last, i - 1), np.where(i == last, first, i + 1)
    sign = np.sign(values)
    turns = (sign * values < sign * values[before]) & (sign * values < sign * values[after])
    bracket = np.array([angle[before] - np.pi * (i == first), angle, angle[after] + np.pi * (i == last)])
    found = elementwise.find_minimum(
        lambda x, draw, sign: sign * at(x, draw),
        tuple(bracket[:, turns]),
        args=(draw[turns], sign[turns]),
        tolerances={"frtol": 1e-4},
    )
    return draw[turns][found.success], found.x[found.success] % np.pi


def arcs_between_roots(matrix: Matrix, excess: Excess, along: Array, cov: Array) -> Points:
    """Where the excess is not positive, if it changes sign only at the roots of the matrix."""
    return accepted_arcs(excess, along, cov, grid(along.shape[-3], roots(matrix, excess, along, cov)))


def in_blocks(search: Callable[[Array, Array], Points], along: Array, cov: Array) -> Points:
    """The arcs that `search` finds, from as many draws at a time as its largest matrices allow."""
    step, draws, arcs = max(1, BLOCK // 4 // (8 * along.shape[-2] + 2) ** 2), [], []
    for start in range(0, along.shape[-3], step):
        draw, found = search(along[..., start : start + step, :, :], cov[..., start : start + step, :, :])
        draws.append(start + draw)
        arcs.append(found)
    return np.concatenate(draws), np.concatenate(arcs)


def inverted(search: Callable[[Array, Array], Points], along: Array, cov: Array) -> Pieces:
    """The set of b for one data set or for each draw, from a search for its arcs in whitened coordinates."""
    draws = along.reshape(-1, *along.shape[-2:])
    k = along.shape[-2]
    # The whitening is triangular, so b rises with the angle from -∞ to ∞.
    whiten = whitening(np.einsum("aibi->ab", first_draw(cov).reshape(2, k, 2, k)))
    covs = np.broadcast_to(cov, (len(draws), *cov.shape[-2:]))
    arcs = in_blocks(lambda a, c: search(*recombined(a, c, whiten)), draws, covs)
    return pieces_of(arcs, whiten, along.shape[:-2])


def pieces_of(arcs: Points, whiten: Array, shape: tuple[int, ...]) -> Pieces:
    """The arcs as intervals of b, for draws of this shape."""
    draw, angle = arcs
    with np.errstate(divide="ignore"):
        b = np.where(angle == np.pi, np.inf, -(whiten[1, 0] + whiten[1, 1] / np.tan(angle)) / whiten[0, 0])
    return pieces_by_draw(draw, b, shape)


def _turned(along: Array, cov: Array, angle: Array, draw: Codes) -> tuple[Array, Array]:
    """Coordinates in which the direction at this angle is AT_Y, and that at angle + arctan(t) is (1, t)."""
    sin, cos = np.sin(angle), np.cos(angle)
    turn = np.stack([sin, cos, cos, -sin], axis=-1).reshape(-1, 2, 2)
    return recombined(along[..., draw, :, :], cov[..., draw, :, :], turn)


def _in_order(*points: Points) -> Points:
    draw, angle = (np.concatenate(each) for each in zip(*points, strict=True))
    order = np.lexsort((angle, draw))
    return draw[order], angle[order]
