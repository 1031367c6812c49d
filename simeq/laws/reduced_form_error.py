"""The exact distributions of the unbiased and Fuller estimators with one instrument, in standard form.

There β = 0, both coefficients have variance 1 and correlation ρ, and the first stage has mean π > 0. Each
estimator is ρ + h(π̂) d, where d is normal with mean -ρπ and variance 1 - ρ², and is independent of π̂. So
given π̂ the estimator is normal, and one quadrature over π̂ gives its distribution.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import erfcx, expit, ndtr

from simeq.laws.iv_error import phi
from simeq.types import Array

REACH = 8.5  # standard deviations of π̂
# From π and a step, to values of h(π̂) and their weights
Nodes = Callable[[Array, float], tuple[Array, Array]]


def unbiased_nodes(pi: Array, step: float) -> tuple[Array, Array]:
    """h is the unbiased estimator of 1/π, which is smooth, so the trapezoid rule will do."""
    u = np.arange(-REACH, REACH, step)
    values = np.sqrt(np.pi / 2) * erfcx((pi + u) / np.sqrt(2))
    return values, np.broadcast_to(step * phi(u), values.shape)


def fuller_nodes(pi: Array, step: float) -> tuple[Array, Array]:
    """h is π̂ / (π̂² + 1), which passes through zero. On each side, π̂ = ±log(1 + eᵛ) crowds the nodes there."""
    values, weights = [], []
    for side in (1, -1):
        high = np.maximum(side * pi, -REACH) + REACH
        low = np.where(high > 3 * REACH, high - 2 * REACH, -22.0)
        v, gap = np.linspace(low[:, 0], high[:, 0], int((high - low).max() / step) + 2, axis=-1, retstep=True)
        first_stage = side * np.logaddexp(0, v)
        values.append(first_stage / (first_stage**2 + 1))
        weights.append(np.reshape(gap, (-1, 1)) * expit(v) * phi(first_stage - pi))
    return np.hstack(values), np.hstack(weights)


def average(
    nodes: Nodes, given: Callable[[Array, Array, Array], Array], t: Array, pi: Array, rho: Array
) -> Array:
    """Average `given(t, mean, sd)`, a property of a normal distribution, over π̂."""
    arrays = np.broadcast_arrays(t, pi, rho)
    t, pi, rho = np.stack(arrays).reshape(3, -1, 1)
    # As |ρ| nears 1 the normal distribution given π̂ becomes narrow, and the step must shrink with it.
    largest = np.abs(rho).max(initial=0)
    step = 0.45 * np.sqrt(1 - largest**2) / (2 + 2 * largest)
    result, count = np.empty(len(t)), max(1, int(2000 * step))  # so many at a time keeps memory small
    # The points of one design share their nodes, and the normal distribution at each node.
    designs, design_of = np.unique(pi + 1j * rho, return_inverse=True)  # each pair (π, ρ) as one number
    batch_of, row_of = np.divmod(design_of.ravel(), count)
    for batch, start in enumerate(range(0, len(designs), count)):
        pairs = designs[start : start + count, None]
        pi, rho = pairs.real, pairs.imag
        h, weights = nodes(pi, step)
        mean, sd = rho * (1 - pi * h), np.abs(h) * np.sqrt(1 - rho**2)
        points = np.flatnonzero(batch_of == batch)
        for first in range(0, len(points), count):
            some = points[first : first + count]
            rows = row_of[some]
            result[some] = np.vecdot(weights[rows], given(t[some], mean[rows], sd[rows]))
    return result.reshape(arrays[0].shape)


def normal_cdf(t: Array, mean: Array, sd: Array) -> Array:
    return ndtr((t - mean) / sd)


def normal_pdf(t: Array, mean: Array, sd: Array) -> Array:
    return phi((np.clip(t, -1e100, 1e100) - mean) / sd) / sd
