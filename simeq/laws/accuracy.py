"""How far an estimator tends to be from the truth. Each measure takes a distribution or simulated estimates.

Applied to ``limit_law`` a measure gives its asymptotic version, and applied to draws its Monte Carlo version.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.optimize import elementwise

from simeq.core.checks import finite_array
from simeq.core.results import Estimate
from simeq.numerics.stacks import squeezed
from simeq.types import Array, Values


def median_absolute_error(estimator: Any, beta: ArrayLike) -> Values:
    r"""The distance from the true coefficient that an estimator exceeds half of the time.

    .. math:: \Pr\left(|\hat\beta - \beta| \le \mathrm{MAE}\right) = \tfrac12.

    Parameters
    ----------
    estimator
        A frozen SciPy distribution, an :class:`Estimate` of draws, or an array of simulated estimates.
    beta
        The true coefficient.

    Returns
    -------
    float or numpy.ndarray
        The MAE, with an entry for each design or regressor if there are several.

    Raises
    ------
    ValueError
        If given the estimate from one data set, or draws with NaN.

    Notes
    -----
    Kiviet and Niemczyk (2010), equations (39) and (40). In the book: Chapter 4, :prf:ref:`def-accuracy`.

    Examples
    --------
    >>> round(median_absolute_error(stats.norm(3, 1), beta=3), 5)
    0.67449
    """
    beta = finite_array("beta", beta, np.shape(beta))
    if not _is_distribution(estimator):
        return squeezed(np.median(np.abs(_draws(estimator) - beta), axis=0), 0)
    # The root finder drops the distributions that it has solved, so it must be handed their parameters.
    count, names = len(estimator.args), list(estimator.kwds)

    def excess(log_distance: Array, beta: Array, *parameters: Array) -> Array:
        ends = beta + np.multiply.outer([-1, 1], np.exp(log_distance))
        named = dict(zip(names, parameters[count:], strict=True))
        below, above = estimator.dist.cdf(ends, *parameters[:count], **named)
        return above - below - 0.5

    parameters = (beta, *estimator.args, *estimator.kwds.values())
    found = elementwise.find_root(excess, (-60.0, 60.0), args=parameters, tolerances={"xatol": 1e-10})
    if not np.all(found.success):
        raise ValueError("The median absolute error is not between 1e-26 and 1e26. Change the units.")
    return squeezed(np.exp(np.asarray(found.x)), 0)


def quantile_error_distance(estimator: Any, beta: ArrayLike) -> Values:
    r"""A counterpart of the root mean squared error that needs no moments.

    The median stands in for the mean, and half the distance between two quantiles for the standard
    deviation. If the error has the quantile function :math:`Q`,

    .. math:: \mathrm{QED} = \sqrt{Q(\tfrac12)^2 + \tfrac14\big\{Q(\Phi(1)) - Q(\Phi(-1))\big\}^2}.

    Parameters
    ----------
    estimator
        A frozen SciPy distribution, an :class:`Estimate` of draws, or an array of simulated estimates.
    beta
        The true coefficient.

    Returns
    -------
    float or numpy.ndarray
        The QED, with an entry for each design or regressor if there are several.

    Raises
    ------
    ValueError
        If given the estimate from one data set, or draws with NaN.

    Notes
    -----
    This is the EQED of Kiviet and Niemczyk (2009), equation (41).
    In the book: Chapter 4, :prf:ref:`def-accuracy`.

    Examples
    --------
    >>> round(quantile_error_distance(stats.norm(3, 4), beta=0), 6)
    5.0
    """
    levels = stats.norm.cdf([-1, 0, 1])
    if _is_distribution(estimator):
        designs = np.ndim(estimator.support()[0])  # the levels go on an axis before theirs
        low, median, high = estimator.ppf(levels.reshape(3, *[1] * designs))
    else:
        low, median, high = np.quantile(_draws(estimator), levels, axis=0)
    bias = median - finite_array("beta", beta, np.shape(beta))
    return squeezed(np.asarray(np.hypot((high - low) / 2, bias)), 0)


def root_mean_squared_error(estimator: Any, beta: ArrayLike) -> Values:
    r"""The root of the variance plus the squared bias.

    .. math:: \mathrm{RMSE} = \sqrt{\operatorname{E}(\hat\beta - \beta)^2}.

    Just-identified IV has none. Its draws give a number all the same, which means nothing.

    Parameters
    ----------
    estimator
        A frozen SciPy distribution, an :class:`Estimate` of draws, or an array of simulated estimates.
    beta
        The true coefficient.

    Returns
    -------
    float or numpy.ndarray
        The RMSE, with an entry for each design or regressor if there are several.

    Raises
    ------
    ValueError
        If the distribution has no variance, or if given the estimate from one data set or draws with NaN.

    Notes
    -----
    Kiviet and Niemczyk (2009), equations (42) and (43). In the book: Chapter 4, :prf:ref:`def-accuracy`.

    Examples
    --------
    >>> root_mean_squared_error([-1.0, 7.0], beta=0)
    5.0
    """
    beta = finite_array("beta", beta, np.shape(beta))
    if _is_distribution(estimator):
        mean, variance = estimator.stats()
    else:
        draws = _draws(estimator)
        mean, variance = draws.mean(axis=0), draws.var(axis=0)
    if not np.all(np.isfinite(variance)):
        raise ValueError(
            "This distribution has no variance. Use median_absolute_error or quantile_error_distance."
        )
    return squeezed(np.asarray(np.sqrt(variance + (mean - beta) ** 2)), 0)


def _is_distribution(estimator: Any) -> bool:
    return isinstance(getattr(estimator, "dist", None), stats.rv_continuous)


def _draws(estimator: Any) -> Array:
    if isinstance(estimator, Estimate):
        if estimator.reps is None:
            raise ValueError("Accuracy is a matter of many samples, and this is the estimate from one.")
        estimator = estimator.estimate
    draws = np.asarray(estimator, dtype=float)
    if draws.ndim == 0 or draws.size == 0 or np.isnan(draws).any():
        raise ValueError("Give a frozen distribution, or an array of simulated estimates with no NaN.")
    return draws
