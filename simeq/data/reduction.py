"""Reduce rows to cross-products, with the controls projected out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from simeq.core.bases import Bases, Basis, Controls
from simeq.core.moments import Moments, Rows
from simeq.core.sandwich import Dependence, Sandwich
from simeq.numerics.span import DOUBLE_ROUNDING, NEW_ON_ROWS, SINGLE_ROUNDING, Span, entries, fill, is_dummy
from simeq.types import Array, Codes

NEW_IN_PRODUCTS = 1e-5  # the share of a regressor's length that must be new, for cross-products to hold it


@dataclass(frozen=True, eq=False)
class Block:
    """Named columns."""

    matrix: sparse.csc_array
    names: tuple[str, ...]
    implied: frozenset[str] = frozenset()
    """The names of main effects that came with an interaction, and that nobody wrote."""
    rounded: frozenset[str] = frozenset()
    """The names of columns that were stored in single precision."""
    absorbed: Codes | None = None
    """Among controls, the levels of one more factor, whose dummies are not in the matrix."""


@dataclass(frozen=True, eq=False)
class Reduction:
    """The Moments, and which columns of the controls and of the instruments went into them."""

    moments: Moments
    kept_controls: NDArray[np.bool_]
    kept_instruments: NDArray[np.bool_]


def reduction(
    outcome: Block,
    controls: Block,
    endogenous: Block,
    instruments: Block,
    dropped: int,
    dependence: Dependence,
    weights: str | None,
    cov: str,
    root_weights: Array | None = None,
    nested: Sequence[Codes] = (),
) -> Reduction:
    """Project out the controls, and split [y, X] into its part along the instruments and the rest.

    Each row is first multiplied by its entry in `root_weights`. `nested` has the levels of the fixed
    effects that are nested in the clusters.
    """
    n, names, count = outcome.matrix.shape[0], endogenous.names, len(controls.names)
    root_weights = np.ones(n) if root_weights is None else root_weights
    # Dummies go first: their ranks are exact, and a redundant slope is then the column that is named.
    columns = entries(controls.matrix)
    order = np.argsort(~is_dummy(columns), kind="stable")
    columns = [columns[j] for j in order] + entries(instruments.matrix)
    single = [controls.names[j] in controls.rounded for j in order]
    single += [name in instruments.rounded for name in instruments.names]
    span = Span(columns, controls.absorbed, root_weights, np.where(single, SINGLE_ROUNDING, DOUBLE_ROUNDING))
    c, places = span.rank(count), count + np.flatnonzero(span.kept[count:])
    if n <= c + len(places) + len(names):
        raise ValueError(
            f"Too few rows: {n:,} complete rows for {span.levels.shape[1] + count:,} controls, {len(names)} "
            f"endogenous regressors and {len(instruments.names):,} instruments. There must be more rows than "
            "columns."
        )

    net = np.empty((1 + len(names), n)).T  # [y, X], which lose their controls in place
    for column, stored in zip(net.T, entries(outcome.matrix) + entries(endogenous.matrix), strict=True):
        fill(column, *stored)
    net *= root_weights[:, None]
    if controls.absorbed is not None or not _net(root_weights.copy(), span, count).any():
        x = np.outer(root_weights @ net[:, 1:] / -(root_weights @ root_weights), root_weights).T
        x += net[:, 1:]
    else:
        x = net[:, 1:].copy(order="F")
    for column in net.T:
        _net(column, span, count)
    along = np.column_stack([span.coordinates(column)[places] for column in net.T])
    total = net.T @ net
    residual = total - along.T @ along
    _require_endogenous(names, total[1:, 1:], residual[1:, 1:])

    bases = Bases(partial(_basis, span, places), partial(_control_basis, span, count))
    sandwich = None
    if cov != "classical":
        sandwich = Sandwich.of(bases, net, along, c, cov, dependence, *nested)
    kept = tuple(instruments.names[j - count] for j in places)
    accounted_for = instruments.implied.union(kept)
    redundant = tuple(name for name in instruments.names if name not in accounted_for)
    labels = outcome.names[0], names, kept, redundant
    moments = Moments(
        along,
        residual,
        span.triangle(places),
        n,
        c,
        *labels,
        dropped,
        Rows(net, x, root_weights if weights else None, bases),
        None,
        sandwich,
        weights,
    )
    return Reduction(moments, span.kept[np.argsort(order)], span.kept[count:])


def spans_constant(controls: Block) -> bool:
    """Whether some combination of the controls is constant, with or without an intercept."""
    if controls.absorbed is not None:
        return True
    ones, count = np.ones(controls.matrix.shape[0]), len(controls.names)
    span = Span(entries(controls.matrix), None, ones, np.full(count, DOUBLE_ROUNDING))
    return not _net(ones.copy(), span, count).any()


def _basis(span: Span, places: Codes) -> Basis:
    return Basis(*span.factored_basis(places))


def _control_basis(span: Span, count: int) -> Controls:
    return span.levels, _basis(span, np.flatnonzero(span.kept[:count]))


def _net(column: Array, span: Span, count: int) -> Array:
    """Leave in a column only what the controls do not fit, or zero if that is only rounding error."""
    before = np.linalg.norm(column)
    span.project_out(column, count)
    if np.linalg.norm(column) <= NEW_ON_ROWS * before:
        column[:] = 0
    return column


def _require_endogenous(names: tuple[str, ...], total: Array, residual: Array) -> None:
    """Refuse a regressor that the others, or the instruments, fit perfectly."""
    floor, rest = NEW_IN_PRODUCTS**2 * np.diag(total), total.copy()
    for j, name in enumerate(names):
        if rest[j, j] <= floor[j]:
            raise ValueError(f"{name!r} is constant or a combination of the other regressors. Drop a term.")
        rest -= np.outer(rest[j], rest[j] / rest[j, j])
    for j in np.flatnonzero(np.diag(residual) <= floor).tolist():
        raise ValueError(f"The instruments and controls fit {names[j]!r} perfectly, so it is not endogenous.")
