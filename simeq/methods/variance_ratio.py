"""The least and greatest values λ₁ and λ₂ of the variance ratio A(b) = b̃'Eb̃ / b̃'Ω̂b̃ of Chapter 7.

E = Y'PY holds the explained cross-products of Y = (y, X), and Ω̂ is the reduced-form error covariance.
Only the first function inverts Ω̂, which is singular when an identity such as experience = age - schooling - 6
links the variables to the instruments.
"""

import numpy as np

from simeq.core.identification import require_identified, require_imperfect_fit
from simeq.core.moments import Moments
from simeq.core.sandwich import SINGULAR
from simeq.types import Array


def roots(m: Moments) -> Array:
    """The roots of det(E - λΩ̂) = 0 as Chapter 7 defines them, in rising order along the last axis."""
    # They are the eigenvalues of Ω̂⁻¹E.
    return np.sort(np.linalg.eigvals(np.linalg.solve(m.error_cov, m.explained)).real)


def roots_of_quadratic(m: Moments, method: str) -> tuple[Array, Array]:
    """The fast form of :func:`roots` for one regressor: λ₁, and λ₂ capped at :func:`root_ceiling`."""
    require_identified(m, method)
    require_imperfect_fit(m, method)
    E, omega = m.explained, m.error_cov
    # det(E - λΩ̂) = aλ² - bλ + c
    a, c = _determinant(omega), np.maximum(_determinant(E), 0)
    b = (
        E[..., 0, 0] * omega[..., 1, 1]
        + E[..., 1, 1] * omega[..., 0, 0]
        - 2 * E[..., 0, 1] * omega[..., 0, 1]
    )
    # aλ₂ = {b + √(b² - 4ac)}/2
    a_lambda_2 = (b + np.sqrt(np.maximum(b**2 - 4 * a * c, 0))) / 2
    with np.errstate(divide="ignore"):
        lambda_2 = np.minimum(a_lambda_2 / np.maximum(a, 0), root_ceiling(m))
    # λ₁ = c/(aλ₂), which keeps the digits of a small root. It is zero in a just-identified equation.
    return np.asarray(c / a_lambda_2 * (m.k > 1)), np.asarray(lambda_2)


def least_root(m: Moments, method: str) -> Array:
    """λ₁ for any number of regressors. It is the value of A at LIML. `method` is named in any error."""
    if m.m == 1:
        return roots_of_quadratic(m, method)[0]
    require_identified(m, method)
    require_imperfect_fit(m, method)
    # In a just-identified equation some b leaves nothing to explain.
    return least_root_among(m, np.eye(1 + m.m)) * (m.k > m.m)


def least_root_among(m: Moments, combinations: Array) -> Array:
    """The least variance ratio in the span of Y @ combinations."""
    # r², the least squared canonical correlation of those variables with the instruments
    factor = np.linalg.cholesky(combinations.T @ m.total @ combinations)
    whitened = np.linalg.solve(factor, (m.along @ combinations).mT)
    r2 = np.clip(np.linalg.eigvalsh(whitened @ whitened.mT)[..., 0], 0, 1)
    # λ₁ = (n - c - k) r²/(1 - r²)
    with np.errstate(divide="ignore"):
        return np.asarray((m.n - m.c - m.k) * r2 / (1 - r2))


def root_ceiling(m: Moments) -> float:
    """The root that stands for infinity: beyond it, the residual variance is only rounding error."""
    return (m.n - m.c - m.k) / SINGULAR


def _determinant(matrix: Array) -> Array:
    return matrix[..., 0, 0] * matrix[..., 1, 1] - matrix[..., 0, 1] ** 2
