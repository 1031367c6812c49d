"""The Wald and score forms of a robust test: which covariance A uses, and to what it is referred.

The Wald form estimates the covariance of ê = Q'(y - Xβ₀) from the residuals of y - Xβ₀ on the instruments.
The score form imposes the hypothesis, and uses y - Xβ₀ itself.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from simeq.core import checks
from simeq.core.identification import require_enough_instruments
from simeq.core.moments import Moments
from simeq.types import Array, Law


@dataclass(frozen=True, eq=False, repr=False)
class Form:
    """How the AR test is made from A = ê'Σ̂_ee⁻¹ê."""

    m: Moments
    name: str | None = None
    """It is "wald" or "score", or None if the covariance is classical or known, and so has only one form."""

    @property
    def cov(self) -> Array:
        """The covariance of Q'[y, X], from which Σ̂_ee follows at any hypothesis."""
        return self.m.sandwich.score_cov if self.m.sandwich and self.name == "score" else self.m.along_cov

    @property
    def scores(self) -> int | None:
        """G, the number of independent scores, if A/G is referred to Beta(k/2, (G - k)/2)."""
        sandwich = self.m.sandwich
        if sandwich is None or self.name != "score" or sandwich.dependence.lags:
            return None
        return sandwich.clusters or self.m.n

    @property
    def null(self) -> Law:
        """The null distribution of :meth:`statistic`."""
        k, G = self.m.k, self.scores
        if self.name != "score":
            return self.m.covariance.f_distribution(k)
        return stats.f(k, G - k) if G else stats.chi2(k, scale=1 / k)

    def statistic(self, A: Array) -> Array:
        """AR on the scale of an F statistic: A/k, or Hotelling's transform of A if there are G scores."""
        k, G = self.m.k, self.scores
        # A/G is Beta(k/2, (G - k)/2) if and only if this is F(k, G - k). A cannot exceed G but by rounding.
        return (G - k) / k * A / np.maximum(G - A, 1e-15 * G) if G else A / k

    def critical(self, level: float) -> float:
        """The greatest A that is not rejected at this confidence level."""
        k, G = self.m.k, self.scores
        a = k * self.null.isf(1 - checks.confidence_level(level))
        return G * a / (G - k + a) if G else a


def form_of(m: Moments, method: str) -> Form:
    """The covariance, null distribution and critical value of A, for the method "wald" or "score"."""
    if isinstance(method, str) and method == "bootstrap":
        raise ValueError('Only ar_test and ar_set have a bootstrap. Use one of them, or method="score".')
    checks.one_of("method", method, ("wald", "score"))
    require_enough_instruments(m, "The AR test")
    if m.sandwich is None:
        return Form(m)
    m.sandwich.require_clusters(m.k, "instruments")
    if method == "score":
        m.sandwich.require_spare_clusters()
    return Form(m, method)
