"""Unbiased IV with several instruments: weights from one half of the data, and estimates from the other."""

from collections.abc import Callable

import numpy as np

from simeq.core.moments import moment_covariance
from simeq.designs.blocks import generator
from simeq.methods.known_sign import one_at_a_time
from simeq.types import Array, Seed

# From the coefficients of y and of x, the covariance of both, and Z'Z, to k weights that add up to one.
WeightRule = Callable[[Array, Array, Array, Array], Array]
BLOCK = 2**19  # numbers in the largest working array


def split_estimate(c_hat: Array, zeta: Array, sigma: Array, zz: Array, rule: WeightRule) -> Array:
    """The estimate of Chapter 6 from one split of ĉ = (θ̂, π̂), by the noise ζ ~ N(0, Σ)."""
    k = zz.shape[-1]
    # ĉ⁽¹⁾ = ĉ + ζ and ĉ⁽²⁾ = ĉ - ζ are independent, and each has the covariance 2Σ
    c_1, c_2, sigma_half = c_hat + zeta, c_hat - zeta, 2 * sigma
    # The sum of wᵢ(ĉ⁽²⁾) β̂_U,ᵢ(ĉ⁽¹⁾)
    w = rule(c_2[..., :k], c_2[..., k:], sigma_half, zz)
    return np.vecdot(w, one_at_a_time(c_1[..., :k], c_1[..., k:], sigma_half))


def tsls_weights(theta: Array, pi: Array, sigma: Array, zz: Array) -> Array:
    """The weight that 2SLS gives to each instrument's own IV estimate θ̂ᵢ/π̂ᵢ."""
    # wᵢ = π̂ᵢ (Z'Zπ̂)ᵢ / π̂'Z'Zπ̂
    zz_pi = np.einsum("...ij,...j->...i", zz, pi)
    return pi * (zz_pi / np.vecdot(zz_pi, pi)[..., None])


def gmm_weights(theta: Array, pi: Array, sigma: Array, zz: Array) -> Array:
    """The same for two-step GMM. Andrews and Armstrong (2015), equations (9) and (10)."""
    # b = π̂'Z'Zθ̂ / π̂'Z'Zπ̂, which is 2SLS
    zz_pi = np.einsum("...ij,...j->...i", zz, pi)
    b = np.vecdot(zz_pi, theta) / np.vecdot(zz_pi, pi)
    # wᵢ = π̂ᵢ (V⁻¹π̂)ᵢ / π̂'V⁻¹π̂, where V = var(θ̂ - bπ̂)
    v_inv_pi = np.linalg.solve(moment_covariance(sigma, b), pi[..., None])[..., 0]
    return pi * (v_inv_pi / np.vecdot(v_inv_pi, pi)[..., None])


def rao_blackwell(
    theta: Array, pi: Array, sigma: Array, zz: Array, rule: WeightRule, splits: int, rng: Seed
) -> tuple[Array, Array]:
    """β̂_RB, the average of :func:`split_estimate` over random splits, and its simulation error.

    Andrews and Armstrong (2015), equation (8). Every array has a leading axis of replications, and each
    replication gets splits of its own.
    """
    reps, k = pi.shape
    stream = generator(rng)
    splits_at_once = max(1, min(splits, BLOCK // k**2))
    reps_at_once = max(1, BLOCK // (k**2 * splits))
    mean, error = np.empty(reps), np.empty(reps)
    for start in range(0, reps, reps_at_once):
        rows = slice(start, start + reps_at_once)
        c_hat = np.concatenate([theta[rows], pi[rows]], axis=-1)[:, None]
        factor = np.linalg.cholesky(sigma[rows])
        # Sums about a first guess, since plain sums of squares would cancel when the instruments are strong.
        guess, total, squares = None, np.zeros(len(c_hat)), np.zeros(len(c_hat))
        for done in range(0, splits, splits_at_once):
            zeta = stream.standard_normal((len(c_hat), min(splits_at_once, splits - done), 2 * k)) @ factor.mT
            estimates = split_estimate(c_hat, zeta, sigma[rows, None], zz[rows, None], rule)
            guess = estimates[:, :1] if guess is None else guess
            total += (estimates - guess).sum(axis=1)
            with np.errstate(over="ignore"):  # a wrong sign can make the error infinite, as in truth it is
                squares += ((estimates - guess) ** 2).sum(axis=1)
        assert guess is not None
        mean[rows] = guess[:, 0] + total / splits
        variance = squares / splits - np.minimum(np.abs(total / splits), 1e150) ** 2
        error[rows] = np.sqrt(np.maximum(variance, 0) / (splits - 1))
    return mean, error
