"""Projections and leverages for the rows of a data set, made on first use and with no n by n matrix.

P = QQ' projects on the instruments, net of the controls, and P_W projects on the controls.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from simeq.numerics.stacks import squared_lengths
from simeq.types import Array, Codes

SAME_ROW = 1e-13  # fitted values of standard normal noise that are this close come from equal rows


@dataclass(frozen=True, eq=False, repr=False)
class Basis:
    """A matrix B for which BB' is a projection. It would be dense, so it is kept as columns @ to_basis."""

    columns: sparse.csr_array | Array
    """Sparse columns. Or else B itself, which may have a leading axis of replications."""
    to_basis: Array

    @classmethod
    def dense(cls, columns: Array) -> "Basis":
        """The basis that these columns are."""
        return cls(columns, np.eye(columns.shape[-1]))

    def rows(self, chosen: Any) -> Array:
        """Some rows of B."""
        return self.columns[chosen] @ self.to_basis if sparse.issparse(self.columns) else self.columns[chosen]

    def at(self, chosen: Any) -> "Basis":
        """The same rows, still in factors."""
        return Basis(self.columns[chosen], self.to_basis)

    def project(self, Y: Array) -> Array:
        """BB'Y."""
        if self.columns.ndim == 3:
            return self.columns @ (self.columns.mT @ Y)
        by_row = np.moveaxis(Y, -2, 0)  # one product for a whole stack is much faster than one for each
        along = self.to_basis.T @ (self.columns.T @ by_row.reshape(len(by_row), -1))
        return np.moveaxis((self.columns @ (self.to_basis @ along)).reshape(by_row.shape), 0, -2)

    def leverage(self) -> Array:
        """The diagonal of BB'."""
        return squared_lengths(self.columns, self.to_basis)

    def gram(self, diagonal: Array) -> Array:
        """B'DB, for the matrix D with this diagonal."""
        return self.to_basis.T @ (self.columns.T @ (self.columns * diagonal[:, None]) @ self.to_basis)


# The absorbed dummies, of length one, and the other controls
Controls = tuple[sparse.csr_array | None, Basis]


@dataclass(frozen=True, eq=False, repr=False)
class Bases:
    """The bases of the instruments and of the controls. Neither is made until somebody asks for it."""

    make_instruments: Callable[[], Basis]
    make_controls: Callable[[], Controls]

    @classmethod
    def of(cls, instruments: Basis, controls: Controls) -> "Bases":
        """Bases that are already made."""
        return cls(partial(_itself, instruments), partial(_itself, controls))

    @cached_property
    def instruments(self) -> Basis:
        """Q."""
        return self.make_instruments()

    @cached_property
    def controls(self) -> Controls:
        """Two orthogonal parts of the controls."""
        return self.make_controls()

    @property
    def is_shared(self) -> bool:
        """Whether all the samples of a stack have the same instruments and controls, as one data set does."""
        return self.instruments.columns.ndim == 2

    def dense_controls(self) -> tuple[sparse.csr_array | None, Array]:
        """The absorbed dummies, if any, and the other controls' basis as an array."""
        levels, W = self.make_controls()
        return levels, W.rows(slice(None))

    def on_controls(self, Y: Array) -> Array:
        """P_W Y."""
        levels, W = self.controls
        return W.project(Y) if levels is None else W.project(Y) + levels @ (levels.T @ Y)

    def at(self, rows: Any) -> "Bases":
        """The bases at some of the rows."""
        levels, W = self.controls
        return Bases.of(self.instruments.at(rows), (None if levels is None else levels[rows], W.at(rows)))

    def sample(self, i: int) -> "Bases":
        """Those of one sample, in a stack whose samples do not share them."""
        W = self.controls[1]
        return Bases.of(self.instruments.at(i), (None, W.at(i) if W.columns.ndim == 3 else W))

    @cached_property
    def cells(self) -> tuple[Codes, Codes]:
        """The cell of each row, and one row of each cell. A cell has equal instruments, controls and weights.

        Equal rows have equal fitted values in any regression, and other rows differ in one of random noise.
        """
        noise = np.random.default_rng(0).standard_normal((self.instruments.columns.shape[0], 2))
        fitted = self.instruments.project(noise) + self.on_controls(noise)
        order = np.argsort(fitted[:, 0])
        steps = np.abs(np.diff(fitted[order], axis=0, prepend=np.inf))
        is_first, cell = np.maximum(steps[:, 0], steps[:, 1]) > SAME_ROW, np.empty_like(order)
        cell[order] = np.cumsum(is_first) - 1
        return cell, order[is_first]

    @cached_property
    def leverages(self) -> tuple[Array, Array]:
        """The diagonals of P and of P_W. Their sum is the leverage on instruments and controls together."""
        if not sparse.issparse(self.instruments.columns):
            return self.instruments.leverage(), self.controls[1].leverage()
        cell, first = self.cells
        distinct = self.at(first)
        levels, W = distinct.controls
        on_levels = 0 if levels is None else (levels * levels).sum(axis=1)
        return distinct.instruments.leverage()[cell], (W.leverage() + on_levels)[cell]


def _itself(value: Any) -> Any:
    return value
