"""Do the instruments agree with each other, and do they disagree with OLS? All need strong instruments."""

import numpy as np
from scipy import stats

from simeq.core.covariance import Known
from simeq.core.identification import (
    PERFECT,
    examined,
    in_which,
    require_identified,
    require_imperfect_fit,
)
from simeq.core.moments import Moments, quadratic_form, require_homoskedastic, require_moments, squeezed
from simeq.core.results import Estimate, TestResult
from simeq.core.sandwich import SINGULAR, require_regular
from simeq.methods.k_class import b_tilde_of, residual_coefficient_cov, tsls
from simeq.types import Array, Law


def sargan_test(m: Moments) -> TestResult:
    r"""Sargan's test of the overidentifying restrictions.

    The statistic is :math:`n` times the :math:`R^2` of the 2SLS residuals :math:`\hat\varepsilon` on the
    instruments. It needs strong instruments.

    .. math::

        n\,\frac{\hat\varepsilon'P\hat\varepsilon}{\hat\varepsilon'\hat\varepsilon}

    Parameters
    ----------
    m
        The cross-products of a data set, or of many draws.

    Returns
    -------
    TestResult
        The statistic, with its p-value from :math:`\chi^2_{k-m}`.

    Raises
    ------
    ValueError
        If the equation is not overidentified or fits perfectly, or the covariance is not the classical one.

    Notes
    -----
    Sargan (1958).

    In the book: :ref:`Chapter 10, Subvector inference and specification tests <sec-referees>`.

    Examples
    --------
    >>> import simeq
    >>> draws = simeq.LinearSystem(n=1000, pi=[1, 1, 1], rho_ve=0.5).simulate(100_000, rng=1)
    >>> print(f"{(sargan_test(draws).pvalue < 0.05).mean():.2f}")
    0.05
    """
    null = _overidentification_null(m, "sargan_test")
    require_homoskedastic(m, "Sargan's test", instead="hansen_test")
    b_tilde = b_tilde_of(m, _first_step(m, "Sargan's test"))
    # n ε̂'Pε̂ / ε̂'ε̂, with the 2SLS residuals ε̂ = Yb̃
    statistic = m.n * np.maximum(quadratic_form(m.explained, b_tilde), 0) / quadratic_form(m.total, b_tilde)
    return TestResult.of(squeezed(np.asarray(statistic), 0), null, "Sargan", m)


def hansen_test(m: Moments) -> TestResult:
    r"""Hansen's J test, the robust form of :func:`sargan_test`.

    The statistic is the least value of the two-step GMM criterion. Its covariance :math:`\hat\Sigma_{ee}`
    comes from the 2SLS residuals, with no correction for degrees of freedom. It needs strong instruments.

    .. math::

        J = \min_b\ (y - Xb)'Q\,\hat\Sigma_{ee}^{-1}\,Q'(y - Xb)

    Parameters
    ----------
    m
        The cross-products, with a robust or a known heteroskedastic covariance.

    Returns
    -------
    TestResult
        The statistic, with its p-value from :math:`\chi^2_{k-m}`.

    Raises
    ------
    ValueError
        If the equation is not overidentified or fits perfectly, or the covariance is classical or singular.

    Notes
    -----
    Hansen (1982).

    In the book: :ref:`Chapter 10, Subvector inference and specification tests <sec-referees>`.

    Examples
    --------
    >>> import simeq
    >>> data = simeq.LinearSystem(n=1000, pi=[1, 1, 1], rho_ve=0.5).sample(rng=1)
    >>> hansen_test(simeq.moments("y ~ [x ~ z1 + z2 + z3]", data, cov="HC1")).null.args
    (2,)
    """
    null = _overidentification_null(m, "hansen_test")
    if m.is_classical:
        raise ValueError(
            'hansen_test needs a robust covariance. Pass cov="HC1" to moments, or use sargan_test.'
        )
    fit = _first_step(m, "Hansen's test")
    if m.sandwich:
        b_tilde = b_tilde_of(m, fit)
        coordinates, meat = m.along, m.sandwich.instrument_meat(m.sandwich.net @ b_tilde[..., None])
        require_regular(meat, quadratic_form(m.total, b_tilde) / m.n, m.cov)
    else:
        coordinates, meat = m.coefficients, residual_coefficient_cov(m, fit)
    # GMM is least squares on the whitened coordinates, and J is its residual sum of squares.
    whitened = np.linalg.solve(np.linalg.cholesky(meat), coordinates)
    statistic = np.linalg.qr(np.roll(whitened, -1, axis=-1)).R[..., -1, -1] ** 2
    return TestResult.of(squeezed(np.asarray(statistic), 0), null, "Hansen J", m)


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
    statistic = quadratic_form(np.linalg.inv(variance), g) / rank
    null = m.covariance.f_distribution(rank) if isinstance(m.covariance, Known) else stats.f(rank, df)
    return TestResult.of(squeezed(np.asarray(statistic), 0), null, "Durbin-Wu-Hausman", m)


def _combinations_with_residuals(m: Moments) -> tuple[Array, Array]:
    """The combinations of X that the instruments do not fit exactly, and the map to the slopes on them."""
    total = examined(m, m.total)[..., 1:, 1:]
    scale = np.linalg.inv(np.linalg.cholesky(total)).mT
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


def _overidentification_null(m: Moments, method: str) -> Law:
    require_moments(m, method)
    if m.k <= m.m:
        raise ValueError(
            f"{method} needs more instruments than endogenous regressors ({m.m}), "
            f"and this equation has {m.k}. {' '.join(m.notes)}".strip()
        )
    return stats.chi2(m.k - m.m)


def _first_step(m: Moments, method: str) -> Estimate:
    require_imperfect_fit(m, method)
    return tsls(m.classical())
