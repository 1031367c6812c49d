"""Linear algebra that serves one matrix and a stack of them alike. The stack is on the leading axes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from simeq.types import Array, Values

BLOCK = 2**21  # numbers in the largest working array
STACK_BLOCK = 2**15  # numbers in the part of a stack that is worked on at once, which then stays in the cache
SINGULAR = 1e-10  # a variance that is this small beside the classical one is rounding error


def squeezed(array: Values, axes: int) -> Values:
    """Drop those of the last `axes` axes that have length one, and return a float if none is left."""
    array = np.asarray(array)
    single = tuple(axis for axis in range(-axes, 0) if array.shape[axis] == 1)
    result = array.squeeze(axis=single)
    return float(result) if result.ndim == 0 else result


def inner_products(left: Array, right: Array) -> Array:
    """left'right for each replication."""
    if left.shape[-2] == 1:  # one row: nothing to sum, and much faster than matmul on a million tiny matrices
        return left.swapaxes(-1, -2) * right
    return left.swapaxes(-1, -2) @ right


def quadratic_form(matrix: Array, vector: Array) -> Array:
    """vector' matrix vector for each replication."""
    return np.einsum("...i,...ij,...j->...", vector, matrix, vector)


def inverse(matrix: Array) -> Array:
    """The inverse of each. Division is much faster than inverting a million 1 by 1 matrices."""
    return 1 / matrix if matrix.shape[-1] == 1 else np.linalg.inv(matrix)


def inverse_form(matrix: Array, vector: Array) -> Array:
    """vector' matrix⁻¹ vector for each replication."""
    return np.vecdot(vector, np.linalg.solve(matrix, vector[..., None])[..., 0])


def kronecker(left: Array, right: Array) -> Array:
    """left ⊗ right for each replication."""
    blocks = np.einsum("...ab,...ij->...aibj", left, right)
    return blocks.reshape(
        *blocks.shape[:-4], left.shape[-2] * right.shape[-2], left.shape[-1] * right.shape[-1]
    )


def whitening(products: Array) -> Array:
    """The lower triangle T for which T' products T = I. It makes columns with these products orthonormal."""
    return np.flip(np.linalg.inv(np.linalg.cholesky(np.flip(products, (-2, -1)))).mT, (-2, -1))


def combined_cov(cov: Array, left: Array, right: Array) -> Array:
    """The covariance of U @ left with U @ right, from that of the columns of U placed end to end."""
    size, k = left.shape[-1], cov.shape[-1] // left.shape[-1]
    blocks = cov.reshape(*cov.shape[:-2], size, k, size, k)
    weights = left[..., :, None] * right[..., None, :]
    terms = (weights[..., a, b, None, None] * blocks[..., a, :, b, :] for a, b in np.ndindex(size, size))
    return np.asarray(sum(terms))


def recombined(U: Array, cov: Array, combinations: Array) -> tuple[Array, Array]:
    """U @ combinations for a square matrix of them, and the covariance of its columns placed end to end."""
    for _ in range(2):
        cov = (combinations.mT @ cov.reshape(*cov.shape[:-2], U.shape[-1], -1)).reshape(cov.shape).mT
    return U @ combinations, cov


def squared_lengths(rows: sparse.csr_array | Array, to_basis: Array) -> Array:
    """Those of the rows of rows @ to_basis, never formed whole. Dense rows are already the product."""
    if not sparse.issparse(rows):
        return np.vecdot(rows, rows)
    blocks = (rows[part] @ to_basis for part in slices(rows.shape[0], to_basis.shape[1]))
    return np.concatenate([np.vecdot(block, block) for block in blocks])


def equivalent_count(h: Any) -> float:
    """(Σh)²/Σh², the number of equal shares that these amount to. For a stack it is the median."""
    return float(np.median(h.sum(axis=-1) ** 2 / np.maximum(np.vecdot(h, h), 1e-300)))


def first_draw(matrices: Array) -> Array:
    """The matrix of one data set, or of the first of many draws.

    In a long simulation some draw will be nearly degenerate by chance, and that is part of its distribution.
    So only the first draw is examined: it is degenerate if the design is.
    """
    return matrices if matrices.ndim == 2 else matrices[0]


def slices(count: int, width: int) -> Iterator[slice]:
    """Blocks of rows that fit in a working array of this width."""
    step = max(1, BLOCK // max(1, width))
    return (slice(start, start + step) for start in range(0, count, step))


def blocks_of(stack: Array, *others: Array) -> Iterator[tuple[Array, ...]]:
    """Views of a few replications at a time, so that working arrays stay small. A matrix is shared by all."""
    if stack.ndim < 3:
        yield stack, *others
        return
    step = max(1, STACK_BLOCK // max(1, stack[0].size))
    for start in range(0, len(stack), step):
        yield tuple(each[start : start + step] if each.ndim == 3 else each for each in (stack, *others))


def on_grid(function: Callable[[Array], Array], grid: Array) -> Array:
    """The function at one vector, or at each row of a matrix, in which case the result gains a last axis."""
    return function(grid) if grid.ndim == 1 else np.stack([function(row) for row in grid], axis=-1)


def beside_grid(values: Array, grid: Array) -> Array:
    """One value for each replication, shaped to match the result of :func:`on_grid`."""
    return values[..., None] if grid.ndim == 2 else values


def read_only(array: Array) -> Array:
    """The same array, locked, for one that is kept and of which results may be views."""
    array.flags.writeable = False
    return array
