from dataclasses import replace

import mpmath
import numpy as np
import pytest
from hypothesis import given as for_all
from hypothesis import strategies as st
from scipy import integrate, stats

import simeq
from simeq import Design, exact_law, limit_law
from tests.package.helpers import SCHEMES, disc_points, whole_sample_estimates

LEVELS = np.array([0.001, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.999])
DESIGNS = {
    "tiny": Design(5, 0.7, 0.3),
    "negative, with units": Design(12, -0.6, -0.2, sigma_x=3, beta=-1, sigma_e=2, sigma_z=5),
    "edge": Design(5, -0.6, 0.8),
    "edge, weak": Design(30, 0.99, np.sqrt(1 - 0.99**2), intercept=True),
    "exogenous": Design(8, 0.0, 0.4, intercept=True),
    "raw": Design(5, 0.5, 0.2, series="raw", realisation=2, intercept=True),
}


def assert_quantiles_fit(law, draws):
    shares = (draws[:, None] <= law.ppf(LEVELS)).mean(axis=0)
    assert np.all(abs(shares - LEVELS) < 4.5 * np.sqrt(LEVELS * (1 - LEVELS) / len(draws)))


@pytest.mark.parametrize("given", SCHEMES)
@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
@pytest.mark.slow
def test_laws_match_whole_samples(design, given):
    for estimator, draws in whole_sample_estimates(design, given, 200_000, seed=1).items():
        assert_quantiles_fit(exact_law(design, estimator, given), draws)


@pytest.mark.parametrize("given", SCHEMES)
@pytest.mark.parametrize("point", [(-0.5, 0.002), (0.6, -0.8), (0.7071, 0.01), (1e-4, 0.3)])
def test_laws_match_draws_at_the_size_of_the_census(point, given):
    design = Design(329_509, *point)
    draws = design.simulate(200_000, given, rng=2)
    assert_quantiles_fit(exact_law(design, "ols", given), simeq.ols(draws).estimate)
    assert_quantiles_fit(exact_law(design, "tsls", given), simeq.tsls(draws).estimate)


@pytest.mark.parametrize("n", [3, 5, 40, 329_509])
@pytest.mark.parametrize("rho", [-0.95, -0.3, 0.7071, 0.9])
def test_ols_given_xstar_is_noncentral_chi_square(n, rho):
    t = rho + np.sqrt((1 - rho**2) / n) * np.linspace(-5, 5, 41)
    c, length2 = rho * (1 - rho * t), n * (1 - rho**2)
    below = stats.ncx2.cdf(length2 / (4 * c**2), n, length2 * (1 - 2 * rho * t) ** 2 / (4 * c**2))
    expected = np.where(c > 0, below, 1 - below)
    assert exact_law(Design(n, rho, 0.1), "ols", "xstar").cdf(t) == pytest.approx(expected, abs=1e-9)


def test_ols_given_xstar_is_normal_where_the_square_drops_out():
    assert exact_law(Design(5, 0.8, 0.1), "ols", "xstar").cdf(1.25) == pytest.approx(
        stats.norm.cdf(1.25 * 1.8**0.5)
    )
    t = np.linspace(-2, 2, 9)
    assert exact_law(Design(5, 0, 0.1), "ols", "xstar").pdf(t) == pytest.approx(stats.norm.pdf(t, 0, 5**-0.5))


@pytest.mark.parametrize(
    ("n", "rho", "rho_z", "t"), [(5, 0.6, 0.7, 0.9), (20, -0.3, 0.9, -0.5), (9, 0.8, 0.2, 1.1)]
)
def test_ols_given_z_is_the_average_over_vstar(n, rho, rho_z, t):
    s2, c = 1 - rho**2 - rho_z**2, rho * (1 - rho * t)

    def given_xstar(q):
        below = stats.ncx2.cdf(s2 * q / (4 * c**2), n, s2 * q * (1 - 2 * rho * t) ** 2 / (4 * c**2))
        return below if c > 0 else 1 - below

    expected = stats.ncx2(n, n * rho_z**2 / s2).expect(given_xstar, ub=1000)
    assert exact_law(Design(n, rho, rho_z), "ols", "z").cdf(t) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("n", [5, 329_509])
def test_ols_given_an_irrelevant_z_is_student_far_into_the_tails(n):
    law, student = exact_law(Design(n, -0.8, 0.0), "ols", "z"), stats.t(n, -0.8, 0.6 / np.sqrt(n))
    t = student.ppf([1e-12, 1e-6, 0.3])
    assert law.cdf(t) == pytest.approx(student.cdf(t), rel=1e-6, abs=0)
    assert law.sf(-1.6 - t) == pytest.approx(student.cdf(t), rel=1e-6, abs=0)
    assert (law.mean(), law.std()) == pytest.approx((student.mean(), student.std()), rel=1e-5)


@pytest.mark.parametrize("t", [-30, -1, 0, 0.4, 1 / 0.7, 3])
def test_iv_given_z_matches_a_quadrature_over_the_numerator(t):
    signal, rho, s = 0.2 * np.sqrt(20), 0.7, np.sqrt(0.47)

    def chance(e):  # that e / D <= t, where D is normal given e
        mean = signal + rho * e
        if t == 0:
            return mpmath.ncdf(-mpmath.sign(e) * mean / s)
        beyond = abs(mpmath.ncdf(e / t, mean, s) - mpmath.ncdf(0, mean, s))  # D lies between 0 and e / t
        return 1 - beyond if t > 0 else beyond

    expected = float(mpmath.quad(lambda e: chance(e) * mpmath.npdf(e), [-9, -1, 0, 1, 9]))
    assert exact_law(Design(20, 0.7, 0.2), "tsls", "z").cdf(t) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("n", "rho_z"), [(3, 0.6), (5, 0.79), (100, 0.1), (329_509, 0.002)])
def test_unconditional_iv_is_a_ratio_of_student_variables(n, rho_z):
    t, rho = np.linspace(-3, 3, 25), -0.6
    s = np.sqrt(1 - rho**2 - rho_z**2)
    a = np.hypot(1 - rho * t, s * t)
    h = rho_z * t / a
    centre, scale = rho_z * (1 - rho * t) / a**2, s / a * np.sqrt((1 + h**2) / (n + 1))
    r, student = centre / scale, stats.t(n + 1)
    mean_size = centre * (2 * student.cdf(r) - 1) + 2 * scale * (n + 1 + r**2) / n * student.pdf(r)
    expected = np.sqrt(n) * stats.t.pdf(np.sqrt(n) * h, n) / a * mean_size
    assert exact_law(Design(n, rho, rho_z), "tsls").pdf(t) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("given", ["none", "z"])
def test_an_irrelevant_instrument_gives_a_cauchy_law(given):
    t = np.linspace(-9, 9, 19)
    assert exact_law(Design(9, 0.6, 0), "tsls", given).cdf(t) == pytest.approx(stats.cauchy.cdf(t, 0.6, 0.8))


@pytest.mark.parametrize("estimator", ["ols", "tsls"])
@pytest.mark.parametrize("given", SCHEMES)
@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_the_density_integrates_to_the_distribution_function(design, given, estimator):
    law = exact_law(design, estimator, given)
    t = np.linspace(*law.ppf([0.05, 0.9]), 2001)
    assert integrate.simpson(law.pdf(t), x=t) == pytest.approx(0.85, abs=1e-6)
    assert law.cdf([-np.inf, -1e40, 1e40, np.inf]) == pytest.approx([0, 0, 1, 1], abs=1e-9)
    assert law.pdf([-np.inf, 1e40]) == pytest.approx([0, 0], abs=1e-9)


@for_all(disc_points, st.integers(3, 400_000), st.sampled_from(SCHEMES), st.sampled_from(["ols", "tsls"]))
def test_signs_mirror_and_units_rescale(point, n, given, estimator):
    design = Design(n, *point)
    t = exact_law(design, estimator, given).ppf(LEVELS)
    other = replace(design, rho_xe=-design.rho_xe, rho_xz=-design.rho_xz, beta=2e-8, sigma_x=1e8, sigma_z=7)
    assert exact_law(other, estimator, given).sf(2e-8 - 1e-8 * t) == pytest.approx(LEVELS, abs=1e-7)


@pytest.mark.parametrize("given", SCHEMES)
@pytest.mark.parametrize("estimator", ["ols", "tsls"])
@pytest.mark.parametrize("series", ["stylised", "raw"])
def test_exact_laws_approach_the_limits(series, estimator, given):
    design = Design(329_509, -0.6, 0.7, sigma_x=3, beta=1, series=series)
    quantiles = limit_law(design, estimator, given).ppf(LEVELS)
    assert exact_law(design, estimator, given).cdf(quantiles) == pytest.approx(LEVELS, abs=0.002)


def test_what_does_not_exist_is_an_error_and_not_nan():
    design = Design(20, 0.5, 0.3)
    for ask in ("mean", "std", "var"):
        with pytest.raises(ValueError, match="IV has no mean or variance"):
            getattr(exact_law(design, "tsls"), ask)()
    with pytest.raises(ValueError, match="exactly uncorrelated"):
        exact_law(replace(design, rho_xz=0), "tsls", "xstar")
    with pytest.raises(ValueError, match="no normal limit"):
        limit_law(replace(design, rho_xz=0), "tsls")
    with pytest.raises(ValueError, match="need normal variables"):
        exact_law(replace(design, errors="skewed"), "ols")
    with pytest.raises(ValueError, match="'ols', 'tsls'"):
        exact_law(design, "iv")
