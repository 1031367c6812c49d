"""Drop the rows that the instruments and controls fit exactly, such as a judge's only case.

Dropping such a row is the same as moving its dummy, which they already span, among the controls. So the new
Moments follow from the old ones by a rotation of the instruments, and the formula is not fitted again.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from simeq.core.bases import Bases, Basis
from simeq.core.model import Model
from simeq.core.moments import Moments, Rows, require_moments
from simeq.core.sandwich import Sandwich
from simeq.numerics.stacks import first_draw
from simeq.types import Array, Mask

NEGLIGIBLE = 1e-8  # a leverage that is this close to one, or to zero, is taken for it


def rows_of(m: Moments, method: str) -> tuple[Rows, Bases]:
    """The rows behind `m` and their bases, for a method that cannot do without them."""
    require_moments(m, method)
    if m.rows is None or m.rows.bases is None:
        raise ValueError(
            f"{method} needs the rows, and these Moments hold only cross-products. Pass whole samples to "
            "simeq.from_arrays or simeq.moments."
        )
    return m.rows, m.rows.bases


def drop_leverage_one(m: Moments) -> Moments:
    r"""The same equation without the rows of leverage one, and without the instruments that only they carry.

    The leverage of a row is its diagonal element in the projection on the instruments and controls.

    .. math:: H_{ii} = P_{ii} + (P_W)_{ii}

    A row with :math:`H_{ii} = 1`, such as a judge's only case, is fitted exactly. It has no leave-one-out
    fitted value, and no residual from which to estimate a robust covariance. The jackknife methods call this
    themselves. Call it before a robust test that refuses because a coefficient rests on a single row.

    Parameters
    ----------
    m
        A data set, or a stack of samples from :func:`from_arrays`.

    Returns
    -------
    Moments
        Those of the data without these rows, with a note that counts them. It is `m` if there are none.

    Raises
    ------
    ValueError
        If `m` has no rows, or has such a row in a stack whose instruments or controls vary.

    Notes
    -----
    In the book: :ref:`Chapter 15, Where the jackknife fails <sec-jack-failures>`.

    Examples
    --------
    >>> import numpy as np, pandas as pd, simeq
    >>> cases = pd.DataFrame(np.random.default_rng(1).random((9, 2)), columns=["y", "x"])
    >>> m = simeq.moments("y ~ [x ~ C(judge)]", cases.assign(judge=list("aaaabbbbc")))
    >>> drop_leverage_one(m).notes
    ('Rows dropped for a leverage of one: 1.', 'Instruments that only those rows carry: C(judge)[T.c].')
    """
    rows, bases = rows_of(m, "drop_leverage_one")
    P_ii, on_controls = bases.leverages
    is_lone = P_ii + on_controls > 1 - NEGLIGIBLE
    if not is_lone.any():
        return m
    if not bases.is_shared:
        raise ValueError(
            f"A row has a leverage of one in {is_lone.any(axis=-1).sum():,} of the samples, and all the "
            "samples of a stack must keep one shape. Pass them one at a time, or give all the same design."
        )
    keep, Q = ~is_lone, bases.instruments
    # The dummy of row i, net of the controls, has that row of Q as its coordinates.
    _, lengths, directions = np.linalg.svd(Q.rows(is_lone & (P_ii > NEGLIGIBLE**2)), full_matrices=False)
    lost = directions[lengths**2 > NEGLIGIBLE].T
    kept, rotation, z_root = _other_instruments(first_draw(m.z_root), lost)
    levels, W = bases.controls
    controls = None if levels is None else levels[keep], _joined(W.at(keep), _turned(Q.at(keep), lost))
    bases = Bases.of(_turned(Q.at(keep), rotation), controls)

    n, c = int(keep.sum()), m.c + lost.shape[1] - int(is_lone.sum())
    root_weights = np.ones(n) if rows.root_weights is None else rows.root_weights[keep]
    scale = 1 / np.sqrt(np.mean(root_weights**2))  # the weights again have a mean of one
    net = scale * (rows.net - _turned(Q, lost).project(rows.net))[..., keep, :]
    along, raw = scale * rotation.T @ m.along, scale * rows.raw[..., keep, :]
    constant = root_weights[:, None] / np.linalg.norm(root_weights)
    if np.linalg.norm(constant - bases.on_controls(constant)) < NEGLIGIBLE:
        raw = raw - constant @ (constant.T @ raw)
    return replace(
        m,
        along=along,
        residual=scale**2 * m.residual,
        z_root=np.broadcast_to(scale * z_root, (*along.shape[:-1], len(z_root))),
        n=n,
        c=c,
        instruments=tuple(name for name, stays in zip(m.instruments, kept, strict=True) if stays),
        rows=Rows(net, raw, None if rows.root_weights is None else scale * root_weights, bases),
        sandwich=m.sandwich and _sandwich(m.sandwich, keep, bases, net, along, c),
        model=m.model and _model(m.model, keep, m.instruments, kept),
        lone_rows=m.n - n,
        lone_instruments=tuple(name for name, stays in zip(m.instruments, kept, strict=True) if not stays),
    )


def _other_instruments(z_root: Array, lost: Array) -> tuple[Mask, Array, Array]:
    """The instruments that stay, the rotation from the old Q to the new, and the new R in Z = QR."""
    count, kept = lost.shape[1], np.ones(len(z_root), dtype=bool)
    if not count:
        return kept, np.eye(len(z_root)), z_root
    # Each lost direction is a combination of the instruments. Leave out those that weigh most in them.
    multiples = linalg.solve_triangular(z_root / np.linalg.norm(z_root, axis=0), lost)
    kept[linalg.qr(multiples.T, mode="r", pivoting=True)[1][:count]] = False
    rotation, root = np.linalg.qr(np.hstack([lost, z_root[:, kept]]))
    signs = np.sign(np.diag(root))[count:]
    return kept, rotation[:, count:] * signs, root[count:, count:] * signs[:, None]


def _turned(basis: Basis, rotation: Array) -> Basis:
    if sparse.issparse(basis.columns):
        return Basis(basis.columns, basis.to_basis @ rotation)
    return Basis.dense(basis.columns @ rotation)


def _joined(left: Basis, right: Basis) -> Basis:
    if sparse.issparse(left.columns):
        columns = sparse.hstack([left.columns, right.columns], "csr")
        return Basis(columns, linalg.block_diag(left.to_basis, right.to_basis))
    return Basis.dense(np.hstack([left.columns, right.columns]))


def _sandwich(old: Sandwich, keep: Mask, bases: Bases, net: Array, along: Array, c: int) -> Sandwich:
    nested = [np.unique(codes[keep], return_inverse=True)[1] for codes in old.nested]
    cov = "HC1" if old.corrected else "HC0"
    return Sandwich.of(bases, net, along, c, cov, old.dependence.on_rows(keep), *nested)


def _model(old: Model, keep: Mask, instruments: tuple[str, ...], kept: Mask) -> Model:
    terms, start = [], 0
    for term in old.terms:
        stop = start + (term.columns - len(term.redundant)) * (term.role == "instruments")
        lost = tuple(instruments[j] for j in range(start, stop) if not kept[j])
        terms.append(replace(term, redundant=term.redundant + lost))
        start = stop
    return replace(
        old,
        terms=tuple(terms),
        n=int(keep.sum()),
        dropped_rows=old.dropped_rows.append(old.used_rows[~keep]),
        gaps={**old.gaps, "(leverage of one)": int((~keep).sum())},
        used_rows=old.used_rows[keep],
    )
