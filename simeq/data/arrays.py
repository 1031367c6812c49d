"""From NumPy arrays to Moments, for one sample or for a whole stack of them at once."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from simeq.core.bases import Bases, Basis, Controls
from simeq.core.moments import Moments, Rows, numbered
from simeq.core.sandwich import Dependence, Sandwich
from simeq.data.array_checks import checked_arrays, checked_cluster
from simeq.data.dependence import checked_covariance, dependence_of
from simeq.data.reduction import NEW_IN_PRODUCTS
from simeq.numerics.stacks import blocks_of
from simeq.types import Array

CONSTANT = 1e-11  # a column whose spread is this small beside its length does not vary


def from_arrays(
    y: ArrayLike,
    x: ArrayLike,
    z: ArrayLike,
    controls: ArrayLike | None = None,
    cov: str | Dependence | None = None,
    *,
    cluster: ArrayLike | None = None,
    lags: int | None = None,
    intercept: bool = True,
) -> Moments:
    r"""The cross-products of one sample, or of a stack of samples from any process written in NumPy.

    A stack has the replications on its first axis. Every estimator and test then gives one result for each,
    with no loop in Python. An array without that axis is shared by all the replications.

    .. math:: y = X\beta + W\alpha + \varepsilon, \qquad X = Z\Pi + W\Gamma + V

    Parameters
    ----------
    y
        The outcome, of shape (n,) or (reps, n). One outcome may serve a stack whose `z` has three axes.
    x
        The endogenous regressor, of the same shape, or m of them on one more axis.
    z
        The k instruments, of shape (n, k) or (reps, n, k). One instrument needs no last axis.
    controls
        The controls apart from the intercept, shaped like the instruments.
    cov
        "classical", "HC0", "HC1" or "HAC", as in :func:`moments`.
    cluster
        The cluster of each row, of shape (n,), which all the replications share.
    lags
        The lags of a HAC covariance, for rows that are consecutive in time.
    intercept
        Whether the controls include a constant.

    Returns
    -------
    Moments
        What every estimator, test and confidence set takes.

    Raises
    ------
    ValueError
        If the shapes do not agree, a value is not finite, or a column is redundant in some sample. Unlike
        :func:`moments`, this drops no row and no column, since all the samples must keep one shape.

    Notes
    -----
    In the book: :ref:`Chapter 9, Heteroskedasticity and clustering <sec-robust>`.

    Examples
    --------
    >>> import numpy as np, simeq
    >>> z, u, v = np.random.default_rng(1).standard_normal((3, 2000, 200))
    >>> e = z * u  # heteroskedastic errors, and a true coefficient of zero
    >>> for cov in ("classical", "HC1"):
    ...     draws = simeq.from_arrays(e, z + e + v, z, cov=cov)
    ...     print(cov, f"{np.mean(simeq.ar_test(draws).pvalue < 0.05):.1f}")
    classical 0.3
    HC1 0.1
    """
    kind, lags = checked_covariance(cov, cluster is not None, lags)
    outcome, regressors, instruments, others = checked_arrays(y, x, z, controls)
    *lead, n, _ = outcome.shape
    m, k, c = regressors.shape[-1], instruments.shape[-1], others.shape[-1] + bool(intercept)
    if n <= c + k + m:
        raise ValueError(
            f"Too few rows: {n} for {c} controls, {m} endogenous regressors and {k} instruments."
        )
    codes = None if cluster is None else checked_cluster(cluster, n)
    dependence = dependence_of(np.ones(n, dtype=bool), cov, codes, lags)

    W = _orthonormal(others, np.empty((n, 0)), intercept, "control")[0]
    Q, z_root = _orthonormal(instruments, W, intercept, "instrument")
    net = np.concatenate([outcome, np.broadcast_to(regressors, (*lead, n, m))], axis=-1)
    lengths = np.einsum("...ij,...ij->...j", net, net)
    raw = net[..., 1:]
    if others.shape[-1]:
        # As from a formula, X is centred if the controls span a constant.
        on_constant = np.sum(W.sum(axis=-2) ** 2, axis=-1)[..., None, None] / n
        raw = raw - (intercept | (on_constant > 1 - 1e-12)) * raw.mean(axis=-2, keepdims=True)
    _partial_out(net, W, intercept)
    along, total = Q.mT @ net, net.mT @ net
    residual = total - along.mT @ along
    if (total[..., 0, 0] <= CONSTANT**2 * lengths[..., 0]).any():
        raise ValueError("y is constant or a combination of the controls, so there is nothing to explain.")
    _cholesky(total[..., 1:, 1:], CONSTANT**2 * lengths[..., 1:], "endogenous regressor")
    if (np.einsum("...ii->...i", residual - NEW_IN_PRODUCTS**2 * total)[..., 1:] <= 0).any():
        raise ValueError("The instruments and controls fit a regressor perfectly, so it is not endogenous.")

    bases = Bases(partial(Basis.dense, Q), partial(_control_basis, W, intercept))
    sandwich = None if kind == "classical" else Sandwich.of(bases, net, along, c, kind, dependence)
    names = "y", numbered("x", m), numbered("z", k)
    z_root = np.broadcast_to(z_root, (*lead, k, k))
    return Moments(along, residual, z_root, n, c, *names, rows=Rows(net, raw, None, bases), sandwich=sandwich)


def _partial_out(columns: Array, W: Array, intercept: bool) -> None:
    """Replace the columns by their residuals on the controls, a few samples at a time."""
    for part, basis in blocks_of(columns, W):
        if intercept:
            part -= np.full((1, part.shape[-2]), 1 / part.shape[-2]) @ part
        if basis.shape[-1]:
            part -= basis @ (basis.mT @ part)


def _orthonormal(columns: Array, W: Array, intercept: bool, what: str) -> tuple[Array, Array]:
    """Q and R in Z = QR, where Z is what the controls leave of the columns."""
    Q = np.array(
        np.broadcast_to(columns, (*(columns.shape[:-2] or W.shape[:-2]), *columns.shape[-2:])), order="C"
    )
    floor = CONSTANT**2 * np.einsum("...ij,...ij->...j", Q, Q)
    root = np.eye(Q.shape[-1])
    for _ in range(2):
        _partial_out(Q, W, intercept)
        products = Q.mT @ Q
        step = _cholesky(products, floor, what)
        for part, inverse in blocks_of(Q, np.linalg.inv(step)):
            part[...] = part @ inverse
        root = step @ root
        # Cross-products lose digits if little of a column was new. A second pass then restores them.
        if (np.einsum("...ii->...i", step) ** 2 > 1e-4 * floor / CONSTANT**2).all():
            break
        floor = np.zeros_like(floor)
    return Q, root


def _cholesky(products: Array, floor: Array, what: str) -> Array:
    """The upper triangle R with R'R = products, if every column adds something to those before it."""
    squares = np.einsum("...ii->...i", products)
    tiny = np.eye(products.shape[-1]) * (1e-13 * squares + 1e-300)[..., None]  # so that a zero can be found
    faults = np.einsum("...ii->...i", np.linalg.cholesky(products + tiny)) ** 2
    faults = faults <= np.maximum(NEW_IN_PRODUCTS**2 * squares, floor + 1e-290)
    if faults.any():
        *sample, column = np.argwhere(faults)[0]
        count = faults.any(axis=-1).sum()
        where = f" in {count:,} of the samples, the first being number {sample[0]}" if sample else ""
        raise ValueError(
            f"The {what} in column {column} is constant or a combination of the controls and earlier columns"
            f"{where}. Leave it out. The intercept is added unless intercept=False."
        )
    return np.linalg.cholesky(products).mT


def _control_basis(W: Array, intercept: bool) -> Controls:
    constant = np.full((*W.shape[:-1], int(intercept)), W.shape[-2] ** -0.5)
    return None, Basis.dense(np.concatenate([constant, W], axis=-1))
