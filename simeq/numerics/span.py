"""Gram-Schmidt on a wide matrix whose columns are mostly zero, with no dense copy of it.

Three devices share the work. The factor with most levels is removed by group means. Sparse columns enter
through their cross-products, net of those means. But cross-products square the lengths, and so resolve only
half as many digits as the rows do. A column that is dense, or that they leave in doubt, is therefore
orthogonalised on the rows. docs/numerical-methods.md gives the reasons for each threshold.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from simeq.types import Array, Codes

NEW_ON_ROWS = 1e-11  # a column is redundant when less than this share of its length is new
CLEAR_IN_PRODUCTS = 1e-3  # cross-products are trusted to find a new share that is at least this large
NIL_IN_PRODUCTS = 3e-7  # and a dummy among dummies is redundant when its new share is below this
# Nor is anything new that is within the rounding of the stored numbers, as a share of their raw length.
DOUBLE_ROUNDING, SINGLE_ROUNDING = 1e-14, 2e-7
PANEL = 256  # the cross-products are formed for this many columns at a time
ROWS = 2**16  # and work on the rows for this many, whose arrays stay in the processor's cache

Entries = tuple[Codes, Array]  # the rows that a sparse column stores, and its values there


def level_basis(codes: Codes | None, root_weights: Array) -> sparse.csr_array:
    """The dummies of one factor, weighted and scaled to length one. They are orthogonal already."""
    n = len(root_weights)
    if codes is None:
        return sparse.csr_array((n, 0))
    values = root_weights**2
    np.take(np.sqrt(np.bincount(codes, values)), codes, out=values, mode="clip")  # which needs no buffer
    np.divide(root_weights, values, out=values)
    kind = sparse.get_index_dtype(maxval=n)
    return sparse.csr_array((values, codes.astype(kind), np.arange(n + 1, dtype=kind)))


def full_rows(array: Array) -> sparse.csr_array:
    """A dense array in the sparse format, with no search for its zeros."""
    n, width = array.shape
    kind = sparse.get_index_dtype(maxval=array.size)
    columns, starts = np.tile(np.arange(width, dtype=kind), n), np.arange(n + 1, dtype=kind)
    starts *= width
    return sparse.csr_array((array.ravel(), columns, starts), (n, width))


def is_dummy(columns: list[Entries]) -> NDArray[np.bool_]:
    """Whether each column holds only zeros and ones."""
    return np.array([((values == 1) | (values == 0)).all() for _, values in columns], dtype=bool)


def entries(matrix: sparse.csc_array) -> list[Entries]:
    """The rows and the values that each column stores, as views."""
    return [(matrix.indices[a:b], matrix.data[a:b]) for a, b in pairwise(matrix.indptr)]


def fill(column: Array, rows: Codes, values: Array) -> None:
    """Write out a sparse column, whose rows are in order."""
    if len(rows) == len(column):
        column[:] = values
    else:
        column[:] = 0
        column[rows] = values


class Span:
    """An orthonormal basis Q for the columns of a matrix, taken in order and net of one factor's dummies.

    Q would be dense, so it is never formed. Each column has a stand-in that adds the same direction to the
    columns before it: a sparse column, or a vector of Q itself. Net of the factor, stand-ins = Q @ root.
    A redundant column keeps its place, with a row of the identity in `root`, and is masked by `kept`.
    """

    def __init__(self, columns: list[Entries], codes: Codes | None, root_weights: Array, rounding: Array):
        n, count = len(root_weights), len(columns)
        self.levels = level_basis(codes, root_weights)
        self.kept, self.root = np.zeros(count, dtype=bool), np.eye(count)
        self._dummy = is_dummy(columns)
        if (root_weights != 1).any():
            columns = [(rows, values * root_weights[rows]) for rows, values in columns]
        self._raw = np.array([np.linalg.norm(values) for _, values in columns])
        self._noise = rounding * self._raw
        self._blur = np.zeros(count)  # the relative error of each vector of Q, from rounding
        dense = ~self._dummy & np.array([np.count_nonzero(v) > n / 20 for _, v in columns], dtype=bool)
        self.sparse, self._back = self._sparse_stand_ins(columns, dense, codes)
        self._lengths = np.array([np.linalg.norm(values) for _, values in entries(self.sparse)])
        self._vectors, self._vector_places = np.empty((int(dense.sum()), n)), list[int]()
        self._is_well_conditioned = True
        self._true_coordinates: dict[int, Array] = {}  # of the columns whose stand-ins are vectors of Q

        self._by_row = self.sparse.tocsr()  # with which a product reads each row once, and in order
        on_levels = self._on_levels()
        by_level = on_levels.T if isinstance(on_levels, np.ndarray) else on_levels.T.tocsr()
        for start in range(0, count, PANEL):
            panel = slice(start, start + PANEL)
            these = self.sparse if count <= PANEL else self.sparse[:, panel]
            products = (these.T @ self._by_row).toarray() - on_levels[panel] @ by_level
            within = products[:, panel].diagonal().copy()
            products[:, start:] -= self.root[:start, panel].T @ self.root[:start, start:]
            for j in range(start, min(start + PANEL, count)):
                row = products[j - start, j:] - self.root[start:j, j] @ self.root[start:j, j:]
                if dense[j]:
                    self._add_on_rows(j, *columns[j])
                elif self._is_clearly_new(j, row[0]):
                    self.root[j, j:] = row / np.sqrt(row[0])
                    self._keep(j, self.root[j, j])
                    self._is_well_conditioned &= self.root[j, j] > 0.1 * self._lengths[j]
                elif not self._is_clearly_redundant(j, row[0], within[j - start]):
                    stored = slice(*self.sparse.indptr[j : j + 2])
                    self._add_on_rows(j, self.sparse.indices[stored], self.sparse.data[stored])
        del self.sparse  # only its copy by rows is needed from now on

    @property
    def vectors(self) -> Array:
        """The vectors of Q that are stored whole, one to a row."""
        return self._vectors[: len(self._vector_places)]

    def rank(self, count: int) -> int:
        """The rank of the factor's dummies and the first `count` columns."""
        return self.levels.shape[1] + int(self.kept[:count].sum())

    def demean(self, column: Array) -> None:
        """Take from a column, in place, its weighted mean in each level of the factor."""
        if self.levels.shape[1]:
            along, basis, level = self.levels.T @ column, self.levels.data, self.levels.indices
            for start in range(0, len(column), ROWS):
                rows = slice(start, start + ROWS)
                column[rows] -= basis[rows] * along.take(level[rows])

    def coordinates(self, demeaned: Array, count: int | None = None) -> Array:
        """Q' times a column, with zeros for redundant columns and for those after the first `count`."""
        products = self._by_row.T @ demeaned
        products[self._vector_places] = self.vectors @ demeaned
        along = linalg.solve_triangular(self.root, products, trans="T", check_finite=False)
        along[~self.kept] = along[len(along) if count is None else count :] = 0
        return along

    def project_out(self, rest: Array, count: int) -> Array:
        """Take the factor and the first `count` columns from a column, in place. Return its coordinates."""
        along, before = np.zeros(len(self.kept)), np.linalg.norm(rest)
        self.demean(rest)
        for _ in range(2):
            if self.kept[:count].any():
                step = self.coordinates(rest, count)
                multiples = linalg.solve_triangular(self.root, step, check_finite=False)
                along += step
                self._subtract(rest, multiples)
            self.demean(rest)
            # A second pass removes the rounding error of the first, which matters if little is left.
            if np.linalg.norm(rest) > 0.1 * before and self._is_well_conditioned:
                break
            self.demean(rest)  # or the rounding error of the means would pass for a coordinate
        return along

    def triangle(self, places: Codes) -> Array:
        """R, in Z = QR for the columns at these places, net of all the columns before them."""
        coordinates = self.root[places] * self.kept[places, None]
        for j, along in self._true_coordinates.items():
            coordinates[:, j] = along[places]
        return coordinates @ self._back[:, places]

    def factored_basis(self, places: Codes) -> tuple[sparse.csr_array, Array]:
        """Sparse columns and a small matrix whose product is the part of Q at these places."""
        stored = np.isin(self._vector_places, places)
        if stored.sum() == len(places):
            vectors = self.vectors if stored.all() else self.vectors[stored]
            return full_rows(vectors.T), np.eye(len(places))
        chosen = (np.arange(len(self.kept))[:, None] == places).astype(float)
        multiples = linalg.solve_triangular(self.root, chosen, check_finite=False)
        of_vectors = multiples[self._vector_places]
        multiples[self._vector_places] = 0
        of_levels = -(self.levels.T @ self._by_row) @ multiples
        columns = sparse.hstack([self._by_row, full_rows(self.vectors.T), self.levels], "csr")
        return columns, np.vstack([multiples, of_vectors, of_levels])

    def _on_levels(self) -> sparse.csr_array | Array:
        """The stand-ins' products with the factor's dummies. They are dense if that takes little room."""
        (n, levels), count = self.levels.shape, len(self.kept)
        if levels == 0 or count * levels > 2 * n:
            return self.sparse.T @ self.levels
        products = np.zeros(levels * count)
        for start in range(0, n, ROWS):
            block, basis = self._by_row[start : start + ROWS].tocoo(), self.levels[start : start + ROWS]
            places = basis.indices[block.row].astype(np.intp) * count + block.col
            np.add.at(products, places, basis.data[block.row] * block.data)
        return products.reshape(levels, count).T

    def _subtract(self, column: Array, multiples: Array) -> None:
        """Take these multiples of the stand-ins from a column, in place."""
        if (of_vectors := multiples[self._vector_places]).any():
            column -= of_vectors @ self.vectors
        multiples[self._vector_places] = 0
        column -= self._by_row @ multiples

    def _sparse_stand_ins(
        self, columns: list[Entries], dense: NDArray[np.bool_], codes: Codes | None
    ) -> tuple[sparse.csc_array, sparse.csc_array]:
        """Orthogonalise the sparse columns that share their rows, as a state's year and year² do.

        That keeps them sparse. The second matrix leads back: net of the factor, columns = stand-ins @ back.
        """
        n, count = self.levels.shape[0], len(columns)
        back = sparse.lil_array(sparse.eye_array(count))
        stand_ins = [
            (rows[:0], v[:0]) if skip else (rows, v) for (rows, v), skip in zip(columns, dense, strict=True)
        ]
        if (~dense & ~self._dummy).any():
            sizes = np.bincount(self.levels.indices)
            sharing: dict[bytes, list[int]] = {}
            for j in np.flatnonzero(~dense):
                rows, values = stand_ins[j]
                earlier = sharing.setdefault(rows.tobytes(), [])
                if not self._dummy[j]:
                    values = values if codes is None else self._demeaned_in_place(rows, values, sizes)
                    self._noise[j] = max(self._noise[j], NEW_ON_ROWS * np.linalg.norm(values))
                    for i in earlier * 2:
                        other = stand_ins[i][1]
                        back[i, j] += (multiple := other @ values / (other @ other))
                        values = values - multiple * other
                    stand_ins[j] = rows, values
                if np.linalg.norm(values) > self._noise[j] and not (self._dummy[j] and earlier):
                    earlier.append(int(j))
        ends = np.cumsum([0, *(len(rows) for rows, _ in stand_ins)])
        kind = sparse.get_index_dtype(maxval=max(n, ends[-1]))
        rows = np.concatenate([np.empty(0, kind), *(rows for rows, _ in stand_ins)], dtype=kind)
        values = np.concatenate([np.empty(0), *(values for _, values in stand_ins)])
        return sparse.csc_array((values, rows, ends.astype(kind)), shape=(n, count)), back.tocsc()

    def _demeaned_in_place(self, rows: Codes, values: Array, sizes: Codes) -> Array:
        """Remove the means of the levels that lie wholly within these rows, which fills no other row."""
        levels, level, counts = np.unique(self.levels.indices[rows], return_inverse=True, return_counts=True)
        basis = self.levels.data[rows] * (counts == sizes[levels])[level]
        for _ in range(2):
            values = values - basis * np.bincount(level, basis * values)[level]
        return values

    def _is_clearly_new(self, j: int, squared_length: float) -> bool:
        along, scale = self.root[:j, j], self._lengths[j]
        new = np.sqrt(max(squared_length, 0))
        if CLEAR_IN_PRODUCTS * scale < new < 0.3 * scale:
            # What is left is a difference of columns, and its rounding error grows with their multiples.
            padded = np.pad(along, (0, len(self.kept) - j))
            multiples = linalg.solve_triangular(self.root, padded, check_finite=False)
            scale = np.hypot(scale, np.linalg.norm(multiples * self._lengths))
        return bool(
            new > max(CLEAR_IN_PRODUCTS * scale, self._noise[j] + np.linalg.norm(along * self._blur[:j]))
        )

    def _is_clearly_redundant(self, j: int, squared_length: float, squared_within: float) -> bool:
        if self._lengths[j] <= self._noise[j]:
            return True
        among_dummies = self._dummy[:j][self.kept[:j]].all()
        left = squared_length if among_dummies else squared_within
        return bool(self._dummy[j] and left <= (NIL_IN_PRODUCTS * self._lengths[j]) ** 2)

    def _add_on_rows(self, j: int, rows: Codes, values: Array) -> None:
        if len(self._vector_places) == len(self._vectors):
            more = np.empty((1 + len(self._vectors) // 2, self.levels.shape[0]))
            self._vectors = np.vstack([self._vectors, more])
        rest = self._vectors[len(self._vector_places)]  # the next free row
        fill(rest, rows, values)
        along = self.project_out(rest, j)
        new = float(np.linalg.norm(rest))
        floor = max(self._noise[j], NEW_ON_ROWS * np.hypot(new, np.linalg.norm(along)))
        if new <= floor + self._inherited_error(along):
            return
        rest /= new
        self._vector_places.append(j)
        self.root[:j, j], self.root[j, j + 1 :] = 0, (self._by_row.T @ rest)[j + 1 :]
        along[j], self._lengths[j] = new, 1.0
        self._true_coordinates[j] = along
        self._keep(j, new)

    def _inherited_error(self, along: Array) -> float:
        """How much of a column with these coordinates could be left by the rounding of the earlier ones."""
        # A stored vector passes on its error times its multiple. That can far exceed its coordinate, when
        # the sparse columns after it nearly cancel it.
        multiples, stored = linalg.solve_triangular(self.root, along, check_finite=False), self._vector_places
        return float(np.linalg.norm(along * self._blur) + np.linalg.norm((multiples * self._blur)[stored]))

    def _keep(self, j: int, new: float) -> None:
        self.kept[j], self._blur[j] = True, DOUBLE_ROUNDING * self._raw[j] / new


def rank_of_dummies(factors: Sequence[Codes]) -> int:
    """The rank of the dummies of these factors, taken together."""
    if not factors:
        return 0
    *others, largest = sorted(factors, key=np.max)
    if not others:
        return int(largest.max()) + 1
    n = len(largest)
    dummies = [sparse.csr_array((np.ones(n), codes, np.arange(n + 1))) for codes in others]
    matrix = sparse.hstack(dummies, format="csc")
    count = matrix.shape[1]
    return Span(entries(matrix), largest, np.ones(n), np.full(count, DOUBLE_ROUNDING)).rank(count)
