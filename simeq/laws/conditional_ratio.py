"""The law of the likelihood ratio statistic, given the strength q of the estimated first stage.

The statistic exceeds x when K/x + J/(q + x) > 1, where K is χ²(1) and J is an independent χ²(k - 1).
"""

import numpy as np
from scipy import special, stats

from simeq.cross_products import Array, Values

NODES, WEIGHTS = np.polynomial.legendre.leggauss(48)


def tail_probability(x: Array, total: Array, k: int) -> Array:
    """The probability that the statistic exceeds x, where `total` is q + x.

    Given J it is a normal tail. Writing J = total · sin²(angle) makes the integral over J smooth.
    """
    x, total = np.broadcast_arrays(x, np.maximum(total, 1e-300))
    length, centre = np.sqrt(total), np.sqrt(k - 1)
    # In the far tail the J that matter are larger than usual, by this factor.
    stretch = np.sqrt(total / np.maximum(total - x, 1e-12 * total))
    low = np.arcsin(np.minimum(max(centre - 7, 0) / length, 1))
    half = (np.arcsin(np.minimum((centre + 7) * stretch / length, 1)) - low) / 2
    constant = (3 - k) / 2 * np.log(2) - special.gammaln((k - 1) / 2)
    inside, root = np.zeros(x.shape), np.sqrt(x / 2)
    for node, weight in zip(NODES, WEIGHTS, strict=True):  # one node at a time keeps memory small
        angle = low + half * (1 + node)
        chi, cosine = length * np.sin(angle), np.cos(angle)
        density = np.exp(constant + special.xlogy(k - 2, chi) - chi**2 / 2)
        inside += weight * density * cosine * special.erfc(root * cosine)
    return np.minimum(special.chdtrc(k - 1, total) + half * length * inside, 1)


class _ConditionalLR(stats.rv_continuous):
    def _argcheck(self, q: Values, k: Values) -> Values:
        return (q >= 0) & (k >= 2)

    def _sf(self, x: Array, q: Values, k: Values) -> Array:
        return tail_probability(x, q + x, int(np.max(k)))  # one test has one k

    def _cdf(self, x: Array, q: Values, k: Values) -> Array:
        return 1 - self._sf(x, q, k)


conditional_lr = _ConditionalLR(a=0.0, name="its conditional law")
