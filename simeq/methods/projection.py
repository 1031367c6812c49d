"""A confidence set for one of several coefficients, under any covariance: the joint AR set's projection."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from simeq.core.moments import Moments, require_imperfect_fit, require_moments
from simeq.core.notes import Kind, Note
from simeq.core.results import ConfidenceSet
from simeq.methods.anderson_rubin import ar_set, form_of
from simeq.methods.subvector import least_ratio_at_most, named_first
from simeq.numerics.branch_and_bound import projected_angles
from simeq.numerics.intervals import Pieces, pieces_by_draw
from simeq.numerics.stacks import recombined, whitening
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
    a, notes = form.critical(level), form.notes
    if m.is_classical:
        pieces = least_ratio_at_most(m, order, a)
    else:
        if m.m > MOST_REGRESSORS:
            raise ValueError(
                f"A robust projection set may have up to {MOST_REGRESSORS} regressors, not {m.m}."
            )
        form.require_set()
        pieces, stopped = _searched(m, order, a * form.cov)
        notes += stopped
    return replace(ConfidenceSet.of(pieces, "projection", level, m, *notes, form=form.name), name=name)


def _searched(m: Moments, order: list[int], cov: Array) -> tuple[Pieces, list[Note]]:
    """The projection of the b̃ with ê'Σ⁻¹ê ≤ 1, where `cov` gives Σ, and any note on the search."""
    draws = m.along.reshape(-1, m.k, 1 + m.m)
    covs = np.broadcast_to(cov, (len(draws), *cov.shape[-2:]))
    sets, known = zip(*(_one_set(*each, order) for each in zip(draws, covs, strict=True)), strict=True)
    owners = np.repeat(np.arange(len(sets)), [len(each) for each in sets])
    pieces = pieces_by_draw(owners, np.concatenate(sets), m.along.shape[:-2])
    if not (stopped := [inner for inner in known if inner is not None]):
        return pieces, []
    if m.reps is None and len(stopped[0]):
        part = ConfidenceSet.of(list(stopped[0]), "projection", 0, m)
        return pieces, [Note(Kind.SEARCH_STOPPED_WITH_PART, part=part.text)]
    return pieces, [Note(Kind.SEARCH_STOPPED, where=f" in {len(stopped):,} of the draws" if m.reps else "")]


def _one_set(along: Array, cov: Array, order: list[int]) -> tuple[Array, Array | None]:
    """The set and, if the search stopped early, the part of it that is known to be in the projection.

    It works on the directions w of b̃ = Tw, where infinity is a point like any other and units play no part.
    """
    k, size = along.shape
    # T makes ê'ê + tr Σ/k equal to w'w, so that the joint set is neither tiny nor thin. T is triangular, with
    # y and the named regressor first, so that their entries in b̃ depend only on w₀ and w₁.
    metric = along.T @ along + np.einsum("aibi->ab", cov.reshape(size, k, size, k)) / k
    T = whitening(metric[np.ix_(order, order)])
    to_b_tilde = T[np.argsort(order)]

    def coefficients(angles: Array) -> Array:
        slopes = np.where(abs(angles) < np.pi / 2, np.tan(angles), np.copysign(np.inf, angles))
        # b = -b̃₁/b̃₀, which falls as the angle rises
        ends = np.flip(-(T[1, 0] + T[1, 1] * slopes) / T[0, 0])
        return ends[(ends[:, 0] < np.inf) & (ends[:, 1] > -np.inf)]

    outer, inner = projected_angles(*recombined(along, cov, to_b_tilde))
    return coefficients(outer), None if inner is None else coefficients(inner)
