"""The exact distribution of the IV error under normality, in units of σε / σx.

Given z the error is e / (δ + ρe + sw), with e and w independent standard normal. Given x* it is the same
with s = 0. With nothing fixed, δ is itself random, and the distribution is an average over it.
"""

import numpy as np
from scipy.special import erf, owens_t

from simeq.types import Array, Values


def ratio_pdf(t: Array, delta: Values, rho: Values, s: Values) -> Array:
    """The density of e / (δ + ρe + sw) at t (Hinkley 1969)."""
    a = np.maximum(np.hypot(1 - rho * t, s * t), 1e-100)  # zero only in the gap, where the density is zero
    # Where the ratio equals t, a times the denominator is normal with this mean and standard deviation s.
    mean = delta * (1 - rho * t) / a
    ratio = mean / np.maximum(s, 1e-100)
    mean_size = mean * erf(ratio / np.sqrt(2)) + 2 * s * phi(ratio)
    return phi(delta * t / a) * mean_size / a / a


def ratio_cdf(t: Array, delta: Values, rho: Values, s: Values) -> Array:
    """Its distribution function: two bivariate normal probabilities, in terms of Owen's (1956) T."""
    a = np.maximum(np.hypot(1 - rho * t, s * t), 1e-100)
    side = np.where(t >= 0, 1.0, -1.0)
    moving = owens_t(delta * t / a, side * (1 - rho * t) / np.maximum(np.abs(s * t), 1e-100))
    constant = owens_t(delta / np.maximum(np.hypot(rho, s), 1e-100), rho / np.maximum(s, 1e-100))
    return np.clip((t >= 0) - 2 * moving - 2 * constant, 0, 1)


def chi_quadrature(d: Values) -> tuple[Array, Array]:
    """Points and weights, along a new last axis, for averaging over a χ(d) variable.

    The trapezoid rule in log χ converges geometrically, and its range shrinks with 1/√d, so one rule serves
    d = 3 and d = 329,509.
    """
    d = np.asarray(d, dtype=float)[..., None]
    low, high = -(5.5 / np.sqrt(d) + 20 / d), np.log1p(6 / np.sqrt(d))
    u = low + (high - low) * np.linspace(0, 1, 30 + int(200 / d.min()))  # log(χ / √d)
    weights = np.exp(d * (u - np.expm1(2 * u) / 2))
    return np.sqrt(d) * np.exp(u), weights / weights.sum(axis=-1, keepdims=True)


def phi(x: Array) -> Array:
    """The standard normal density, without the overhead of scipy.stats."""
    return np.exp(-0.5 * x * x) / np.sqrt(2 * np.pi)
