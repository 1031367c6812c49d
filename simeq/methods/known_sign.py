"""The unbiased IV estimator for one instrument whose first-stage sign is known."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import erfcx

from simeq.core.moments import squeezed
from simeq.types import Array, Values

LOWEST_T = -37.0  # the first-stage t ratio below which the estimate of 1/π is too large for a float


def mills_ratio(t: Array) -> Array:
    """The Mills ratio as Chapter 6 writes it. It is 0/0 in floating point beyond t = 38."""
    # M(t) = {1 - Φ(t)} / φ(t)
    return stats.norm.sf(t) / stats.norm.pdf(t)


def mills_ratio_by_erfcx(t: Array) -> Array:
    """The fast form of :func:`mills_ratio`, which keeps its digits however strong the instrument is."""
    # M(t) = √(π/2) erfcx(t/√2), where erfcx(u) = exp(u²) erfc(u)
    return np.sqrt(np.pi / 2) * erfcx(t / np.sqrt(2))


def unbiased_reciprocal(estimate: ArrayLike, se: ArrayLike = 1.0) -> Values:
    r"""The unbiased estimator of 1/π, from a normal estimate of a positive π.

    It rescales the Mills ratio :math:`M`. It is near the plain reciprocal when the estimate is far above
    zero, and its variance is infinite.

    .. math::

        \hat\tau = \frac{M(\hat\pi/\sigma_2)}{\sigma_2}, \qquad M(t) = \frac{1 - \Phi(t)}{\phi(t)}

    Parameters
    ----------
    estimate
        The estimate :math:`\hat\pi`, or an array of them.
    se
        Its standard error :math:`\sigma_2`, taken as known.

    Returns
    -------
    float or array
        The estimate :math:`\hat\tau`.

    Raises
    ------
    ValueError
        If an argument is not finite, ``se`` is not positive, or the estimate is more than 37 standard errors
        below zero.

    Notes
    -----
    Voinov and Nikulin (1993). Andrews and Armstrong (2015), Lemma 1.

    In the book: Chapter 6, :prf:ref:`lem-reciprocal`.

    Examples
    --------
    >>> [round(unbiased_reciprocal(t), 4) for t in (100, 2, 0, -2)]
    [0.01, 0.4214, 1.2533, 18.1002]
    """
    estimate, se = np.asarray(estimate, dtype=float), np.asarray(se, dtype=float)
    if not (np.isfinite(estimate).all() and np.isfinite(se).all() and (se > 0).all()):
        raise ValueError("estimate must be finite, and se finite and greater than 0.")
    t = estimate / se
    if t.size and t.min() < LOWEST_T:
        raise ValueError(
            f"The first stage contradicts the assumed sign by {-t.min():.0f} standard errors, and beyond "
            f"{-LOWEST_T:.0f} the unbiased estimate is too large to compute. Check the sign."
        )
    # τ̂ = M(π̂/σ₂)/σ₂
    return squeezed(np.asarray(mills_ratio_by_erfcx(t) / se), 0)


def one_at_a_time(theta: Array, pi: Array, sigma: Array) -> Array:
    """The unbiased estimate of β from each instrument alone. Andrews and Armstrong (2015), Theorem 1.

    `theta` and `pi` are the coefficients of y and x, and `sigma` is the covariance of all 2k.
    """
    k = pi.shape[-1]
    sigma_12 = np.diagonal(sigma[..., :k, k:], axis1=-2, axis2=-1)
    sigma_22 = np.diagonal(sigma[..., k:, k:], axis1=-2, axis2=-1)
    # b₀ = σ₁₂/σ₂², which makes θ̂ - b₀π̂ independent of π̂
    b_0 = sigma_12 / sigma_22
    # β̂_U = b₀ + τ̂ (θ̂ - b₀π̂)
    return b_0 + unbiased_reciprocal(pi, np.sqrt(sigma_22)) * (theta - b_0 * pi)
