"""Code terms as sparse columns, with the dummies that R and formulaic would choose."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse

from simeq.data.formula.factors import Levels, Numbers
from simeq.data.formula.terms import Term
from simeq.types import Codes

MOST_COLUMNS = 5000  # in any one part of the equation, apart from the factor that is absorbed
Factors = Mapping[str, Numbers | Levels]
Piece = dict[str, bool]  # factors to multiply, each with whether it leaves out its first level


@dataclass(frozen=True, eq=False)
class Coded:
    """The columns that one term makes."""

    term: Term
    matrix: sparse.csc_array
    names: tuple[str, ...]
    implied: tuple[str, ...]
    """The names of main effects that came with an interaction, and that nobody wrote."""
    is_idle: bool
    """Whether it made no column, because a factor in it has one level."""


def is_fixed_effect(term: Term, factors: Factors) -> bool:
    """Whether a term is a full set of dummies, for one factor or for the cells of several."""
    return all(isinstance(factor := factors[name], Levels) and factor.spans_levels for name in term)


def cells(term: Term, factors: Factors, n: int) -> Codes:
    """For a fixed effect, the number of each row's cell. Empty cells get no number."""
    cell = np.zeros(n, dtype=np.intp)
    for name in term:
        factor = factors[name]
        assert isinstance(factor, Levels)
        is_whole = len(term) == 1 and np.bincount(factor.codes).all()
        cell = factor.codes if is_whole else pd.factorize(cell * len(factor.levels) + factor.codes)[0]
    return cell


def code_terms(
    terms: Sequence[Term], given: Iterable[Term], factors: Factors, role: str, n: int
) -> list[Coded]:
    """The columns of each term, less those that the terms in `given` and the earlier terms already supply."""
    spanned = {frozenset(piece) for term in given for piece in _margins(term, factors)}
    has_constant, pieces = frozenset() in spanned, []
    for term in terms:
        new = [piece for piece in _margins(term, factors) if frozenset(piece) not in spanned]
        spanned.update(map(frozenset, new))
        pieces.append(_merged(new))
    width = sum(
        math.prod(factors[f].width(less) for f, less in piece.items()) for each in pieces for piece in each
    )
    if width > MOST_COLUMNS:
        apart = ", apart from their largest fixed effect" if role == "controls" else ""
        raise ValueError(
            f"The {role} would make {width + (has_constant and not apart):,} columns, and the limit is "
            f"{MOST_COLUMNS:,}{apart}. Use coarser categories or fewer interactions."
        )
    written = {*map(frozenset, terms)}
    return [_coded(term, each, written, factors, n) for term, each in zip(terms, pieces, strict=True)]


def _coded(term: Term, pieces: list[Piece], written: set[frozenset[str]], factors: Factors, n: int) -> Coded:
    matrices, names, implied = [], list[str](), list[str]()
    for piece in pieces:
        matrix, labels = _columns(piece, factors, n)
        matrices.append(matrix)
        names += labels
        if frozenset(piece) not in written:
            implied += labels
    counts = [len(factor.levels) for name in term if isinstance(factor := factors[name], Levels)]
    return Coded(term, side_by_side(matrices, n), tuple(names), tuple(implied), not names and 1 in counts)


def side_by_side(matrices: Sequence[sparse.csc_array], n: int) -> sparse.csc_array:
    """The columns of these matrices in one."""
    if len(matrices) < 2:
        return matrices[0] if matrices else sparse.csc_array((n, 0))
    return sparse.hstack(matrices, format="csc")


def _margins(term: Term, factors: Factors) -> list[Piece]:
    """Split a term into pieces that cannot overlap. Dummies are a constant and all but one of them."""
    choices = [
        [(name, True), None] if isinstance(factors[name], Levels) else [(name, False)] for name in term
    ]
    return [dict(filter(None, chosen)) for chosen in product(*choices)]


def _merged(pieces: list[Piece]) -> list[Piece]:
    """Join each piece with one that lacks only one of its reduced factors, which then has every dummy."""
    merged: list[Piece] = []
    for piece in sorted(pieces, key=len):
        for other in merged:
            extra = [*(piece.items() - other.items())]
            if len(piece) == len(other) + 1 and len(extra) == 1 and extra[0][1]:
                merged = _merged(
                    [*(kept for kept in merged if kept is not other), piece | {extra[0][0]: False}]
                )
                break
        else:
            merged.append(piece)
    return merged


def _columns(piece: Piece, factors: Factors, n: int) -> tuple[sparse.csc_array, tuple[str, ...]]:
    lone = factors[next(iter(piece))] if len(piece) == 1 else Numbers(np.ones((n, 1)), ("Intercept",))
    # The usual case, of one column of numbers, is made directly.
    if len(piece) <= 1 and isinstance(lone, Numbers) and len(lone.names) == 1:
        values = np.ascontiguousarray(lone.values[:, 0])
        rows = np.arange(n, dtype=sparse.get_index_dtype(maxval=n))
        if not values.all():
            values, rows = values[values != 0], rows[values != 0]
        column = sparse.csc_array((n, 1))  # given the values, it would copy them out of the DataFrame
        column.data, column.indices, column.indptr = values, rows, np.array([0, len(rows)], rows.dtype)
        return column, lone.names
    matrices, labels = zip(*(factors[name].columns(reduced) for name, reduced in piece.items()), strict=True)
    names = tuple(":".join(reversed(chosen)) for chosen in product(*reversed(labels)))
    return reduce(_interaction, matrices).tocsc(), names


def _interaction(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """Each column of `left` times each column of `right`, with those of `left` changing fastest."""
    n, width = left.shape
    partners = right[np.repeat(np.arange(n), np.diff(left.indptr))]  # a row for each entry of left
    counts = np.diff(partners.indptr)
    values = np.repeat(left.data, counts) * partners.data
    columns = np.repeat(left.indices, counts) + width * partners.indices
    return sparse.csr_array(
        (values, columns, partners.indptr[left.indptr]), shape=(n, width * right.shape[1])
    )
