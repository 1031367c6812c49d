"""From a formula and a DataFrame to Moments."""

from __future__ import annotations

from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from simeq.core.moments import Moments
from simeq.core.sandwich import Dependence
from simeq.data.dependence import checked_covariance

if TYPE_CHECKING:
    import pandas as pd


def moments(
    formula: str,
    data: pd.DataFrame,
    cov: str | Dependence | None = None,
    *,
    cluster: str | ArrayLike | None = None,
    weights: str | ArrayLike | None = None,
    lags: int | None = None,
    time: str | ArrayLike | None = None,
) -> Moments:
    """The cross-products of one equation, written "y ~ controls + [endogenous ~ instruments]".

    Terms are computed on the whole frame. Then rows with a missing value and redundant columns are left out,
    and every result says so. Its ``model`` shows in full what was fitted.

    A formula is Python code, so use only formulas that you trust. The data are never evaluated.

    Parameters
    ----------
    formula
        The terms are formulaic's: ``C(region)`` makes dummies, ``a:b`` an interaction, ``np.log(wage)`` a
        transformation, and backticks quote an awkward name. There is an intercept unless the controls say
        ``0 +`` or ``- 1``. Controls are their own instruments, and ``[x]`` names no instrument. In a panel,
        ``C(firm)`` may have any number of levels, and ``lag(z, 1, by=firm, time=year)`` stays within each
        firm.
    data
        The rows, as a pandas DataFrame.
    cov
        The covariance that every result will use: "classical" (the default), or "HC0" or "HC1" to allow
        heteroskedasticity. HC1 is HC0 times n / (n - p), for a regression with p coefficients. "HAC" allows
        serial correlation too, and has the same factor. So does a kind of dependence of your own, which is
        given as a ``simeq.core.sandwich.Dependence`` for all the rows of ``data``.
    cluster
        A column, by name or by value, within whose groups the errors may be correlated. With G groups the
        covariance has the factor G / (G - 1) · (n - 1) / (n - p), or none if `cov` is "HC0". Fixed effects
        that are nested in the groups count as one coefficient in p.
    weights
        A column of weights for both stages, by name or by value. For sampling weights, ask for a robust
        covariance too: the classical one takes them for reciprocals of the error's variance.
    lags
        For "HAC", the greatest lag L of Newey and West's estimator, with weights 1 - j / (L + 1). The rows
        must be in time order. A row that is dropped leaves a gap, and the rows beside it are not neighbours.
    time
        For "HAC", a column that counts the periods, if the rows have gaps of their own or are out of order.

    Returns
    -------
    Moments
        What every estimator, test and confidence set takes.

    Raises
    ------
    ValueError
        If the formula cannot be read or evaluated, the rows are too few, or a regressor is redundant or is
        fitted perfectly by the instruments.

    Notes
    -----
    In the book: :doc:`Chapter 12 <your-own-data>`, and
    :ref:`Chapter 9, Heteroskedasticity and clustering <sec-robust>`.

    Examples
    --------
    >>> import simeq
    >>> data = simeq.Design(n=200, rho_xe=0.5, rho_xz=0.4).sample(rng=1)
    >>> simeq.moments("y ~ [x ~ z]", data)
    Moments of one data set, n = 200
      outcome:     y
      endogenous:  x
      instruments: z
      controls:    rank 1
    """
    from simeq.data.formula import Scheme, fit  # pandas and formulaic are slow to import

    kind, lags = checked_covariance(cov, cluster is not None, lags)
    if time is not None and lags is None:
        raise ValueError("time places the rows for a HAC covariance. Give lags too, or leave time out.")
    return fit(formula, data, Scheme(kind, cluster, weights, lags, time, cov))
