"""OLS, two-stage least squares and Fuller's estimator. They differ only in the cross-products they use."""

from dataclasses import replace

import numpy as np

from simeq.cross_products import (
    Array,
    Moments,
    moment_covariance,
    require_homoskedastic,
    require_moments,
    squeezed,
)
from simeq.results import Estimate


def ols(m: Moments) -> Estimate:
    """Ordinary least squares, b = (X'X)⁻¹X'y, with variance s²(X'X)⁻¹ and s² = RSS/(n - c - m).

    Kiviet (2012), equation (3.2).

    >>> import pandas as pd, simeq
    >>> data = pd.DataFrame({"y": [1.0, 3, 2, 6], "x": [0, 1, 2, 3], "z": [0, 0, 1, 1]})
    >>> round(simeq.ols(simeq.moments("y ~ [x ~ z]", data)).estimate, 6)
    1.4
    """
    require_moments(m, "ols")
    require_homoskedastic(m, "OLS")
    return _fit(m, m.total, "OLS")


def tsls(m: Moments) -> Estimate:
    """Two-stage least squares, b = (X'PX)⁻¹X'Py, where P projects on the instruments.

    With one instrument this is simple IV, z'y / z'x. The variance is s²(X'PX)⁻¹, with s² from the
    residuals y - Xb. Kiviet and Niemczyk (2010), equations (20) and (24), but with the divisor n - c - m.

    >>> import pandas as pd, simeq
    >>> data = pd.DataFrame({"y": [1.0, 3, 2, 6], "x": [0, 1, 2, 3], "z": [0, 0, 1, 1]})
    >>> round(simeq.tsls(simeq.moments("y ~ [x ~ z]", data)).estimate, 6)
    1.0
    """
    require_moments(m, "tsls")
    require_identified(m, "2SLS")
    fit = _fit(m, m.explained, "2SLS")
    if m.general_cov is None:
        return fit
    direction = m.zx / m.explained[..., 1, 1:]  # the estimate is this times the coefficients of y
    spread = moment_covariance(m.general_cov, fit.estimate)
    return replace(
        fit, se=np.sqrt(np.einsum("...i,...ij,...j->...", direction, spread, direction)), cov=m.cov
    )


def fuller(m: Moments) -> Estimate:
    """Fuller's estimator with the constant 1: the k-class estimator with κ = κ_LIML - 1/(n - c - k).

    It has all moments. With one instrument it is (θ̂π̂ + σ₁₂) / (π̂² + σ₂²), where θ̂ and π̂ are the coefficients
    of y and x on the instrument: Andrews and Armstrong (2015), section 4.

    >>> import simeq
    >>> draws = simeq.ReducedForm(pi=2.0, sigma_12=0.9).simulate(1_000_000, rng=1)
    >>> print(f"{fuller(draws).estimate.mean():.2f}")
    0.24
    """
    require_moments(m, "fuller")
    require_homoskedastic(m, "Fuller's estimator")
    require_identified(m, "Fuller's estimator")
    return _fit(m, m.explained - (_least_ratio(m)[..., None, None] - 1) * m.error_cov, "Fuller")


def _least_ratio(m: Moments) -> Array:
    """The least that the instruments can explain of any y - Xb, in units of its reduced-form variance."""
    if m.k == m.m:  # some b then leaves them nothing to explain
        return np.zeros(m.along.shape[:-2])
    whitened = np.linalg.solve(np.linalg.cholesky(m.error_cov), m.along.mT)
    return np.linalg.eigvalsh(whitened @ whitened.mT)[..., 0]


def require_identified(m: Moments, method: str) -> None:
    """Refuse when the instruments cannot tell the endogenous regressors' effects apart."""
    if m.k < m.m:
        raise ValueError(
            f"{method} needs at least as many instruments as endogenous regressors ({m.m}), "
            f"and this equation has {m.k}. {' '.join(m.notes)}".strip()
        )
    # In a long simulation some draw will be nearly unidentified by chance, and that is part of its law.
    # So only the first draw is examined: it is degenerate if the design is.
    first = () if m.reps is None else 0
    lengths = np.sqrt(np.diag(m.total[first])[1:])
    if np.linalg.svd(m.along[first][:, 1:] / lengths, compute_uv=False).min() < 1e-13:
        raise ValueError(
            f"{method} is not defined: the instruments are exactly uncorrelated with "
            f"{'a combination of ' * (m.m > 1)}{', '.join(m.endogenous)}. Use other instruments."
        )


def _fit(m: Moments, products: Array, method: str) -> Estimate:
    """Solve the normal equations held in `products`, a cross-product matrix of [y, X]."""
    total, correlation = m.total, None
    if m.m == 1:  # the common case, on plain arrays
        inverse = 1 / products[..., 1, 1]
        b = products[..., 1, 0] * inverse
        rss = total[..., 0, 0] - b * (2 * total[..., 1, 0] - b * total[..., 1, 1])
        b, inverse, rss = b[..., None], inverse[..., None], rss[..., None]
    else:
        matrix = np.linalg.inv(products[..., 1:, 1:])
        b = np.einsum("...ij,...j->...i", matrix, products[..., 1:, 0])
        weights = np.concatenate([np.ones_like(b[..., :1]), -b], axis=-1)
        rss = np.einsum("...i,...ij,...j->...", weights, total, weights)[..., None]
        inverse = np.einsum("...ii->...i", matrix)
        correlation = matrix / np.sqrt(inverse[..., :, None] * inverse[..., None, :])
    # Rounding can leave the sum of squares of a perfect fit just below zero.
    se = np.sqrt(np.maximum(rss, 0) * inverse / (m.n - m.c - m.m))
    return Estimate(
        squeezed(b, 1),
        squeezed(se, 1),
        method,
        m.endogenous,
        m.n,
        m.reps,
        notes=m.notes,
        correlation=correlation,
    )
