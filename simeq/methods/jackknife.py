"""The jackknife IV estimators, whose instrument for each row is fitted on all the other rows.

As in Chapter 15, y and X are net of the controls, P projects on the instruments and P_W on the controls.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from simeq.core.bases import Bases
from simeq.core.lone_rows import drop_leverage_one, rows_of
from simeq.core.moments import PERFECT, Moments, Rows, in_which, require_identified, residual_mixture
from simeq.core.notes import Kind, Note
from simeq.core.results import Estimate
from simeq.methods.pair_sums import own_weights
from simeq.types import Array

PRETEST_CUT_OFF = 4.14  # Mikusheva and Sun's
MOST_OMITTED = 0.15  # the share of the variance that a standard error may omit, without a note
MOST_BIAS = 0.25  # and the bias from the controls, in standard errors
MOST_CROSSING = 0.005  # the share of UJIVE's instrument that the controls may explain, without a check


def leave_one_out(X: Array, residuals: Array, leverage: Array) -> Array:
    """Each row's fitted value from a regression on the other rows, given the regression on all of them."""
    return X - residuals / (1 - leverage[..., None])


def jive_instrument(X: Array, bases: Bases) -> Array:
    """The leave-one-out fit of X on the instruments and controls."""
    P_ii, W_ii = bases.leverages
    return leave_one_out(X, X - bases.instruments.project(X), P_ii + W_ii)


def ujive_instrument(X: Array, bases: Bases) -> Array:
    """That of JIVE, less the leave-one-out fit on the controls alone, whose residuals are X itself."""
    return jive_instrument(X, bases) - leave_one_out(X, X, bases.leverages[1])


def jive(m: Moments) -> Estimate:
    r"""The jackknife IV estimator, JIVE1, which leaves each row out of its own first stage.

    With :math:`H_{ii}` the leverage of row :math:`i` on the instruments and controls, and :math:`\hat V` the
    first-stage residuals, the constructed instrument and the estimator are

    .. math::

        \tilde X_i = X_i - \frac{\hat V_i}{1 - H_{ii}}, \qquad
        \hat\beta = (\tilde X'M_WX)^{-1}\tilde X'M_Wy.

    Many controls bias it away from OLS, and a note then says so. Prefer :func:`ujive`, where the standard
    errors are described.

    Parameters
    ----------
    m
        A data set, or a stack of samples from :func:`from_arrays`. Rows of leverage one are dropped.

    Returns
    -------
    Estimate
        The coefficients of the endogenous regressors, with their standard errors.

    Raises
    ------
    ValueError
        If ``m`` has no rows, has clusters or lags, or is not identified.

    Notes
    -----
    Angrist, Imbens and Krueger (1999).

    In the book: :ref:`Chapter 15, Split samples and the jackknife <sec-jack-jive>`.

    Examples
    --------
    >>> import simeq
    >>> m = simeq.moments("lnw ~ [s ~ C(qob)]", simeq.census_stand_ins(), cov="HC0")
    >>> print(f"{jive(m).estimate:.4f} ({jive(m).se:.4f})")
    0.1039 (0.0203)
    """
    return _instrumental_variables(m, jive_instrument, "JIVE")


def ujive(m: Moments) -> Estimate:
    r"""Kolesár's jackknife IV estimator, which allows many instruments, many controls and heteroskedasticity.

    Its instrument is the leave-one-out fit of :math:`X` on the instruments and controls, less that on the
    controls alone. With :math:`H_{ii}` and :math:`(P_W)_{ii}` the leverages in those regressions,

    .. math::

        \tilde X_i = \frac{(M_WX)_i}{1 - (P_W)_{ii}} - \frac{\hat V_i}{1 - H_{ii}}, \qquad
        \hat\beta = (\tilde X'M_WX)^{-1}\tilde X'M_Wy.

    The standard errors are those of IV with the instrument :math:`\tilde X`, under the covariance of ``m``.
    They are too small if the first-stage F is low and the endogeneity high, and a note then says so. They
    also take the effect to be the same for every row. The estimator has no mean or variance.

    Parameters
    ----------
    m
        A data set, or a stack of samples from :func:`from_arrays`. Rows of leverage one are dropped.

    Returns
    -------
    Estimate
        The coefficients of the endogenous regressors, with their standard errors.

    Raises
    ------
    ValueError
        If ``m`` has no rows, has clusters or lags, or is not identified.

    Notes
    -----
    Kolesár (2013), who leaves out the two :math:`M_W` in the estimator. They make it independent of the
    origin of :math:`y`, and change nothing for judges who are nested in courts. If many controls cut across
    the judges, they let heteroskedasticity cause some bias, and a note then gives an estimate without it.

    In the book: Chapter 15, :prf:ref:`thm-jack-controls`.

    Examples
    --------
    >>> import simeq
    >>> m = simeq.moments(simeq.CENSUS_FORMULAS["I"], simeq.census_stand_ins(), cov="HC0")
    >>> print(f"{ujive(m).estimate:.4f} ({ujive(m).se:.4f})")
    0.0938 (0.0204)
    """
    return _instrumental_variables(m, ujive_instrument, "UJIVE")


def for_jackknife(m: Moments, method: str) -> tuple[Moments, Rows, Bases]:
    """`m` without its rows of leverage one, with its rows and their bases, if the rows are independent."""
    rows_of(m, method)
    if m.sandwich and not m.sandwich.dependence.is_by_row:
        neighbours = "its neighbours in time" if m.sandwich.lags else "its neighbours"
        others = "the rest of its cluster" if m.sandwich.clusters else neighbours
        raise ValueError(
            f"{method} needs independent rows, and this covariance is {m.cov}. Leaving a row out of its own "
            f"first stage does not remove the errors of {others}. Use AR with a few instruments, "
            "or treat the rows as independent if the instruments were assigned row by row."
        )
    m = drop_leverage_one(m)
    return m, *rows_of(m, method)


def _instrumental_variables(m: Moments, construct: Callable[[Array, Bases], Array], method: str) -> Estimate:
    m, rows, bases = for_jackknife(m, method)
    require_identified(m, method)
    X, lengths = rows.net[..., 1:], np.sqrt(np.linalg.diagonal(m.total))[..., 1:]
    instrument = construct(X, bases)
    explained = bases.on_controls(instrument)
    instrument -= explained
    # b = (X̃'X)⁻¹X̃'y
    products = instrument.mT @ rows.net
    scaled = products[..., 1:] / (lengths[..., :, None] * lengths[..., None, :])
    if (faults := np.linalg.svdvals(scaled)[..., -1] < 1e-13).any():
        raise ValueError(f"{method} is not defined{in_which(faults)}: its first stage is exactly zero.")
    bread = np.linalg.inv(products[..., 1:])
    b = (bread @ products[..., :1])[..., 0]
    # var(b) = (X̃'X)⁻¹ var(X̃'ε) (X'X̃)⁻¹
    residuals = (rows.net @ residual_mixture(b)[..., None])[..., 0]
    variance = bread @ m.covariance.meat(instrument, residuals) @ bread.mT
    notes = [] if m.reps else _cautions(m, b, construct is jive_instrument)
    if construct is ujive_instrument and not m.reps:
        crossing = np.sum(explained**2, axis=0) / np.sum(instrument**2, axis=0)
        if crossing.max() > MOST_CROSSING:
            notes += _remaining_bias(rows.net, bases, b, np.sqrt(np.diag(variance)))
    return Estimate.of(b, variance, method, m, *notes)


def _remaining_bias(Y: Array, bases: Bases, b: Array, se: Array) -> list[Note]:
    """Controls that cut across the instruments give UJIVE a diagonal again, though its trace is zero.

    So compare it with the estimator from jackknife AR's matrix P - M_W Θ M_W, whose whole diagonal is zero.
    """
    cell, first = bases.cells
    P_ii, W_ii = (leverage[first] for leverage in bases.leverages)
    try:
        theta = own_weights(bases.at(first), np.bincount(cell), P_ii, W_ii)
    except ValueError:
        return [Note(Kind.CROSSED_CONTROLS)]
    products = Y[:, 1:].T @ (bases.instruments.project(Y) - theta[cell, None] * Y)
    other = np.linalg.lstsq(products[:, 1:], products[:, 0])[0]
    if (abs(other - b) <= MOST_BIAS * se).all():
        return []
    return [Note(Kind.CROSSED_WITH_ESTIMATE, estimate=", ".join(f"{value:.4g}" for value in other))]


def _cautions(m: Moments, b: Array, is_jive: bool) -> list[Note]:
    """Rough checks, from the homoskedastic formulas of Chapter 15, for the worst-identified regressor."""
    omega, b_tilde = m.error_cov, residual_mixture(b)
    noise, combinations = linalg.eigh(m.k * omega[1:, 1:], m.explained[1:, 1:])
    F, x = 1 / noise[-1], np.append(0, combinations[:, -1])
    sigma2 = b_tilde @ omega @ b_tilde  # which is only rounding error if the equation fits perfectly
    rho2 = (x @ omega @ b_tilde) ** 2 / (x @ omega @ x * sigma2) if sigma2 > PERFECT * omega[0, 0] else 0
    # The own-row terms are gone, but each pair of rows adds noise to X̃'X and X̃'ε.
    pairs = m.k * (m.n - m.c) / (m.n - m.c - m.k)
    signal, notes = m.k * max(F - 1, 0), []
    if signal - (m.c if is_jive else 0) < PRETEST_CUT_OFF * np.sqrt(2 * pairs):
        notes.append(Note(Kind.JACKKNIFE_WEAK))
    elif (omitted := pairs * rho2 / (signal + pairs * (1 + rho2))) > MOST_OMITTED:
        notes.append(Note(Kind.OMITTED_VARIANCE, share=omitted))
    if is_jive and m.c > max(1, MOST_BIAS * np.sqrt(signal + pairs)):
        notes.append(Note(Kind.JIVE_MANY_CONTROLS, controls=m.c))
    return notes
