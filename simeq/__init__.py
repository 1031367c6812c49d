"""Inference in a simultaneous equation.

Every estimator here is a function of a few cross-products, held in :class:`Moments`. They come from real
data through :func:`moments`, or from a :class:`Design` through its ``simulate`` method.
"""

from simeq.checks import InadmissibleError
from simeq.cross_products import Moments
from simeq.data.equation import moments
from simeq.designs.one_instrument import Design
from simeq.estimators.k_class import ols, tsls
from simeq.laws.exact import exact_law
from simeq.laws.limits import limit_law, variance_factor
from simeq.laws.matrix_limits import MatrixLimit, ols_matrix_limit
from simeq.results import Estimate

__all__ = [
    "Design",
    "Estimate",
    "InadmissibleError",
    "MatrixLimit",
    "Moments",
    "exact_law",
    "limit_law",
    "moments",
    "ols",
    "ols_matrix_limit",
    "tsls",
    "variance_factor",
]
