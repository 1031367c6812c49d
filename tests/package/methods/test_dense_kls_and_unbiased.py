"""KLS, the exclusion test and the unbiased estimator, against their definitions on a small sample."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import integrate, stats

import simeq
from simeq.methods import unbiased_iv
from tests.package.dense import COVARIANCES, C, N, equation, wald

DATA = equation(1, 5, strength=0.3)
each_convention = pytest.mark.parametrize("relative_to", ["net", "raw"])


def partial(s, keep, given):
    """The covariance of the variables `keep`, net of those `given`."""
    return s[keep, keep] - s[keep, given] @ np.linalg.solve(s[given, given], s[given, keep])


def kinky(s, rho, relative_to, first_exogenous):
    """The KLS slope of x, then those of the exogenous variables, from the covariance of [y, x, z, w]."""
    exogenous, controls = slice(first_exogenous, None), slice(2 + DATA.k, None)
    (yy, xy), (_, xx) = partial(s, slice(2), exogenous)
    reference = s[1, 1] if relative_to == "raw" else partial(s, slice(2), controls)[1, 1]
    error_variance = (yy - xy**2 / xx) / (1 - rho**2 * reference / xx)
    b = (xy - rho * np.sqrt(reference * error_variance)) / xx
    return np.r_[b, np.linalg.solve(s[exogenous, exogenous], s[exogenous, 0] - b * s[exogenous, 1])]


@cache
def kinky_with_variance(rho, relative_to, added):
    """By the delta method, with the Wishart covariance of s. `added` instruments join the equation."""
    s = np.cov(np.column_stack([DATA.y, DATA.x, DATA.z, DATA.w[:, 1:]]).T)
    options, size = (rho, relative_to, 2 + DATA.k - added), len(s)
    steps = np.eye(size**2).reshape(-1, size, size)
    slopes = np.array([kinky(s + 1e-20j * (step + step.T) / 2, *options).imag / 1e-20 for step in steps])
    return kinky(s, *options), 2 * slopes.T @ np.kron(s, s) @ slopes / (N - C - 1 - added)


@each_convention
@pytest.mark.parametrize("rho", [-0.4, 0, 0.25])
def test_kls_and_its_interval(rho, relative_to):
    b, variance = kinky_with_variance(rho, relative_to, 0)
    fit = simeq.kls(DATA.moments, rho, relative_to=relative_to)
    assert (fit.estimate, fit.se**2) == pytest.approx((b[0], variance[0, 0]))
    (found,) = simeq.kls_set(DATA.moments, rho, relative_to=relative_to).intervals
    assert found == pytest.approx(stats.norm.interval(0.95, b[0], variance[0, 0] ** 0.5))


@each_convention
@pytest.mark.parametrize("rho", [-0.4, 0, 0.25])
def test_the_exclusion_test(rho, relative_to):
    b, variance = kinky_with_variance(rho, relative_to, 5)
    statistic = wald(b[1:6], variance[1:6, 1:6])
    found = simeq.exclusion_test(DATA.moments, rho, relative_to=relative_to)
    assert (found.statistic, found.pvalue) == pytest.approx((statistic, stats.chi2.sf(statistic, 5)))


@pytest.mark.parametrize("kurtosis", [(6, 1.8), (1, 4), "estimate"])
def test_the_variance_of_kls_is_kiviets_for_any_kurtoses(kurtosis):
    rho, y, x = 0.6, DATA.off_w @ DATA.y, DATA.off_w @ DATA.x[:, 0]
    e = y - x * kinky_with_variance(rho, "net", 0)[0][0]
    of_x, of_e = stats.kurtosis([x, e], axis=1, fisher=False) if kurtosis == "estimate" else kurtosis
    factor = (4 + (of_x + of_e - 14) * rho**2 - 2 * (of_e - 5) * rho**4) / (4 * (1 - rho**2) ** 2)
    fit = simeq.kls(DATA.moments, rho, kurtosis=kurtosis)
    assert fit.se**2 == pytest.approx(factor * (e @ e) / (N - C - 1) / (x @ x))


def test_the_raw_convention_estimates_the_kurtosis_of_the_raw_regressor():
    e = DATA.off_w @ (DATA.y - DATA.x[:, 0] * kinky_with_variance(0.25, "raw", 0)[0][0])
    kurtoses = tuple(stats.kurtosis([DATA.x[:, 0], e], axis=1, fisher=False))
    fits = [simeq.kls(DATA.moments, 0.25, relative_to="raw", kurtosis=k) for k in ("estimate", kurtoses)]
    assert fits[0].se == pytest.approx(fits[1].se)


@pytest.mark.parametrize(("rho", "level"), [((0.3, 0.3), 0.95), ((-0.2, 0.6), 0.8)])
def test_the_exact_kls_interval_leaves_equal_tails_of_the_t_ratio(rho, level):
    (b,), ((variance,),) = DATA.k_class("ols")

    def cdf(end, rho):  # given the length of x's independent part, the t ratio is noncentral
        def integrand(length):
            t = stats.nct.cdf((b - end) / variance**0.5, N - C - 1, length * rho / np.sqrt(1 - rho**2))
            return t * stats.chi.pdf(length, N - C)

        return integrate.fixed_quad(integrand, 1.5, 11, n=40)[0]

    ((low, high),) = simeq.kls_set(DATA.moments, rho, level, exact=True).intervals
    assert (1 - cdf(low, rho[1]), cdf(high, rho[0])) == pytest.approx([(1 - level) / 2] * 2)


def reciprocal_form(theta, pi, cov):
    """Andrews and Armstrong's Theorem 1 for each instrument, with the quotient as they print it."""
    se = np.sqrt(np.diag(cov[1, 1]))
    slope = np.diag(cov[0, 1]) / se**2
    return stats.norm.sf(pi / se) / stats.norm.pdf(pi / se) / se * (theta - slope * pi) + slope


def moment_cov(cov, b):
    return np.einsum("a,abij,b->ij", [1, -b], cov, [1, -b])


def weights_of(name, theta, pi, cov, zz):
    b = pi @ zz @ theta / (pi @ zz @ pi)
    middle = zz if name == "2sls" else np.linalg.inv(moment_cov(cov, b))
    return (pi @ middle) * pi / (pi @ middle @ pi)


@pytest.mark.parametrize("cov", COVARIANCES)
@pytest.mark.parametrize("weights", [[1.0], [0.5, 0.3, 0.2]])
def test_the_unbiased_estimator_with_fixed_weights(weights, cov):
    data = equation(1, len(weights), cov, strength=2)
    (theta, pi), sigma = data.reduced_form
    fit, direction = simeq.unbiased(data.moments, 1, weights=weights), weights / pi
    assert fit.estimate == pytest.approx(weights @ reciprocal_form(theta, pi, sigma))
    assert fit.se**2 == pytest.approx(direction @ moment_cov(sigma, direction @ theta) @ direction)
    assert (fit.simulation_error, fit.n) == (None, N)


@pytest.mark.parametrize("block", [1, 70, 10_000], ids=["singly", "in blocks", "at once"])
@pytest.mark.parametrize("name", ["2sls", "gmm"])
def test_the_split_estimator_weighs_one_half_by_the_other(name, block, monkeypatch):
    monkeypatch.setattr(unbiased_iv, "SPLITS_BLOCK", block)
    data, mix, halves = equation(1, 3, "HC1", 2), np.array([[1, 0.5, 0], [0, 2, 0.3], [0.1, 0, 1]]), []
    whole, sigma = data.reduced_form[0] @ mix.T, mix @ data.reduced_form[1] @ mix.T
    z = data.off_w @ data.z @ np.linalg.inv(mix)

    def record(theta, pi):
        halves.extend(np.stack([theta, pi], axis=-2).reshape(-1, 2, 3))
        return [1, 0, 0]

    simeq.unbiased(data.moments, 1, weights=record, transform=mix, splits=20, rng=1)
    each = [
        weights_of(name, *half, sigma, z.T @ z) @ reciprocal_form(*(2 * whole - half), 2 * sigma)
        for half in halves
        if not np.allclose(half, whole)
    ]
    fit = simeq.unbiased(data.moments, 1, weights=name, transform=mix, splits=20, rng=1)
    assert len(each) == 20
    assert (fit.estimate, fit.simulation_error) == pytest.approx((np.mean(each), stats.sem(each)))
    direction = weights_of(name, *whole, sigma, z.T @ z) / whole[1]
    assert fit.se**2 == pytest.approx(direction @ moment_cov(sigma, direction @ whole[0]) @ direction)


@pytest.mark.parametrize("kurtosis", [(1, 1), (1.2, 2.5)])
@pytest.mark.parametrize("low", [-0.6, -0.59, -0.3, 0.05])
def test_the_union_of_kls_intervals_is_that_over_a_fine_grid(low, kurtosis):
    m, rho = replace(DATA.moments, n=C + 2), np.linspace(low, 0.7, 100_001)  # one degree of freedom
    (of_x, of_e), fit, left = kurtosis, simeq.ols(m), 1 - rho**2
    factor = (4 + (of_x + of_e - 14) * rho**2 - 2 * (of_e - 5) * rho**4) / (4 * left**2)
    b, half = fit.estimate - fit.se * rho / left**0.5, stats.norm.isf(0.025) * fit.se * (factor / left) ** 0.5
    (found,) = simeq.kls_set(m, (low, 0.7), kurtosis=kurtosis).intervals
    assert found == pytest.approx(((b - half).min(), (b + half).max()), rel=1e-9)
