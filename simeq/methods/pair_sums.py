"""The sums over pairs of rows that the jackknife AR test needs, with no n by n matrix.

The test's numerator is u'Bu, where u is net of the controls and B = P - M_W Θ M_W. The diagonal matrix Θ is
chosen so that B has a zero diagonal. With no controls it is the diagonal of P. The variance is
2 Σ_{i≠j} w_ij a_i a_j, where a_i = u_i (Ru)_i estimates a multiple of row i's variance. R is I - P - P_W for
the cross-fit variance, and M_W = I - P_W for that from squares. The weight w_ij is B_ij² over what a_i a_j
would average if all the variances were one.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import linalg as sparse_linalg

from simeq.core.bases import Bases
from simeq.core.sandwich import Clusters
from simeq.numerics.stacks import blocks_of, slices
from simeq.types import Array, Codes

FEW_CELLS = 5000  # up to this many distinct rows, all their pairs take about a second
MOST_CELLS = 30_000  # and this many take about a minute
CLOSE = 0.01  # beyond FEW_CELLS, P stands in for B if this share of its squares off the diagonal is lost
STRIP = 64  # the pairs are visited for this many cells at a time


def jackknife_sums(Y: Array, bases: Bases, cross_fit: bool) -> tuple[Array, Array, bool]:
    """Y'BY, the variance as a form in the products of pairs of Y's columns, and whether that is exact.

    `Y` is one sample or a stack, net of the controls. The products are in the order of np.triu_indices.
    """
    if not bases.is_shared:
        each = [jackknife_sums(one, bases.sample(i), cross_fit) for i, one in enumerate(Y)]
        quadratic, quartic, exact = map(np.array, zip(*each, strict=True))
        return quadratic, quartic, bool(exact.all())
    cell, first = bases.cells
    distinct, sizes = bases.at(first), np.bincount(cell)
    P_ii, W_ii = (leverage[first] for leverage in bases.leverages)
    theta, R_ii = own_weights(distinct, sizes, P_ii, W_ii), 1 - W_ii - cross_fit * P_ii
    # The squares of B add up to Σ P_ii(1 - θ_i), and those of P off its diagonal to Σ P_ii(1 - P_ii).
    share = sizes @ (P_ii * (1 - theta)) / (sizes @ (P_ii * (1 - P_ii)))
    if share < 1e-6:
        raise ValueError(
            "Jackknife AR is not defined: the controls leave no pair of rows to compare. Use fewer controls."
        )
    is_exact = len(first) <= FEW_CELLS or bool(share < 1 - CLOSE)
    if is_exact and len(first) > MOST_CELLS:
        raise ValueError(
            f"Jackknife AR would take too long: with controls of high leverage it must visit all pairs of "
            f"{len(first):,} distinct rows, and the limit is {MOST_CELLS:,}. Put continuous controls and "
            "weights into a few categories, or leave them out."
        )
    # Pairs of cells count each row with itself too, which must be taken off. Within a cell B_ij = θ_i.
    own = (sizes > 1) * _weight(theta, R_ii**2, P_ii, W_ii, cross_fit) if is_exact else (P_ii / R_ii) ** 2

    fitted, parts = bases.instruments.project(Y), []
    (left, right), by_cell = np.triu_indices(Y.shape[-1]), Clusters(len(cell), cell)
    for u, Pu in blocks_of(Y, fitted):
        Ru = u - Pu if cross_fit else u
        a = (u[..., left] * Ru[..., right] + u[..., right] * Ru[..., left]) / (1 + (left == right))
        parts.append((u.mT @ (Pu - theta[cell, None] * u), by_cell.sums(a), a.mT @ (own[cell, None] * a)))
    quadratic, sums, with_itself = map(np.concatenate, zip(*parts, strict=True))
    if is_exact:
        pairs = _over_pairs(sums, _strips(distinct, sizes, theta, R_ii, cross_fit))
    else:
        pairs = _by_expansion(sums / R_ii[:, None], distinct)
    return quadratic, 2 * (pairs - with_itself), is_exact


def own_weights(distinct: Bases, sizes: Codes, P_ii: Array, W_ii: Array) -> Array:
    """θ for each cell: the solution of diag(M_W Θ M_W) = diag(P), by conjugate gradients.

    There always is one. There may be many, but they all give the same B.
    """
    levels, W = distinct.controls

    def diagonal(theta: Array) -> Array:
        # diag(M_W Θ M_W) = θ - 2θ diag(P_W) + diag(P_W Θ P_W), where P_W = LL' + WW' for the dummies L
        d, found = sizes * theta, theta * (1 - 2 * W_ii)
        inner = W.to_basis @ W.gram(d)
        if levels is not None:
            found += (levels * levels) @ ((levels * levels).T @ d)
            crossing = levels.T @ (W.columns * d[:, None]) @ W.to_basis
        for rows in slices(len(d), inner.shape[1]):
            partner = W.columns[rows] @ inner + (0 if levels is None else 2 * levels[rows] @ crossing)
            found[rows] += np.vecdot(W.rows(rows), partner)
        return found

    scale = np.sqrt(sizes)  # which makes the system symmetric
    system = sparse_linalg.LinearOperator(
        (len(sizes),) * 2, lambda v: scale * diagonal(v / scale), dtype=float
    )
    solution, failed = sparse_linalg.cg(
        system, scale * P_ii, scale * P_ii / (1 - W_ii), rtol=1e-10, maxiter=500
    )
    if failed:
        raise ValueError(
            "Jackknife AR cannot allow for controls with such high leverage. Use fewer controls."
        )
    return solution / scale


def _weight(B_ij: Array, R_ii_R_jj: Array, P_ij: Array, W_ij: Array, cross_fit: bool) -> Array:
    # With unit variances, E a_i a_j = R_ii R_jj + R_ij² + R_ij (M_W)_ij
    minus_R_ij = P_ij + W_ij if cross_fit else W_ij
    return B_ij**2 / (R_ii_R_jj + np.maximum(minus_R_ij * (minus_R_ij + W_ij), 0))


def _strips(
    distinct: Bases, sizes: Codes, theta: Array, R_ii: Array, cross_fit: bool
) -> Iterator[tuple[Codes, Array]]:
    """A few cells at a time, with the weights w between every cell and those."""
    Q, (levels, W) = distinct.instruments, distinct.controls
    for chosen in np.array_split(np.arange(len(sizes)), -(-len(sizes) // STRIP)):
        P_ij, W_ij = (each.columns @ (each.to_basis @ each.rows(chosen).T) for each in (Q, W))
        if levels is not None:
            W_ij += (levels @ levels[chosen].T).toarray()
        # Off the diagonal, B = P + P_W Θ + Θ P_W - P_W Θ P_W
        B_ij = P_ij + W_ij * (theta[:, None] + theta[chosen])
        B_ij -= distinct.on_controls((sizes * theta)[:, None] * W_ij)
        w = _weight(B_ij, R_ii[:, None] * R_ii[chosen], P_ij, W_ij, cross_fit)
        w[chosen, np.arange(len(chosen))] *= sizes[chosen] > 1
        yield chosen, w


def _over_pairs(sums: Array, strips: Iterator[tuple[Codes, Array]]) -> Array:
    by_cell, total = np.moveaxis(sums, -2, -1).reshape(-1, sums.shape[-2]), np.zeros(())
    for chosen, w in strips:
        total = total + (by_cell @ w).reshape(*sums.shape[:-2], -1, len(chosen)) @ sums[..., chosen, :]
    return total


def _by_expansion(sums: Array, distinct: Bases) -> Array:
    """Σ_ij P_ij² a_i b_j, which is the inner product of Q'diag(a)Q and Q'diag(b)Q."""
    if sums.ndim == 3:
        return np.array([_by_expansion(one, distinct) for one in sums])
    grams = np.array([distinct.instruments.gram(a).ravel() for a in sums.T])
    return grams @ grams.T
