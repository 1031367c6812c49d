"""The strength of the instruments for several regressors, each of which may look strong by itself.

D = Q'X holds the first stages. The rank condition fails if the mean of Dw is zero for some w, so each
statistic here chooses a combination w and tests that. `cov` is the covariance of Q'[y, X], or None for Ω̂ ⊗ I.
"""

import numpy as np

from simeq.core.identification import require_identified
from simeq.core.moments import Moments, combined_cov, quadratic_form
from simeq.core.sandwich import require_regular
from simeq.types import Array


def wald(m: Moments, cov: Array | None, w: Array, name: str = "robust", B: Array | None = None) -> Array:
    """The Wald statistic of the instruments in the regression of Xw, or of their combinations QB only."""
    # d = Dw, which under the classical covariance has the variance w'Ω̂_xx w in every direction
    d, variance = (m.along[..., 1:] @ w[..., None])[..., 0], quadratic_form(m.error_cov[..., 1:, 1:], w)
    if cov is None:
        return np.vecdot(d, d) / variance
    sigma_dd = combined_cov(cov[..., m.k :, m.k :], w, w)
    if B is not None:
        d, sigma_dd = (B.mT @ d[..., None])[..., 0], B.mT @ sigma_dd @ B
    require_regular(sigma_dd, variance, name)
    # d'Σ̂_dd⁻¹d
    return np.vecdot(d, np.linalg.solve(sigma_dd, d[..., None])[..., 0])


def conditional_f(m: Moments, cov: Array | None) -> Array:
    """The conditional F of Sanderson and Windmeijer (2016), with a last axis for the regressors."""
    require_identified(m, "The conditional F")
    lengths = np.sqrt(np.diagonal(m.total, axis1=-2, axis2=-1))[..., None, 1:]
    # Xwⱼ is what 2SLS on the other regressors leaves of xⱼ. Then Dwⱼ is orthogonal to the other columns of D,
    # so wⱼ is proportional to row j of (D'D)⁻¹ = R⁻¹R⁻¹', where R is the triangle of D's QR factors.
    inverse = np.linalg.inv(np.linalg.qr(m.along[..., 1:] / lengths, mode="r"))
    w = inverse @ inverse.mT / lengths
    # The Wald statistic, over k - m + 1
    return np.stack([wald(m, cov, w[..., j, :]) for j in range(m.m)], axis=-1) / (m.k - m.m + 1)


def kleibergen_paap(m: Moments, cov: Array) -> Array:
    """The Wald F of Kleibergen and Paap (2006), which at the covariance Ω̂ ⊗ I is the Cragg-Donald F."""
    # Scale D by the inverse root of X'X. That of Ω̂_xx gives the same w and B, but Ω̂_xx may be singular.
    scale = np.linalg.inv(np.linalg.cholesky(m.total[..., 1:, 1:])).mT
    left, _, right = np.linalg.svd(m.along[..., 1:] @ scale)
    # Xw is the combination that the instruments explain least, and QB is what the others leave of Q
    w, B = (scale @ right[..., -1, :, None])[..., 0], left[..., m.m - 1 :]
    # The Wald statistic of B'Dw, over k
    return wald(m, cov, w, B=B) / m.k
