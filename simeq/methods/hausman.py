"""The Durbin-Wu-Hausman test, which asks whether IV disagrees with OLS. It needs strong instruments."""

from __future__ import annotations

import numpy as np
from scipy import stats

from simeq.core.covariance import Known
from simeq.core.moments import (
    PERFECT,
    Moments,
    examined,
    in_which,
    require_homoskedastic,
    require_identified,
    require_imperfect_fit,
    require_moments,
)
from simeq.core.results import TestResult
from simeq.numerics.stacks import SINGULAR, inverse_form, whitening
from simeq.types import Array


def hausman_test(m: Moments) -> TestResult:
    r"""The Durbin-Wu-Hausman test that the endogenous regressors are in fact exogenous.

    It adds the first-stage residuals to the equation, and tests :math:`\delta = 0` with the covariance of
    ``m``. It takes the instruments' validity for granted.

    .. math::

        y = X\beta + MX\delta + \text{error}

    Parameters
    ----------
    m
        The cross-products of a data set, or of many draws.

    Returns
    -------
    TestResult
        The statistic, with its p-value from :math:`F`. The first degrees of freedom are the rank of
        :math:`MX`, which is below :math:`m` if an identity links the regressors to the instruments.

    Raises
    ------
    ValueError
        If the order or rank condition fails, the equation or every first stage fits perfectly, or ``m`` has a
        known heteroskedastic covariance.

    Notes
    -----
    Durbin (1954), Wu (1973) and Hausman (1978).

    In the book: :ref:`Chapter 10, Subvector inference and specification tests <sec-referees>`.

    Examples
    --------
    >>> import simeq
    >>> draws = simeq.Design(n=20, rho_xe=0.0, rho_xz=0.5).simulate(1_000_000, rng=1)
    >>> print(f"{(hausman_test(draws).pvalue < 0.05).mean():.3f}")
    0.050
    """
    require_moments(m, "hausman_test")
    if m.sandwich is None:
        require_homoskedastic(m, "The Durbin-Wu-Hausman test of a known covariance")
    require_identified(m, "The Durbin-Wu-Hausman test")
    require_imperfect_fit(m, "The Durbin-Wu-Hausman test")
    # Regress y on the fitted values and on the first-stage residuals, which are orthogonal. Exogeneity says
    # that the two sets of slopes are equal. Only the combinations of X that have a residual can be tested.
    tested, to_tested = _combinations_with_residuals(m)
    rank = tested.shape[-1]
    breads = [
        np.linalg.inv(part)
        for part in (m.explained[..., 1:, 1:], tested.mT @ m.residual[..., 1:, 1:] @ tested)
    ]
    with_y = m.explained[..., 1:, 0], (m.residual[..., :1, 1:] @ tested)[..., 0, :]
    slopes = [np.einsum("...ij,...j->...i", bread, xy) for bread, xy in zip(breads, with_y, strict=True)]
    rss = m.total[..., 0, 0] - np.vecdot(slopes[0], with_y[0]) - np.vecdot(slopes[1], with_y[1])
    perfect = rss <= PERFECT * m.total[..., 0, 0]
    if np.any(faults := np.all(perfect) if m.rows is None else perfect):
        raise ValueError(
            f"The Durbin-Wu-Hausman test is not defined{in_which(faults)}: with the first-stage residuals, "
            f"the equation fits {m.outcome} perfectly."
        )
    df = m.n - m.c - m.m - rank
    if m.sandwich:
        net, fitted = m.sandwich.net, m.sandwich.fitted
        regressors = np.concatenate([fitted[..., 1:], (net - fitted)[..., 1:] @ tested], axis=-1)
        residuals = net[..., 0] - np.vecdot(regressors, np.concatenate(slopes, axis=-1)[..., None, :])
        contrast = np.concatenate([to_tested @ breads[0], -breads[1]], axis=-1)
        variance = contrast @ m.sandwich.meat(regressors, residuals) @ contrast.mT
        df = m.residual_df if m.sandwich.clusters else df
    else:
        variance = np.asarray(rss / df)[..., None, None] * (to_tested @ breads[0] @ to_tested.mT + breads[1])
    # F = g'var(g)⁻¹g / rank, where g is the difference between the two sets of slopes
    g = np.vecdot(to_tested, slopes[0][..., None, :]) - slopes[1]
    statistic = inverse_form(variance, g) / rank
    null = m.covariance.f_distribution(rank) if isinstance(m.covariance, Known) else stats.f(rank, df)
    return TestResult.of(statistic, null, "Durbin-Wu-Hausman", m)


def _combinations_with_residuals(m: Moments) -> tuple[Array, Array]:
    """The combinations of X that the instruments do not fit exactly, and the map to the slopes on them."""
    total = examined(m, m.total)[..., 1:, 1:]
    scale = whitening(total)
    unexplained, rotation = np.linalg.eigh(scale.mT @ examined(m, m.residual)[..., 1:, 1:] @ scale)
    ranks = (unexplained > SINGULAR).sum(axis=-1)
    if not (rank := ranks.max()):
        raise ValueError("The instruments and controls fit every regressor perfectly, so none is endogenous.")
    if (faults := ranks < rank).any():
        raise ValueError(
            f"The first-stage residuals are collinear{in_which(faults)}, so the Durbin-Wu-Hausman test has "
            "fewer degrees of freedom there than in the others. Test those samples apart."
        )
    tested = scale @ rotation[..., -rank:]
    return tested, tested.mT @ total
