"""The extremes of A(b), the sum of squares that the instruments explain of y - Xb over its residual variance.

They are the eigenvalues of Ω⁻¹E, where E holds the explained cross-products and Ω the residual covariance.
"""

import numpy as np

from simeq.cross_products import Array, Moments
from simeq.estimators.identification import require_identified


def extreme_ratios(m: Moments, method: str) -> tuple[Array, Array]:
    """The least and the greatest value, λ₁ and λ₂. The least is at LIML. `method` is named in any error."""
    require_identified(m, method)
    explained, omega = m.explained, m.error_cov
    determinant = _determinant(omega) if m.m == 1 else np.linalg.det(omega)
    if np.any(determinant <= 1e-14 * np.prod(np.diagonal(omega, axis1=-2, axis2=-1), axis=-1)):
        raise ValueError(
            f"{method} is not defined: the reduced-form residuals are exactly collinear. That happens when "
            "an identity, such as experience = age - schooling - 6, links the regressors to an instrument."
        )
    if m.m == 1:  # a quadratic, solved so that the small root keeps its digits
        trace = explained[..., 0, 0] * omega[..., 1, 1] + explained[..., 1, 1] * omega[..., 0, 0]
        trace = (trace - 2 * explained[..., 0, 1] * omega[..., 0, 1]) / determinant
        product = np.maximum(_determinant(explained), 0) / determinant
        greatest = (trace + np.sqrt(np.maximum(trace**2 - 4 * product, 0))) / 2
        least = product / greatest
    else:
        whitened = np.linalg.solve(np.linalg.cholesky(omega), m.along.mT)
        roots = np.linalg.eigvalsh(whitened @ whitened.mT)
        least, greatest = np.maximum(roots[..., 0], 0), roots[..., -1]
    # With no spare instrument, some b leaves nothing to explain.
    return np.asarray(least * (m.k > m.m)), np.asarray(greatest)


def _determinant(matrix: Array) -> Array:
    return matrix[..., 0, 0] * matrix[..., 1, 1] - matrix[..., 0, 1] ** 2
