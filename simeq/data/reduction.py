"""Reduce rows to cross-products, with the controls projected out.

Dummies stay sparse and enter through their cross-products, which are counts and so exact. Other columns may
be badly scaled or nearly collinear, like a year and its square, so they are orthogonalised on the rows first.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from simeq.cross_products import Array, Moments, Rows
from simeq.sandwich import Sandwich

# A column is redundant when less than this share of its length is new. Cross-products square the lengths,
# and so resolve only half as many digits as rows do.
NEW_ON_ROWS, NEW_IN_PRODUCTS = 1e-11, 1e-5


@dataclass(frozen=True, eq=False)
class Block:
    """Named columns."""

    matrix: sparse.csc_array
    names: tuple[str, ...]

    def dense(self) -> list[int]:
        """The positions of the columns that are neither dummies nor mostly zero."""
        data, ends, n = self.matrix.data, self.matrix.indptr, self.matrix.shape[0]
        columns = (data[ends[j] : ends[j + 1]] for j in range(len(self.names)))
        return [j for j, values in enumerate(columns) if len(values) > n / 20 and (values != 1).any()]

    def scaled(self, factors: Array) -> "Block":
        """The same columns, with each row multiplied by its factor."""
        return Block(sparse.csc_array(sparse.diags_array(factors) @ self.matrix), self.names)


class Controls:
    """The span of the controls: the sparse ones by a Cholesky factor, the rest by an orthonormal basis."""

    def __init__(self, block: Block) -> None:
        dense = block.dense()
        dummies = block.matrix[:, np.setdiff1d(np.arange(len(block.names)), dense)]
        products = (dummies.T @ dummies).toarray()
        lengths = np.sqrt(np.diag(products))
        scale = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
        root, order, rank, _ = linalg.lapack.dpstrf(products * np.outer(scale, scale), tol=NEW_IN_PRODUCTS**2)
        kept = order[:rank] - 1
        self.dummies, self.root = dummies[:, kept], np.triu(root[:rank, :rank]) * lengths[kept]
        self.basis = np.empty((dummies.shape[0], 0))
        self.basis = orthonormalised(self.residuals(block.matrix[:, dense].toarray()))[0]
        self.rank = int(rank) + self.basis.shape[1]

    def residuals(self, columns: Array) -> Array:
        """What the controls leave of these columns, set to zero where that is only rounding error."""
        rest = columns
        for _ in range(2):  # the second pass removes the rounding error of the first
            rest = rest - self.dummies @ linalg.cho_solve((self.root, False), self.dummies.T @ rest)
            rest -= self.basis @ (self.basis.T @ rest)
        return rest * (np.linalg.norm(rest, axis=0) > NEW_ON_ROWS * np.linalg.norm(columns, axis=0))

    def coordinates(self, columns: sparse.csc_array) -> Array:
        """The coordinates of sparse columns along an orthonormal basis of the controls."""
        along_dummies = linalg.solve_triangular(self.root, (self.dummies.T @ columns).toarray(), trans="T")
        return np.vstack([along_dummies, (columns.T @ self.basis).T])


def orthonormalised(columns: Array) -> tuple[Array, Array, list[int]]:
    """Gram-Schmidt that passes over redundant columns: the basis, the coordinates, and the columns kept."""
    basis = np.empty(columns.shape, order="F")
    kept: list[int] = []
    for j, column in enumerate(columns.T):
        earlier, rest = basis[:, : len(kept)], column
        for _ in range(2):
            rest = rest - earlier @ (earlier.T @ rest)
        if (length := np.linalg.norm(rest)) > NEW_ON_ROWS * np.linalg.norm(column):
            basis[:, len(kept)] = rest / length
            kept.append(j)
    basis = basis[:, : len(kept)]
    return basis, basis.T @ columns, kept


def ordered_cholesky(products: Array, lengths: Array) -> tuple[Array, list[int]]:
    """Gram-Schmidt on cross-products: the coordinates of all columns, and the columns kept."""
    root = np.zeros_like(products)
    kept: list[int] = []
    for j in range(len(products)):
        earlier = root[: len(kept)]
        row = products[j, j:] - earlier[:, j] @ earlier[:, j:]
        if row[0] > (NEW_IN_PRODUCTS * lengths[j]) ** 2:
            root[len(kept), j:] = row / np.sqrt(row[0])
            kept.append(j)
    return root[: len(kept)], kept


class Instruments:
    """The instruments net of the controls, as Z = QR. Only R is formed, since Q would be dense."""

    def __init__(self, block: Block, controls: Controls) -> None:
        dense = np.array(block.dense(), dtype=int)
        basis, coordinates, new = orthonormalised(controls.residuals(block.matrix[:, dense].toarray()))
        # Stand in for each dense instrument with its basis vector, keeping the order: Z = stand_ins @ back.
        count = len(block.names)
        is_sparse = ~np.isin(np.arange(count), dense)
        positions = np.concatenate([np.flatnonzero(is_sparse), dense[new]])
        order = np.argsort(positions)
        stand_ins = sparse.hstack([block.matrix[:, is_sparse], sparse.csc_array(basis)], format="csc")
        stand_ins, positions = stand_ins[:, order], positions[order]
        back = np.eye(count)
        back[np.ix_(dense[new], dense)] = np.triu(np.ones((len(dense),) * 2))[new] * coordinates

        products, on_controls = (stand_ins.T @ stand_ins).toarray(), controls.coordinates(stand_ins)
        root, kept = ordered_cholesky(products - on_controls.T @ on_controls, np.sqrt(np.diag(products)))
        self.controls, self.on_controls = controls, on_controls[:, kept]
        self.stand_ins, self.stand_in_root = stand_ins[:, kept], root[:, kept]
        self.root = (root @ back[positions])[:, positions[kept]]
        self.names = tuple(block.names[j] for j in positions[kept])

    def coordinates(self, net: Array) -> Array:
        """Q' times columns that are net of the controls."""
        return linalg.solve_triangular(self.stand_in_root, self.stand_ins.T @ net, trans="T")

    def factored_basis(self) -> tuple[sparse.csr_array, Array]:
        """Sparse columns and a small matrix whose product is Q."""
        controls, count = self.controls, self.controls.dummies.shape[1]
        columns = [self.stand_ins, controls.dummies, sparse.csc_array(controls.basis)]
        on_dummies = linalg.solve_triangular(controls.root, self.on_controls[:count])
        net = np.vstack([np.eye(len(self.names)), -on_dummies, -self.on_controls[count:]])
        to_basis = linalg.solve_triangular(self.stand_in_root, net.T, trans="T").T
        return sparse.hstack(columns, format="csr"), to_basis


def reduce_rows(
    outcome: Block,
    controls: Block,
    endogenous: Block,
    instruments: Block,
    dropped: int = 0,
    cluster: NDArray[np.intp] | None = None,
    weights: str | None = None,
    cov: str = "classical",
) -> Moments:
    """The Moments of these columns."""
    n, names = outcome.matrix.shape[0], endogenous.names
    span = Controls(controls)
    rest = span.residuals(sparse.hstack([outcome.matrix, endogenous.matrix]).toarray())
    z = Instruments(instruments, span)
    along = z.coordinates(rest)
    if n <= span.rank + len(z.names) + len(names):
        raise ValueError(
            f"Too few rows: {n:,} complete rows for {len(controls.names)} controls, {len(names)} endogenous "
            f"regressors and {len(instruments.names)} instruments. There must be more rows than columns."
        )
    total = rest.T @ rest
    residual = total - along.T @ along
    lengths = np.sqrt(np.diag(total))[1:]
    for j in set(range(len(names))) - set(ordered_cholesky(total[1:, 1:], lengths)[1]):
        raise ValueError(f"{names[j]!r} is constant or a combination of the other regressors. Drop a term.")
    for j in np.flatnonzero(np.diag(residual)[1:] <= (NEW_IN_PRODUCTS * lengths) ** 2).tolist():
        raise ValueError(f"The instruments and controls fit {names[j]!r} perfectly, so it is not endogenous.")
    redundant = tuple(name for name in instruments.names if name not in z.names)
    raw = endogenous.matrix.toarray()
    rows = Rows(rest, raw if span.residuals(np.ones((n, 1))).any() else raw - raw.mean(axis=0))
    sandwich = None
    if cov != "classical":
        columns, to_basis = z.factored_basis()
        fitted = columns @ (to_basis @ along)
        sandwich = Sandwich(columns, to_basis, rest, fitted, span.rank, cov == "HC1", cluster)
    labels = outcome.names[0], names, z.names, redundant
    return Moments(
        along, residual, z.root, n, span.rank, *labels, dropped, rows, sandwich=sandwich, weights=weights
    )
