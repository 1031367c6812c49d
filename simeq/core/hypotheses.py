"""What the tests of β = β₀ have in common."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from simeq.core.moments import Moments, residual_mixture
from simeq.types import Array


def b_tilde_at(m: Moments, beta0: ArrayLike) -> Array:
    """The vector b̃ = (1, -β₀), for which Yb̃ = y - Xβ₀, once β₀ has been checked. A grid gives a row each."""
    return residual_mixture(checked_hypotheses(beta0, m.endogenous))


def checked_hypotheses(beta0: ArrayLike, names: tuple[str, ...]) -> Array:
    """One value for each of the named regressors, or a row of them for each point of a grid.

    A lone zero, which is the default of every test, stands for a zero for each regressor.
    """
    values, count = np.asarray(beta0), len(names)
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise ValueError(f"beta0 must hold finite numbers, not {beta0!r}.")
    if count == 1:
        values = values[..., None]
    elif values.ndim == 0 and values == 0:
        values = np.zeros(count)
    if values.ndim not in (1, 2) or values.shape[-1] != count:
        wanted = "one number" if count == 1 else f"{count} numbers, for {', '.join(names)},"
        raise ValueError(f"beta0 must be {wanted} or a list of such. Its shape is {np.shape(beta0)}.")
    return values.astype(float)


def other_combinations(b_tilde: Array, variances: Array) -> Array:
    """m linear combinations of Y = (y, X), one in each row, that span Y together with y - Xβ₀.

    Once orthogonalised to y - Xβ₀ they have the same span as X. But at a far β₀, X is almost proportional to
    y - Xβ₀, and orthogonalising it would leave only rounding error.
    """
    return linalg.null_space([b_tilde * np.sqrt(variances)]).T / np.sqrt(variances)


def beside_grid(values: Array, b_tilde: Array) -> Array:
    """One value for each replication, shaped so that it applies to every hypothesis on the grid."""
    return values[..., None] if b_tilde.ndim == 2 else values
