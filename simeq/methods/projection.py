"""A confidence set for one of several coefficients, under any covariance: the joint AR set's projection."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np
from scipy import linalg

from simeq.core.forms import form_of
from simeq.core.identification import first_draw, require_imperfect_fit
from simeq.core.moments import Moments, require_moments
from simeq.core.reliability import warnings_for
from simeq.core.results import ConfidenceSet
from simeq.methods.anderson_rubin import ar_set, ar_test
from simeq.methods.level_sets import Pieces
from simeq.methods.subvector import least_ratio_at_most, named_first
from simeq.numerics.branch_and_bound import projected_angles
from simeq.types import Array

MOST_REGRESSORS = 12  # the search starts from 2ᵐ simplices


def projection_set(m: Moments, name: str, level: float = 0.95, method: str = "score") -> ConfidenceSet:
    r"""The values of one coefficient that the joint AR test accepts with some values of the others.

    With :math:`a` the critical value of :math:`A` in :func:`ar_test`, it is

    .. math::

        \{b : A(b, g) \le a \text{ for some } g\}.

    It covers the true value whenever the joint set does, however weak the instruments are, and so it is
    conservative. With few clusters for the instruments the score form is often unbounded even if they are
    strong. With the classical covariance :func:`subvector_ar_set` is shorter. With one regressor it is
    :func:`ar_set`.

    Parameters
    ----------
    m
        The cross-products of a data set, or of many draws, with any covariance.
    name
        The endogenous regressor whose coefficient is wanted.
    level
        The confidence level.
    method
        The form of the robust AR test: "score", or "wald", which can cover far too seldom with few or
        unequal clusters. With a classical or known covariance they are the same.

    Returns
    -------
    ConfidenceSet
        It may be empty, unbounded or in pieces. It is the whole line if the instruments are not jointly
        significant for some combination of the other regressors.

    Raises
    ------
    ValueError
        If ``name`` is not an endogenous regressor, there are too few instruments, the equation fits
        perfectly, or a robust covariance is singular or comes with more than 12 regressors.

    Notes
    -----
    With the classical covariance the joint set is a quadric, and its projection has a closed form (Dufour and
    Taamouti 2005). With any other, a search by branch and bound leaves out a value only when it has proved
    that the test rejects it at every :math:`g`. So no piece is missed, and the ends are rounded outwards, in
    about the seventh digit. Draws are searched one at a time. With five or more regressors the search may
    stop early. The set is then still valid but larger, and a note says so.

    In the book: Chapter 10, :prf:ref:`prop-projection`.

    Examples
    --------
    >>> import simeq
    >>> data = simeq.LinearSystem(n=1000, pi=[[1, 0], [0, 0], [1, 0]], rho_ve=0.5).sample(rng=1)
    >>> m = simeq.moments("y ~ [x1 + x2 ~ z1 + z2 + z3]", data, cov="HC1")
    >>> projection_set(m, "x2").bounded  # no instrument moves x2
    False
    """
    require_moments(m, "projection_set")
    order, form = named_first(m, name), form_of(m, method)
    if m.m == 1:
        return ar_set(m, level, method)
    require_imperfect_fit(m, "The projection set")
    a, notes = form.critical(level), list(warnings_for(form))
    if m.is_classical:
        pieces = least_ratio_at_most(m, order, a)
    else:
        if m.m > MOST_REGRESSORS:
            raise ValueError(
                f"A robust projection set may have up to {MOST_REGRESSORS} regressors, not {m.m}."
            )
        # For its refusals, at a point that is special in no data set.
        lengths = np.sqrt(np.diag(first_draw(m.total)))
        ar_test(m, np.sqrt(np.pi + np.arange(m.m)) * lengths[0] / lengths[1:], method)
        pieces, stopped = _searched(m, order, a * form.cov)
        notes += stopped
    return replace(ConfidenceSet.of(pieces, "projection", level, m, *notes, form=form.name), name=name)


def _searched(m: Moments, order: list[int], cov: Array) -> tuple[Pieces, list[str]]:
    """The projection of the b̃ with ê'Σ⁻¹ê ≤ 1, where `cov` gives Σ, and any note on the search."""
    draws = m.along.reshape(-1, m.k, 1 + m.m)
    covs = np.broadcast_to(cov, (len(draws), *cov.shape[-2:]))
    sets, known = zip(*(_one_set(*each, order) for each in zip(draws, covs, strict=True)), strict=True)
    ends = np.array(list(itertools.zip_longest(*sets, fillvalue=(np.inf, -np.inf))))
    pieces = [tuple(piece.T.reshape(2, *m.along.shape[:-2])) for piece in ends]
    if not (stopped := [inner for inner in known if inner is not None]):
        return pieces, []
    where = f" in {len(stopped):,} of the draws" if m.reps else ""
    note = f"The search stopped early{where}, so the set is valid but may be larger than the projection."
    if not m.reps and (part := ConfidenceSet.of(stopped[0], "projection", 0, m)).intervals:
        note += f" That includes at least {part.text}."
    return pieces, [note]


def _one_set(along: Array, cov: Array, order: list[int]) -> tuple[Pieces, Pieces | None]:
    """The set and, if the search stopped early, the part of it that is known to be in the projection.

    It works on the directions w of b̃ = Tw, where infinity is a point like any other and units play no part.
    """
    k, size = along.shape
    # T makes ê'ê + tr Σ/k equal to w'w, so that the joint set is neither tiny nor thin. T is triangular, with
    # y and the named regressor first, so that their entries in b̃ depend only on w₀ and w₁.
    metric = along.T @ along + np.einsum("aibi->ab", cov.reshape(size, k, size, k)) / k
    root = np.flip(np.linalg.cholesky(np.flip(metric[np.ix_(order, order)])))
    T = linalg.solve_triangular(root, np.eye(size)).T
    to_b_tilde = T[np.argsort(order)]
    each = np.kron(to_b_tilde, np.eye(k))

    def coefficients(angles: Array) -> Pieces:
        slopes = np.where(abs(angles) < np.pi / 2, np.tan(angles), np.copysign(np.inf, angles))
        # b = -b̃₁/b̃₀, which falls as the angle rises
        ends = np.flip(-(T[1, 0] + T[1, 1] * slopes) / T[0, 0])
        pieces = [(low, high) for low, high in ends if low < np.inf and high > -np.inf]
        return pieces or [(np.array(np.inf), np.array(-np.inf))]

    outer, inner = projected_angles(along @ to_b_tilde, each.T @ cov @ each)
    return coefficients(outer), None if inner is None else coefficients(inner)
