"""The distribution of the likelihood ratio statistic, given the strength q of the estimated first stage.

The statistic exceeds x when K/x + J/(q + x) > 1, where K is χ²(1) and J is an independent χ²(k - 1).
"""

import numpy as np
from scipy import special, stats

from simeq.types import Array, Values

FEW, MANY = (np.polynomial.legendre.leggauss(nodes) for nodes in (30, 44))  # either gives seven digits


def tail_probability(x: Array, total: Array, k: int) -> Array:
    """The probability that the statistic exceeds x, where `total` is q + x.

    Given J it is a normal tail. Writing J = total · (1 - u²)² makes the integral over J smooth.
    """
    x, total = np.broadcast_arrays(x, np.maximum(total, 1e-300))
    length, centre = np.sqrt(total), np.sqrt(k - 1)
    # In the far tail the J that matter are larger than usual, by this factor.
    tail_factor = np.sqrt(total / np.maximum(total - x, 1e-12 * total))
    low = np.sqrt(np.maximum(1 - (centre + 7) * tail_factor / length, 0))
    half = (np.sqrt(np.maximum(1 - max(centre - 7, 0) / length, 0)) - low) / 2
    constant = (3 - k) / 2 * np.log(2) - special.gammaln((k - 1) / 2)
    inside, root = np.zeros(x.shape), np.sqrt(x / 2)
    for node, weight in zip(*(FEW if k <= 20 else MANY), strict=True):  # one at a time keeps memory small
        u = low + half * (1 + node)
        chi = np.maximum(length * (1 - u**2), 1e-300)
        density = np.exp(constant + (k - 2) * np.log(chi) - chi**2 / 2)
        inside += weight * density * u * special.erfc(root * u * np.sqrt(2 - u**2))
    return np.minimum(special.chdtrc(k - 1, total) + 2 * half * length * inside, 1)


class _ConditionalLR(stats.rv_continuous):
    def _argcheck(self, q: Values, k: Values) -> Values:
        return (q >= 0) & (k >= 2)

    def _sf(self, x: Array, q: Values, k: Values) -> Array:
        return tail_probability(x, q + x, int(np.max(k)))  # one test has one k

    def _cdf(self, x: Array, q: Values, k: Values) -> Array:
        return 1 - self._sf(x, q, k)


conditional_lr = _ConditionalLR(a=0.0, name="its conditional distribution")
