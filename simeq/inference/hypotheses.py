"""What the tests of β = β₀ have in common."""

import numpy as np
from numpy.typing import ArrayLike

from simeq.cross_products import Array, Moments, residual_mixture


def residual_weights(m: Moments, beta0: ArrayLike) -> Array:
    """The vector (1, -β₀), once β₀ has been checked. A grid gives one in each row."""
    return residual_mixture(checked_hypotheses(beta0, m.endogenous))


def checked_hypotheses(beta0: ArrayLike, names: tuple[str, ...]) -> Array:
    """One value for each of the named regressors, or a row of them for each point of a grid."""
    values, count = np.asarray(beta0), len(names)
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise ValueError(f"beta0 must hold finite numbers, not {beta0!r}.")
    if count == 1:
        values = values[..., None]
    if values.ndim not in (1, 2) or values.shape[-1] != count:
        wanted = "one number" if count == 1 else f"{count} numbers, for {', '.join(names)},"
        raise ValueError(f"beta0 must be {wanted} or a list of such. Its shape is {np.shape(beta0)}.")
    return values.astype(float)


def variance_ratio(m: Moments, weights: Array) -> Array:
    """A(β₀): what the instruments explain of y - Xβ₀, over its residual variance. It is k times AR."""
    outer = weights[..., :, None] * weights[..., None, :]
    explained, variance = (
        np.tensordot(p, outer, axes=([-2, -1], [-2, -1])) for p in (m.explained, m.error_cov)
    )
    if np.any(variance <= 0):
        raise ValueError("At this beta0 the equation fits the data perfectly, so there is nothing to test.")
    return np.maximum(explained, 0) / variance


def beside_grid(values: Array, weights: Array) -> Array:
    """One value for each replication, shaped so that it applies to every hypothesis on the grid."""
    return values[..., None] if weights.ndim == 2 else values
