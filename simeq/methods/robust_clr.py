"""The conditional likelihood ratio test under any covariance, in the score form, and its set."""

from functools import partial

import numpy as np
from scipy import stats
from scipy.optimize import elementwise

from simeq.core.checks import SingularCovarianceError
from simeq.core.covariance import kronecker
from simeq.core.forms import Form, form_of
from simeq.core.hypotheses import beside_grid
from simeq.core.identification import require_identified, require_imperfect_fit
from simeq.core.moments import Moments, squeezed
from simeq.core.reliability import warnings_for
from simeq.core.results import ConfidenceSet, TestResult
from simeq.core.sandwich import require_regular
from simeq.methods import robust
from simeq.numerics import circle
from simeq.numerics.conditional_ratio import conditional_lr, tail_probability
from simeq.types import Array

EVEN_ANGLES = 24  # beside those at which K takes chosen values. Each gap is then cut into four.


def likelihood_ratio(A: Array, K: Array, q: Array) -> Array:
    """L = {A - q + √((A - q)² + 4Kq)}/2, which runs from A when q is zero to K when q is large."""
    root = np.sqrt((A - q) ** 2 + 4 * np.maximum(K, 0) * q)
    # The second form is the same number, and keeps its digits when q is large.
    return np.where(q <= A, (A - q + root) / 2, 2 * K * q / np.maximum(root + np.abs(A - q), 1e-300))


def a_plus_q(along: Array, cov: Array) -> Array:
    """A + q, where q = D̂'Σ̂_DD⁻¹D̂ and Σ̂_DD = Σ̂_dd - Σ̂_de Σ̂_ee⁻¹Σ̂_ed.

    D̂ is d orthogonalised to ê, so the sum is the quadratic form of all 2k coordinates, whatever β₀ is.
    """
    stacked = along.mT.reshape(*along.shape[:-2], -1)
    return np.vecdot(stacked, np.linalg.solve(cov, stacked[..., None])[..., 0])


def robust_clr_test(m: Moments, b_tilde: Array) -> TestResult:
    """:func:`clr_test` for a covariance that is not classical."""
    form = _checked_form(m, "The CLR test")
    L, null = robust.on_grid(robust.ratio_a, m, b_tilde, form), stats.chi2(1)  # with one instrument, L = A
    if m.k > 1:
        A, K = L, robust.on_grid(robust.k_statistic, m, b_tilde, form)
        q = np.maximum(beside_grid(a_plus_q(m.along, form.cov), b_tilde) - A, 0)
        L, null = likelihood_ratio(A, K, q), conditional_lr(q, m.k)
    return TestResult.of(squeezed(L, 0), null, "CLR", m, *warnings_for(form), form=form.name)


def robust_clr_set(m: Moments, level: float) -> ConfidenceSet:
    """:func:`clr_set` for a covariance that is not classical."""
    form = _checked_form(m, "The CLR set")
    if m.k == 1:
        pieces = robust.at_most(robust.ratio_a, robust.a_quadratic, form, stats.chi2.isf(1 - level, 1))
    else:
        robust.require_few_instruments(m, robust.MOST_INSTRUMENTS, "A robust set")
        pieces = circle.inverted(partial(_search, alpha=1 - level), m.along, form.cov)
    return ConfidenceSet.of(pieces, "CLR", level, m, *warnings_for(form), form=form.name)


def _search(along: Array, cov: Array, alpha: float) -> circle.Points:
    """The ends are not the roots of a polynomial, so this needs a grid that is fine where it matters.

    L is at least K, and its critical value lies between those of χ²(1) and χ²(k). So the set lies where K is
    below the greater, and the points at which K equals either mark out even the narrowest such stretch.
    """
    count, k = along.shape[:2]

    def excess(along: Array, cov: Array) -> Array:
        A, K = (statistic(along, cov, circle.AT_Y) for statistic in (robust.ratio_a, robust.k_statistic))
        q = np.maximum(a_plus_q(along, cov) - A, 0)
        L = np.maximum(likelihood_ratio(A, K, q), 0)
        return np.log(alpha / np.maximum(tail_probability(L, q + L, k), 1e-300))

    curves = [
        robust.level_curve(robust.k_statistic, robust.k_quadratic, c) for c in stats.chi2.isf(alpha, [1, k])
    ]
    even = (
        np.repeat(np.arange(count), EVEN_ANGLES),
        np.tile(np.arange(EVEN_ANGLES) * np.pi / EVEN_ANGLES, count),
    )
    points = circle.grid(count, even, *(circle.roots(*curve, along, cov) for curve in curves), splits=4)
    points = circle.merged(points, _turning_points(excess, along, cov, points))
    return circle.accepted_arcs(excess, along, cov, points)


def _turning_points(excess: circle.Excess, along: Array, cov: Array, points: circle.Points) -> circle.Points:
    """The extremes at which the excess turns back from zero, where a short piece or gap could be hidden."""
    is_distinct = points[1] < np.pi  # π is the same direction as 0
    draw, angle = points[0][is_distinct], points[1][is_distinct]
    at = circle.excess_at(excess, along, cov)
    values, i = at(angle, draw), np.arange(len(draw))
    # The neighbours of each point on the circle
    first, last = np.searchsorted(draw, draw), np.searchsorted(draw, draw, side="right") - 1
    before, after = np.where(i == first, last, i - 1), np.where(i == last, first, i + 1)
    sign = np.sign(values)
    turns = (sign * values < sign * values[before]) & (sign * values < sign * values[after])
    bracket = np.array([angle[before] - np.pi * (i == first), angle, angle[after] + np.pi * (i == last)])
    found = elementwise.find_minimum(
        lambda x, draw, sign: sign * at(x, draw),
        tuple(bracket[:, turns]),
        args=(draw[turns], sign[turns]),
        tolerances={"frtol": 1e-4},
    )
    return draw[turns][found.success], found.x[found.success] % np.pi


def _checked_form(m: Moments, what: str) -> Form:
    require_identified(m, what)
    require_imperfect_fit(m, what)
    form = form_of(m, "score")
    if m.sandwich and m.k > 1:
        # q inverts the covariance of all 2k coordinates.
        if form.scores and form.scores <= 2 * m.k:
            units = "clusters" if m.sandwich.clusters else "rows"
            raise SingularCovarianceError(
                f"{what} needs over twice as many {units} as instruments, and there are {form.scores} for "
                f'{m.k}. Use fewer instruments, or AR with method="score".'
            )
        whiten = kronecker(np.linalg.inv(np.linalg.cholesky(m.total / m.n)), np.eye(m.k))
        require_regular(whiten @ form.cov @ whiten.mT, 1, m.cov)
    return form
