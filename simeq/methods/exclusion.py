"""Whether the instruments belong in the equation, at an assumed endogeneity."""

from dataclasses import replace

import numpy as np
from scipy import stats

from simeq.core import checks
from simeq.core.moments import Moments, require_independent_residuals, require_one_regressor
from simeq.core.results import TestResult
from simeq.core.sandwich import Sandwich, require_regular
from simeq.methods.kls import Correction, kls_influence
from simeq.numerics.stacks import inverse_form
from simeq.types import Values


def exclusion_test(m: Moments, rho: float, *, relative_to: str = "net") -> TestResult:
    r"""Test that the instruments have no direct effect on the outcome, at an assumed endogeneity.

    It adds the instruments to the equation as exogenous regressors, estimates it by KLS, and applies a Wald
    test to their coefficients :math:`\alpha`. The classical variance assumes normal kurtoses.

    .. math::

        y = \beta x + Z\alpha + \varepsilon, \qquad
        W = \hat\alpha'\,\widehat{\operatorname{var}}(\hat\alpha)^{-1}\hat\alpha

    With a robust covariance it takes the score form, because the Wald form rejects far too often with few
    clusters for the instruments. That is :math:`e'Z\,\widehat{\operatorname{var}}(Z'e)^{-1}Z'e`, where
    :math:`e` holds the KLS residuals of the equation without the instruments. The variance allows for the
    sampling error of KLS, and has the same correction for degrees of freedom.

    Parameters
    ----------
    m
        The cross-products of a data set or of many draws, with one endogenous regressor.
    rho, relative_to
        As in :func:`kls`, for the equation without the instruments.

    Returns
    -------
    TestResult
        The statistic, with its p-value from :math:`\chi^2_k`.

    Raises
    ------
    InadmissibleError
        If no model has this ``rho``.
    ValueError
        If ``m`` has no instrument, no more clusters than instruments, or a known heteroskedastic covariance.

    Notes
    -----
    The idea is Kiviet's (2020).

    In the book: :ref:`Chapter 5, Testing the exclusion restriction <sec-exclusion>`.

    Examples
    --------
    >>> import simeq
    >>> draws = simeq.Design(n=1000, rho_xe=0.3, rho_xz=0.5).simulate(100_000, rng=1)
    >>> [f"{(exclusion_test(draws, rho).pvalue < 0.05).mean():.2f}" for rho in (0.3, -0.3)]
    ['0.05', '1.00']
    """
    require_one_regressor(m, "exclusion_test")
    r = checks.correlation("rho", rho)
    if m.k == 0:
        raise ValueError(f"exclusion_test needs an instrument to test. {' '.join(m.notes)}".strip())
    require_independent_residuals(m, "The exclusion test")
    correction = Correction.of(m, relative_to, None)
    statistic = _score_statistic(correction, m.sandwich, r) if m.sandwich else _wald_statistic(correction, r)
    notes = correction.notes(r, r)
    return TestResult.of(statistic, stats.chi2(m.k), "Exclusion", m, *notes)


def _wald_statistic(original: Correction, r: float) -> Values:
    """The classical statistic."""
    m = original.m
    # With the instruments among the controls, what is left of y and x is the reduced-form residual.
    longer = replace(m, along=m.along[..., :0, :], z_root=m.z_root[..., :0, :0], c=m.c + m.k, rows=None)
    correction = replace(original, m=longer, inflation=original.inflation * m.xx / longer.xx)
    fit, (shift, se_ratio) = correction.ols, correction.in_standard_errors(r)
    # KLS in the longer equation, whose OLS residuals hold the share 1 - r²f of the error's variance
    beta, residual_share = fit.estimate - shift * fit.se, 1 - correction.net_correlation(r) ** 2
    sigma2 = fit.se**2 * longer.xx / residual_share
    # α̂ = Q'(y - xβ̂), the direct effects of the orthonormal instruments
    d = m.along[..., 1]
    alpha_hat = m.along[..., 0] - np.asarray(beta)[..., None] * d
    # var(α̂) = σε²(I + g dd'), with g = {V_β + 2r²f/(1 - r²f)}/n in standard units
    g = (se_ratio**2 * residual_share + 2 * r**2 / residual_share) / longer.xx
    # α̂'var(α̂)⁻¹α̂, since (I + g dd')⁻¹ = I - g dd'/(1 + g d'd)
    along_d = g * np.vecdot(alpha_hat, d) ** 2 / (1 + g * np.vecdot(d, d))
    return (np.vecdot(alpha_hat, alpha_hat) - along_d) / sigma2


def _score_statistic(correction: Correction, sandwich: Sandwich, r: float) -> Values:
    """The robust statistic. Row i has the score Qᵢeᵢ - dφᵢ, where d = Q'x and φ is its influence on KLS."""
    m, fit = correction.m, correction.ols
    shift, _ = correction.in_standard_errors(r)
    e, d = correction.residuals(shift), m.along[..., 1:]
    phi = kls_influence(sandwich.net[..., 1], correction.regressor[..., 0], e, r)
    # Q'e = Q'y - dβ̂
    g = m.along[..., 0] - np.asarray(fit.estimate - shift * fit.se)[..., None] * d[..., 0]
    # The scores are never formed, since Q may be large and sparse. With H as in Dependence, the covariance of
    # the sums of any a and of φ is a'H'Hφ.
    H = sandwich.dependence.summing
    paired = phi @ H.T @ H
    cross = d @ ((e * paired)[..., None, :] @ sandwich.columns @ sandwich.to_basis)
    # S = var(Q'e) - d cov(Σφ, Q'e) - cov(Q'e, Σφ)d' + d var(Σφ)d'
    S = sandwich.instrument_meat(e[..., None]) - cross - cross.mT
    S += np.vecdot(phi, paired)[..., None, None] * d * d.mT
    require_regular(S, np.vecdot(e, e) / m.n, m.cov)
    return inverse_form(S, g) / sandwich.correction(1)
