"""The AR and K statistics under any covariance of the reduced form, and their sets as polynomial roots.

As in Chapter 9, ê = Q'(y - Xb) holds the sample moments, and Σ̂_ee is their covariance.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from simeq.core.forms import Form
from simeq.core.hypotheses import other_combinations
from simeq.core.identification import (
    PERFECT,
    first_draw,
    has_collinear_residuals,
    require_imperfect_fit,
)
from simeq.core.moments import Moments, combined_cov, quadratic_form
from simeq.core.sandwich import require_regular
from simeq.methods.level_sets import Pieces, ratio_at_most, where_not_positive
from simeq.methods.variance_ratio import least_root
from simeq.numerics import circle
from simeq.types import Array

MOST_INSTRUMENTS = 300  # the K set then needs the eigenvalues of a matrix with 2,402 rows

# Each takes the coordinates Q'[y, X] and their covariance.
Statistic = Callable[[Array, Array, Array], Array]  # and b̃ = (1, -b)
Quadratic = Callable[[Array, Array, float, float], Array]  # and a point t and the critical value


def ratio_a(along: Array, cov: Array, b_tilde: Array) -> Array:
    """The robust A(β₀) of Chapter 9, which is k times AR."""
    # ê = Q'(y - Xβ₀), with the covariance Σ̂_ee
    e_hat, sigma_ee = along @ b_tilde, combined_cov(cov, b_tilde, b_tilde)
    # A = ê'Σ̂_ee⁻¹ê
    return np.vecdot(e_hat, np.linalg.solve(sigma_ee, e_hat[..., None])[..., 0])


def k_statistic(along: Array, cov: Array, b_tilde: Array) -> Array:
    """The robust K(β₀) of Chapter 9: the part of A that lies along the orthogonalised first stage."""
    # ê = Q'(y - Xβ₀), with the covariance Σ̂_ee
    e_hat, sigma_ee = (along @ b_tilde)[..., None], combined_cov(cov, b_tilde, b_tilde)
    sigma_inv_e = np.linalg.solve(sigma_ee, e_hat)
    # D̂ = d - Σ̂_de Σ̂_ee⁻¹ê, with a column d = Q'x for each regressor. Y @ x stands for that regressor.
    to_x = other_combinations(b_tilde, np.diag(first_draw(cov)).reshape(len(b_tilde), -1).sum(axis=1))
    columns = [(along @ x)[..., None] - combined_cov(cov, x, b_tilde) @ sigma_inv_e for x in to_x]
    D_hat = np.concatenate(columns, axis=-1)
    # K = s'(D̂'Σ̂_ee⁻¹D̂)⁻¹s, with the score s = D̂'Σ̂_ee⁻¹ê
    score = D_hat.mT @ sigma_inv_e
    return (score.mT @ np.linalg.solve(D_hat.mT @ np.linalg.solve(sigma_ee, D_hat), score))[..., 0, 0]


def on_grid(statistic: Statistic, m: Moments, b_tilde: Array, form: Form | None = None) -> Array:
    """The statistic at each row of `b_tilde`, in the Wald form unless another is given."""
    form, values = form or Form(m), []
    if form.name == "score":
        require_errors(m, b_tilde)
    for row in np.atleast_2d(b_tilde):
        require_regular(combined_cov(form.cov, row, row), np.vecdot(m.error_cov @ row, row), m.cov)
        values.append(statistic(m.along, form.cov, row))
    return np.stack(values, axis=-1).reshape((*m.along.shape[:-2], *b_tilde.shape[:-1]))


def require_errors(m: Moments, b_tilde: Array) -> None:
    """Refuse a hypothesis at which y - Xβ₀ is only rounding error."""
    total = first_draw(m.total)
    if np.any(quadratic_form(total, b_tilde) <= PERFECT * (b_tilde**2 @ np.diag(total))):
        raise ValueError("At this beta0 the equation fits the data perfectly, so there is nothing to test.")


def a_quadratic(along: Array, cov: Array, t: float, critical: float) -> Array:
    """A matrix that is quadratic in t, and singular where A at b̃ = (1, t) is critical."""
    b_tilde = np.array([1, t])
    e = (along @ b_tilde)[..., None]
    # critical · Σ̂_ee - êê'
    return critical * combined_cov(cov, b_tilde, b_tilde) - e @ e.mT


def k_quadratic(along: Array, cov: Array, t: float, critical: float) -> Array:
    """The same for K, whose equation is D̂'Σ̂_ee⁻¹(êê' - critical Σ̂_ee)Σ̂_ee⁻¹D̂ = 0.

    Each Σ̂_ee⁻¹, with those inside D̂, becomes a block row of unknowns. The factors t keep every entry
    quadratic, and only add roots at zero.
    """
    b_tilde, to_x = np.array([1, t]), np.array([-t, 1])
    e, d = (along @ b_tilde)[..., None], (along @ to_x)[..., None]
    sigma_ee, sigma_de = combined_cov(cov, b_tilde, b_tilde), combined_cov(cov, to_x, b_tilde)
    none, zero = np.zeros_like(sigma_ee), np.zeros_like(e)
    return np.block([
        [-t * e, sigma_ee, none, none, none],
        [-t * d, sigma_de, sigma_ee, none, none],
        [zero, none, critical * sigma_ee - e @ e.mT, sigma_ee, none],
        [zero, none, none, -sigma_de.mT, sigma_ee],
        [zero[..., :1, :], zero.mT, zero.mT, t * d.mT, -t * e.mT],
    ])  # fmt: skip


def level_curve(
    statistic: Statistic, quadratic: Quadratic, critical: float
) -> tuple[circle.Matrix, circle.Excess]:
    """The equation "statistic = critical" as a singular matrix, and as the zero of a function."""
    return (
        lambda along, cov, t: quadratic(along, cov, t, critical),
        lambda along, cov: statistic(along, cov, circle.AT_Y) - critical,
    )


def at_most(statistic: Statistic, quadratic: Quadratic, form: Form, critical: float) -> Pieces:
    """The b at which the statistic is at most `critical`, for one endogenous regressor."""
    m, cov = form.m, form.cov
    on_grid(ratio_a, m, ordinary_point(m), form)  # for its refusals
    if m.k > 1 or form.name == "score":
        require_imperfect_fit(m, "A robust set")
    if m.k == 1:  # both statistics are ê²/Σ̂_ee, so the polynomial is a quadratic
        terms = m.explained - critical * cov
        return where_not_positive(terms[..., 1, 1], terms[..., 0, 1], terms[..., 0, 0])
    if form.name == "wald" and has_collinear_residuals(m):
        # The residuals of y - xb are multiples of those of x, so Σ̂_ee is a multiple of one matrix. Whitening
        # by that gives the classical problem, in which K is then A - λ₁.
        root = np.linalg.cholesky(cov[..., m.k :, m.k :] / m.error_cov[..., 1:, 1:])
        plain = replace(m.classical(), along=np.linalg.solve(root, m.along))
        lambda_1 = least_root(plain, "The K set") if statistic is k_statistic else 0
        return ratio_at_most(plain, critical + lambda_1)
    require_few_instruments(m, MOST_INSTRUMENTS, "A robust set")
    search = partial(circle.arcs_between_roots, *level_curve(statistic, quadratic, critical))
    return circle.inverted(search, m.along, cov)


def ordinary_point(m: Moments) -> Array:
    """A b̃ that is special in no data set, whatever its units."""
    lengths = np.sqrt(np.diag(first_draw(m.total)))
    return np.pi ** np.arange(1 + m.m) / np.where(lengths > 0, lengths, 1)


def require_few_instruments(m: Moments, most: int, what: str) -> None:
    """Refuse a set whose eigenvalues would take many minutes."""
    if m.k > most:
        raise ValueError(f"{what} may have up to {most} instruments, not {m.k:,}. Test a grid of values.")
