"""The robust variance of KLS, which is the sandwich of its one moment condition, x̃'e = r‖x‖‖e‖.

Here x̃ is net of the controls, x is the regressor that r refers to, net or raw, and e holds the KLS residuals.
Estimating the controls adds nothing to the variance, since no sum in the condition depends on their
coefficients to first order. Nor does scaling the weights, since both sides are proportional to them.
"""

from dataclasses import dataclass

import numpy as np

from simeq.core.sandwich import Sandwich, blocks_of
from simeq.types import Array, Values


def kls_influence(net_x: Array, x: Array, e: Array, r: float) -> Array:
    """Each row's score over the slope, as in Chapter 5. The error of KLS is their sum, to first order."""
    xx = np.vecdot(x, x)[..., None]
    scale = np.sqrt(np.vecdot(e, e)[..., None] / xx)
    # ψ = x̃e - (r/2)(x²σε/σx + e²σx/σε)
    scores = net_x * e - r / 2 * (x**2 * scale + e**2 / scale)
    # The slope is x̃'x̃ - r²x'x.
    return scores / (np.vecdot(net_x, net_x)[..., None] - r**2 * xx)


@dataclass(frozen=True, eq=False, repr=False)
class KinkySandwich:
    """The fast form of the variance of the sum of :func:`kls_influence`: one pass over the rows serves all r.

    Scale x̃, x and the OLS residuals u to length one, and let t = ρ/√(1 - ρ²) for the net correlation ρ. Then
    the influence is √(RSS/x̃'x̃) times x̃u + (t/2)(x̃² - u²) + (t/2)(1 + t²)(x̃² - x²).
    """

    products: Array
    """The 4 by 4 variance of the sums of x̃u, x̃², u² and x̃² - x², with no correction."""
    correction: float
    """That of OLS, for degrees of freedom."""

    @classmethod
    def of(cls, sandwich: Sandwich, regressor: Array) -> "KinkySandwich":
        """From the rows. `regressor` is x, as a column."""
        parts = []
        for net, column in blocks_of(sandwich.net, regressor):
            y, net_x, x = net[..., 0], _unit(net[..., 1]), _unit(column[..., 0])
            u = _unit(y - net_x * np.vecdot(net_x, y)[..., None])
            terms = np.stack([net_x * u, net_x**2, u**2, net_x**2 - x**2], axis=-1)
            parts.append(sandwich.dependence.variance_of_sum(terms))
        return cls(np.concatenate(parts), sandwich.correction(1))

    def variance(self, net_correlation: Values) -> Values:
        """The variance of KLS over RSS/x̃'x̃."""
        t = net_correlation / np.sqrt(1 - net_correlation**2)
        mixture = np.stack([np.ones_like(t), t / 2, -t / 2, t / 2 * (1 + t**2)], axis=-1)
        form = np.einsum("...i,...ij,...j->...", mixture, self.products, mixture)
        return self.correction * np.maximum(form, 0)

    @property
    def effective_count(self) -> float:
        """The number of independent, equally influential rows, clusters or windows that the data amount to.

        It is 1/Σh², where h is each one's share of x̃'x̃, or of RSS if that gives less. So it falls with
        unequal clusters, unequal weights and heavy tails. For a stack of samples it is their median.
        """
        return float(np.median(1 / np.maximum(self.products[..., 1, 1], self.products[..., 2, 2])))


def _unit(values: Array) -> Array:
    return values / np.sqrt(np.vecdot(values, values))[..., None]
