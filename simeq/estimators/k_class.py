"""OLS and two-stage least squares. They differ only in which cross-products they use."""

import numpy as np

from simeq.cross_products import Array, Moments, require_moments, squeezed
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
    return _fit(m, m.explained, "2SLS")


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
