"""Reduce rows to cross-products, with the controls projected out.

Dummies stay sparse and enter through their cross-products, which are counts and so exact. Other columns may
be badly scaled or nearly collinear, like a year and its square, so they are orthogonalised on the rows first.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from simeq.cross_products import Array, Moments, Rows
from simeq.sandwich import Sandwich

# A column is redundant when less than this share of its length is new. Cross-products square the lengths,
# and so resolve only half as many digits as rows do.
NEW_ON_ROWS, NEW_IN_PRODUCTS = 1e-11, 1e-5
# Nor is anything new that is within the rounding of the stored numbers, as a share of their raw length.
DOUBLE_ROUNDING, SINGLE_ROUNDING = 1e-14, 2e-7


@dataclass(frozen=True, eq=False)
class Block:
    """Named columns."""

    matrix: sparse.csc_array
    names: tuple[str, ...]
    implied: frozenset[str] = frozenset()
    """The names of main effects that came with an interaction, and that nobody wrote."""
    rounded: frozenset[str] = frozenset()
    """The names of columns that were stored in single precision."""

    def dense(self) -> list[int]:
        """The positions of the columns that are neither dummies nor mostly zero."""
        data, ends, n = self.matrix.data, self.matrix.indptr, self.matrix.shape[0]
        columns = (data[ends[j] : ends[j + 1]] for j in range(len(self.names)))
        return [j for j, values in enumerate(columns) if len(values) > n / 20 and (values != 1).any()]

    def scaled(self, factors: Array) -> "Block":
        """The same columns, with each row multiplied by its factor."""
        return replace(self, matrix=sparse.csc_array(sparse.diags_array(factors) @ self.matrix))

    def renamed(self, rename: Callable[[str], str]) -> "Block":
        """The same columns under other names."""
        implied, rounded = frozenset(map(rename, self.implied)), frozenset(map(rename, self.rounded))
        return Block(self.matrix, tuple(map(rename, self.names)), implied, rounded)

    def orthonormal_net_of(self, controls: "Controls", dense: list[int]) -> tuple[Array, Array, list[int]]:
        """Gram-Schmidt on what the controls leave of the columns at these positions."""
        columns = self.matrix[:, dense].toarray()
        rounding = [SINGLE_ROUNDING if self.names[j] in self.rounded else DOUBLE_ROUNDING for j in dense]
        return orthonormalised(controls.residuals(columns), column_lengths(columns) * rounding)


def column_lengths(columns: Array) -> Array:
    """The length of each column, with no copy of the rows."""
    return np.sqrt(np.vecdot(columns.T, columns.T))


class Controls:
    """The span of the controls: the sparse ones by a Cholesky factor, the rest by an orthonormal basis."""

    def __init__(self, block: Block) -> None:
        dense = block.dense()
        dummies = block.matrix[:, np.setdiff1d(np.arange(len(block.names)), dense)]
        products = (dummies.T @ dummies).toarray(order="F")
        lengths = np.sqrt(np.diag(products))
        scale = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
        products *= scale  # in place, since thousands of levels make this matrix large
        products *= scale[:, None]
        root, order, rank, _ = linalg.lapack.dpstrf(products, tol=NEW_IN_PRODUCTS**2, overwrite_a=True)
        kept = order[:rank] - 1
        self.dummies, self.root = dummies[:, kept], np.triu(root[:rank, :rank]) * lengths[kept]
        self.basis = np.empty((dummies.shape[0], 0))
        self.basis = block.orthonormal_net_of(self, dense)[0]
        self.rank = int(rank) + self.basis.shape[1]

    def residuals(self, columns: Array) -> Array:
        """What the controls leave of these columns, set to zero where that is only rounding error."""
        rest = np.array(columns, order="F")
        for column in rest.T:  # one at a time, so that the working arrays are small and contiguous
            for _ in range(2):  # the second pass removes the rounding error of the first
                column -= self.dummies @ linalg.cho_solve((self.root, False), self.dummies.T @ column)
                if self.basis.size:
                    column -= self.basis @ (self.basis.T @ column)
        rest[:, column_lengths(rest) <= NEW_ON_ROWS * column_lengths(columns)] = 0
        return rest

    def coordinates(self, columns: sparse.csr_array) -> Array:
        """The coordinates of sparse columns along an orthonormal basis of the controls."""
        along_dummies = linalg.solve_triangular(self.root, (self.dummies.T @ columns).toarray(), trans="T")
        return np.vstack([along_dummies, (columns.T @ self.basis).T])


def orthonormalised(columns: Array, noise: Array) -> tuple[Array, Array, list[int]]:
    """Gram-Schmidt that passes over redundant columns: the basis, the coordinates, and the columns kept."""
    basis = np.empty(columns.shape, order="F")
    kept: list[int] = []
    for j, column in enumerate(columns.T):
        earlier, rest = basis[:, : len(kept)], column
        for _ in range(2):
            rest = rest - earlier @ (earlier.T @ rest)
        if (length := np.linalg.norm(rest)) > max(NEW_ON_ROWS * np.linalg.norm(column), noise[j]):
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
        scale = lengths[j]
        if kept and NEW_IN_PRODUCTS**2 < row[0] / max(scale**2, 1e-300) < 1e-4:
            # What is left is a difference of columns, and its rounding error grows with their multiples.
            multiples = linalg.solve_triangular(earlier[:, kept], earlier[:, j])
            scale = np.hypot(scale, np.linalg.norm(multiples * lengths[kept]))
        if row[0] > (NEW_IN_PRODUCTS * scale) ** 2:
            root[len(kept), j:] = row / np.sqrt(row[0])
            kept.append(j)
    return root[: len(kept)], kept


class Instruments:
    """The instruments net of the controls, as Z = QR. Only R is formed, since Q would be dense."""

    def __init__(self, block: Block, controls: Controls) -> None:
        dense = np.array(block.dense(), dtype=int)
        basis, coordinates, new = block.orthonormal_net_of(controls, dense.tolist())
        # Stand in for each dense instrument with its basis vector, keeping the order: Z = stand_ins @ back.
        count = len(block.names)
        is_sparse = ~np.isin(np.arange(count), dense)
        positions = np.concatenate([np.flatnonzero(is_sparse), dense[new]])
        order = np.argsort(positions)
        stand_ins, positions = block.matrix, positions[order]
        if len(dense):
            stand_ins = sparse.hstack([stand_ins[:, is_sparse], sparse.csc_array(basis)], format="csc")[
                :, order
            ]
        back = np.eye(count)
        back[np.ix_(dense[new], dense)] = np.triu(np.ones((len(dense),) * 2))[new] * coordinates

        by_row = stand_ins.tocsr()  # each sparse product would otherwise make this copy for itself
        products, on_controls = (stand_ins.T @ by_row).toarray(), controls.coordinates(by_row)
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
    unremarkable = instruments.implied.union(z.names)
    redundant = tuple(name for name in instruments.names if name not in unremarkable)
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
