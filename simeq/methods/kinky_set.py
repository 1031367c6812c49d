"""Confidence sets with no instrument, from an assumed range for the endogeneity."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from simeq.core import checks
from simeq.core.checks import InadmissibleError
from simeq.core.moments import Moments, require_homoskedastic, require_one_regressor
from simeq.core.results import ConfidenceSet
from simeq.methods.kls import Correction, Kurtosis
from simeq.numerics.correlation import t_ratio_quantile
from simeq.types import Array, Values


def kls_set(
    m: Moments,
    rho: float | tuple[float, float],
    level: float = 0.95,
    exact: bool = False,
    *,
    relative_to: str = "net",
    kurtosis: Kurtosis = None,
) -> ConfidenceSet:
    r"""The union of the KLS intervals over a range for the endogeneity.

    Each is the estimate of :func:`kls`, plus or minus a normal critical value :math:`\zeta` times its
    standard error. With the classical covariance and the default options its ends are

    .. math::

        \hat\beta_{\mathrm{OLS}}
        - \frac{r\sqrt{n - c - 1} \pm \zeta}{\sqrt{1 - r^2}}\ \mathrm{se}_{\mathrm{OLS}}.

    In general the union need not end at the ends of the range, so the whole range is searched.

    Parameters
    ----------
    m
        The cross-products of a data set or of many draws, with one endogenous regressor.
    rho
        The assumed endogeneity :math:`r`: one value, or a range (low, high). For its meaning with weights,
        see :func:`kls`.
    level
        The confidence level.
    exact
        Whether to use the exact quantiles of the OLS t ratio instead. The interval at the true endogeneity
        then has its nominal coverage at every :math:`n`, if :math:`x` and the error are jointly normal.
    relative_to, kurtosis
        As in :func:`kls`.

    Returns
    -------
    ConfidenceSet
        A bounded interval, with the notes of :func:`kls`.

    Raises
    ------
    InadmissibleError
        If the range is reversed, or holds a value that no model has.
    ValueError
        If ``exact`` or ``kurtosis`` is combined with a robust covariance, or ``exact`` with ``kurtosis``,
        with weights, or with a raw correlation that differs from the net one.

    Notes
    -----
    Kiviet (2012), equation (4.5).

    In the book: Chapter 5, :prf:ref:`prop-union`, :prf:ref:`prop-kls-robust` and :prf:ref:`thm-kls-exact`.

    Examples
    --------
    >>> import simeq
    >>> draws = simeq.Design(n=10, rho_xe=0.6, rho_xz=0.0).simulate(1_000_000, rng=1)
    >>> [f"{kls_set(draws, 0.6, exact=e).contains(0).mean():.2f}" for e in (False, True)]
    ['0.91', '0.95']
    """
    require_one_regressor(m, "kls_set")
    tail = (1 - checks.confidence_level(level)) / 2
    low, high = _checked_range(rho)
    if exact:
        require_homoskedastic(m, "The exact interval", instead="exact=False")
    correction = Correction.of(m, relative_to, kurtosis)
    correction.net_correlation(max(low, high, key=abs))
    # Either way the set is the OLS estimate less a range of multiples of its classical standard error.
    if exact:
        if kurtosis is not None or m.weights or np.max(correction.inflation) > 1 + 1e-9:
            raise ValueError(
                'The exact interval needs normal data and relative_to="net", and no kurtosis or weights.'
            )
        # q_L(r_L) and q_U(r_U), the exact quantiles of the OLS t ratio
        least, most = t_ratio_quantile(tail, low, m.n - m.c), -t_ratio_quantile(tail, -high, m.n - m.c)
    else:
        # With normal kurtoses the multiples are (r√(n - c - 1) ± ζ)/√(1 - r²).
        zeta = stats.norm.isf(tail)
        least, most = (_furthest(correction, side, zeta, low, high) for side in (-1, 1))
    fit = correction.ols
    pieces = [(fit.estimate - most * fit.se, fit.estimate - least * fit.se)]
    return ConfidenceSet.of(pieces, "exact KLS" if exact else "KLS", level, m, *correction.notes(low, high))


def _checked_range(rho: float | tuple[float, float]) -> tuple[float, float]:
    if np.shape(rho) not in ((), (2,)):
        raise InadmissibleError(f"rho must be one number or a pair (low, high), not {rho!r}.")
    low, high = (checks.correlation("rho", end) for end in np.broadcast_to(rho, 2).tolist())
    if low > high:
        raise InadmissibleError(
            f"The range of rho is reversed: ({low:g}, {high:g}) needs -1 < low ≤ high < 1."
        )
    return low, high


def _furthest(correction: Correction, side: int, zeta: float, low: float, high: float) -> Values:
    """Over the range, the greatest shift + ζ se if `side` is 1, and the least shift - ζ se if it is -1."""

    def reach(r: Values) -> Values:
        shift, se = correction.in_standard_errors(r)
        return side * shift + zeta * se

    def on_grid(z: Array) -> Values:
        grid = np.clip(np.tanh(z) / correction.inflation**0.5, low, high)
        if correction.kurtosis is None and not correction.sandwich:
            return reach(grid)
        return np.array([reach(r) for r in grid])  # these variances may need all the rows for each r

    if low == high:
        return side * reach(low)
    # Even steps in the inverse tanh of the net correlation are fine near ±1, where the ends move fastest.
    start, stop = (np.arctanh(correction.net_correlation(r)) for r in (low, high))
    return side * _maximum(on_grid, start, stop)


def _maximum(function: Callable[[Array], Values], low: Values, high: Values) -> Values:
    """The greatest value on a range, for each sample at once, by ever finer grids around the best point."""
    for points in (65, *[5] * 16):
        step = (high - low) / (points - 1)
        values = function(low + np.multiply.outer(np.arange(points), step))
        best = low + np.argmax(values, axis=0) * step
        low, high = np.maximum(low, best - step), np.minimum(high, best + step)
    return np.max(values, axis=0)
