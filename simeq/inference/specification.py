"""Do the instruments agree with each other, and do they disagree with OLS? All need strong instruments."""

import numpy as np
from scipy import linalg, stats

from simeq.cross_products import (
    Array,
    Moments,
    moment_covariance,
    quadratic_form,
    require_homoskedastic,
    require_moments,
    residual_mixture,
    squeezed,
)
from simeq.estimators.k_class import tsls
from simeq.estimators.variance_ratio import extreme_ratios
from simeq.laws.limits import Law
from simeq.results import TestResult
from simeq.sandwich import require_regular


def sargan_test(m: Moments) -> TestResult:
    """Sargan's (1958) test of overidentification: n times the R² of the 2SLS residuals on the instruments.

    >>> import simeq
    >>> draws = simeq.LinearSystem(n=1000, pi=[1, 1, 1], rho_ve=0.5).simulate(100_000, rng=1)
    >>> print(f"{(sargan_test(draws).pvalue < 0.05).mean():.2f}")
    0.05
    """
    null = _spare_instruments(m, "sargan_test")
    require_homoskedastic(m, "Sargan's test", instead="hansen_test")
    weights = _tsls_weights(m)
    statistic = m.n * np.maximum(quadratic_form(m.explained, weights), 0) / quadratic_form(m.total, weights)
    return TestResult.of(squeezed(np.asarray(statistic), 0), null, "Sargan", m)


def hansen_test(m: Moments) -> TestResult:
    """Hansen's (1982) J, the robust form of Sargan's test: the least value of the two-step GMM criterion.

    Its weights come from the 2SLS residuals, with no correction for degrees of freedom.

    >>> import simeq
    >>> data = simeq.LinearSystem(n=1000, pi=[1, 1, 1], rho_ve=0.5).sample(rng=1)
    >>> hansen_test(simeq.moments("y ~ [x ~ z1 + z2 + z3]", data, cov="HC1")).null.args
    (2,)
    """
    null = _spare_instruments(m, "hansen_test")
    if m.is_classical:
        raise ValueError(
            'hansen_test needs a robust covariance. Pass cov="HC1" to moments, or use sargan_test.'
        )
    weights = _tsls_weights(m)
    if m.sandwich:
        meat = m.sandwich.instrument_meat((m.sandwich.net @ weights)[:, None])
        require_regular(meat, quadratic_form(m.total, weights) / m.n, m.cov)
    else:
        meat = moment_covariance(m.along_cov, -weights[..., 1])
    # GMM is least squares on the whitened coordinates, and J is its residual sum of squares.
    whitened = np.linalg.solve(np.linalg.cholesky(meat), m.along)
    statistic = np.linalg.qr(np.roll(whitened, -1, axis=-1)).R[..., -1, -1] ** 2
    return TestResult.of(squeezed(np.asarray(statistic), 0), null, "Hansen J", m)


def hausman_test(m: Moments) -> TestResult:
    """The Durbin-Wu-Hausman test that the endogenous regressors are in fact exogenous.

    It is the F test of the first-stage residuals when they are added to the equation, with the covariance
    of `m`. It takes the instruments' validity for granted.

    >>> import simeq
    >>> draws = simeq.Design(n=20, rho_xe=0.0, rho_xz=0.5).simulate(1_000_000, rng=1)
    >>> print(f"{(hausman_test(draws).pvalue < 0.05).mean():.3f}")
    0.050
    """
    require_moments(m, "hausman_test")
    if m.sandwich is None:
        require_homoskedastic(m, "The Durbin-Wu-Hausman test of a known covariance")
    extreme_ratios(m, "The Durbin-Wu-Hausman test")  # for its refusals
    # Regress y on the fitted values and on the first-stage residuals, which are orthogonal. Exogeneity says
    # that the two sets of slopes are equal.
    parts = m.explained, m.residual
    breads = [np.linalg.inv(part[..., 1:, 1:]) for part in parts]
    slopes = [(bread @ part[..., 1:, :1])[..., 0] for bread, part in zip(breads, parts, strict=True)]
    df = m.n - m.c - 2 * m.m
    if m.sandwich:
        net, fitted = m.sandwich.net, m.sandwich.fitted
        regressors = np.hstack([fitted[:, 1:], (net - fitted)[:, 1:]])
        meat = m.sandwich.meat(regressors, net[:, 0] - regressors @ np.concatenate(slopes))
        contrast = np.hstack([np.eye(m.m), -np.eye(m.m)]) @ linalg.block_diag(*breads)
        variance, df = contrast @ meat @ contrast.T, m.residual_df if m.sandwich.clusters else df
    else:
        rss = m.total[..., 0, 0] - sum(
            np.vecdot(b, part[..., 1:, 0]) for b, part in zip(slopes, parts, strict=True)
        )
        variance = np.asarray(rss / df)[..., None, None] * (breads[0] + breads[1])
    statistic = quadratic_form(np.linalg.inv(variance), slopes[0] - slopes[1]) / m.m
    return TestResult.of(squeezed(np.asarray(statistic), 0), stats.f(m.m, df), "Durbin-Wu-Hausman", m)


def _spare_instruments(m: Moments, method: str) -> Law:
    require_moments(m, method)
    if m.k <= m.m:
        raise ValueError(
            f"{method} needs more instruments than endogenous regressors ({m.m}), "
            f"and this equation has {m.k}. {' '.join(m.notes)}".strip()
        )
    return stats.chi2(m.k - m.m)


def _tsls_weights(m: Moments) -> Array:
    b = np.reshape(tsls(m.classical()).estimate, (*m.along.shape[:-2], m.m))
    return residual_mixture(b)
