"""The critical values of the effective F, from the Nagar bias of 2SLS. Montiel Olea and Pflueger (2013).

As in Chapter 10, d = Q'x and e = Q'(y - xβ). The bias is at most a share τ of its benchmark if the strength
x = ‖C‖²/tr Σ_dd is at least B/τ. The simplified test puts 1 for B, which is never more than that.
"""

import numpy as np
from scipy import stats

from simeq.core.sandwich import SINGULAR
from simeq.types import Array, Values


def effective_df(sigma_dd: Array, x: Values) -> Array:
    """The degrees of freedom ν at which a scaled χ² has the greatest variance that the effective F can."""
    # pᵢ, the eigenvalues of Σ̂_dd as shares of their sum
    p = np.linalg.eigvalsh(sigma_dd) / np.linalg.trace(sigma_dd)[..., None]
    # ν = (1 + 2x) / (p'p + 2xp₁), where p₁ is the largest
    return np.asarray((1 + 2 * x) / (np.vecdot(p, p) + 2 * x * p[..., -1]))


def critical_value(df: Values, x: Values, level: float) -> Array:
    """The quantile of χ²(ν, νx)/ν."""
    return np.asarray(stats.ncx2.ppf(level, df, df * x) / df)


def bias_bound(cov: Array) -> Array:
    """B, the supremum over β of max|tr Σ_ed - 2λ| / √(tr Σ_ee tr Σ_dd), from the covariance of Q'(y, x).

    λ runs over the eigenvalues of the symmetric part of Σ_ed. The ratio does not depend on the scale of e, so
    write e = u cos θ + d sin θ, with u uncorrelated with d in trace and both of unit trace. The denominator
    is then 1, and θ = π/2 is β = ±∞.
    """
    k = cov.shape[-1] // 2
    yy, yd, dd = cov[..., :k, :k], (cov[..., :k, k:] + cov[..., k:, :k]) / 2, cov[..., k:, k:]
    t_yy, t_yd, t_dd = (np.linalg.trace(block)[..., None, None] for block in (yy, yd, dd))
    # If the residuals of y are a multiple of those of x, there is no u.
    t_uu = t_yy - t_yd**2 / t_dd
    ud = (yd - t_yd / t_dd * dd) / np.sqrt(np.where(t_uu > SINGULAR * t_yy, t_uu, np.inf) * t_dd)
    # tr Σ_ed I - 2Σ_ed, at e = u and at e = d
    at_u, at_d = -2 * ud, np.eye(k) - 2 * dd / t_dd

    def ratio(theta: Array) -> Array:
        matrix = np.cos(theta)[..., None, None] * at_u + np.sin(theta)[..., None, None] * at_d
        return np.abs(np.linalg.eigvalsh(matrix)).max(axis=-1)

    # At a distance δ from its peak the ratio is still at least B cos δ. So the first grid misses no peak that
    # is higher by more than 1 - cos(π/256), under 0.01%, and the finer ones climb the peak that it finds.
    best, reach = np.zeros(cov.shape[:-2]), np.pi / 2
    for count in (64, 4, 4, 4, 4):
        steps = np.linspace(-reach, reach, 2 * count + 1)
        values = np.array([ratio(best + step) for step in steps])
        best, reach = best + steps[values.argmax(axis=0)], reach / count
    return np.asarray(values.max(axis=0))
