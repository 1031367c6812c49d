"""Every estimate, statistic, p-value and set, against the textbook's formula on a small sample."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import linalg, optimize, special, stats

import simeq
from simeq.methods import tf
from tests.package.dense import COVARIANCES, C, N, accepted, equation, stationary_points, wald, with_identity

each_covariance = pytest.mark.parametrize("cov", COVARIANCES)
each_shape = pytest.mark.parametrize(("m", "k"), [(1, 1), (1, 2), (1, 5), (2, 2), (2, 5), (3, 7)])
PAIRS = {
    "ar": (simeq.ar_test, simeq.ar_set),
    "kleibergen": (simeq.k_test, simeq.k_set),
    "lr": (simeq.lr_test, simeq.lr_set),
    "clr": (simeq.clr_test, simeq.clr_set),
}


def close(expected):
    return pytest.approx(expected, rel=1e-7, abs=0)


def outcome(result):
    return np.array([result.statistic, result.pvalue])


def assert_test_is(test, formula, data):
    """At the default hypothesis, which is all zeros, at another one, and on a grid."""
    grid = np.outer([0, 1, -0.5, 4], [0.7, 0.2, -0.4][: data.m])
    expected = np.transpose([formula(beta) for beta in grid])
    assert outcome(test(data.moments)) == close(expected[:, 0])
    assert outcome(test(data.moments, grid[1].squeeze())) == close(expected[:, 1])
    assert outcome(test(data.moments, grid.squeeze())) == close(expected)


@cache
def searched(data, name, level, *arguments):
    hints = stationary_points(data) if name in ("ar", "kleibergen") else ()
    return accepted(lambda beta: getattr(data, name)(*arguments, beta)[1], level, hints)


def ends(found):
    return np.ravel(found.intervals).tolist()


@each_covariance
@pytest.mark.parametrize(("m", "k"), [(1, 1), (1, 2), (1, 5), (2, 2), (2, 5)])
@pytest.mark.parametrize("name", ["ols", "tsls", "liml", "fuller"])
def test_k_class_estimates_and_their_wald_tests(name, m, k, cov):
    data, estimator = equation(m, k, cov), getattr(simeq, name)
    fit, (b, variance) = estimator(data.moments), data.k_class(name)
    assert fit.estimate == close(b.squeeze()[()])
    assert np.shape(fit.estimate) == np.shape(fit.se) == b.squeeze().shape
    assert (fit.variance, fit.cov, fit.n) == (close(variance), cov, N)
    assert (fit.correlation is None) == (m == 1)

    def formula(beta):
        return wald(b - beta, variance), stats.chi2.sf(wald(b - beta, variance), m)

    assert_test_is(lambda *given: simeq.wald_test(*given, estimator=estimator), formula, data)


@each_covariance
def test_wald_sets(cov):
    data = equation(1, 5, cov)
    found = {
        ("tsls", 0.95): simeq.wald_set(data.moments),
        ("liml", 0.8): simeq.wald_set(data.moments, 0.8, estimator=simeq.liml),
    }
    for (name, level), interval in found.items():
        b, variance = data.k_class(name)
        assert ends(interval) == close(stats.norm.interval(level, b.item(), variance.item() ** 0.5))


@each_covariance
@each_shape
@pytest.mark.parametrize("name", ["ar", "kleibergen"])
def test_ar_and_k(name, m, k, cov):
    data = equation(m, k, cov)
    assert_test_is(PAIRS[name][0], getattr(data, name), data)


@each_shape
def test_lr(m, k):
    assert_test_is(simeq.lr_test, equation(m, k).lr, equation(m, k))


@pytest.mark.parametrize("strength", [0, 1])
@pytest.mark.parametrize("k", [1, 2, 5])
def test_clr(k, strength):
    data = equation(1, k, strength=strength)
    assert_test_is(simeq.clr_test, data.clr, data)


@pytest.mark.parametrize("strength", [0, 0.15, 0.4])
@pytest.mark.parametrize("k", [1, 2, 5])
@pytest.mark.parametrize(
    ("name", "cov"),
    [
        *((name, "classical") for name in PAIRS),
        ("ar", "clustered"),
        ("kleibergen", "HC1"),
        ("kleibergen", "clustered"),
    ],
)
@pytest.mark.slow
def test_a_set_is_what_a_search_of_the_line_accepts(name, cov, k, strength):
    data, inverse = equation(1, k, cov, strength), PAIRS[name][1]
    assert ends(inverse(data.moments)) == close(searched(data, name, 0.95))
    assert ends(inverse(data.moments, 0.6)) == close(searched(data, name, 0.6))


@pytest.mark.parametrize("strength", [0.1, 0.4, 1])
@pytest.mark.parametrize(("m", "k", "j"), [(1, 5, 0), (2, 5, 0), (2, 5, 1), (3, 7, 1)])
@pytest.mark.slow
def test_subvector_ar(m, k, j, strength):
    data, name = equation(m, k, strength=strength), f"x{j + 1}"
    expected = np.transpose([data.subvector_ar(j, beta) for beta in (0, 0.7, -2)])
    assert outcome(simeq.subvector_ar_test(data.moments, name)) == close(expected[:, 0])
    assert outcome(simeq.subvector_ar_test(data.moments, name, [0, 0.7, -2])) == close(expected)
    assert ends(simeq.subvector_ar_set(data.moments, name)) == close(searched(data, "subvector_ar", 0.95, j))
    found = simeq.subvector_ar_set(data.moments, name, 0.8)
    assert (ends(found), found.name) == (close(searched(data, "subvector_ar", 0.8, j)), name)


@pytest.mark.parametrize("cov", ["classical", "clustered"])
@pytest.mark.parametrize("name", ["ar", "kleibergen"])
def test_strong_instruments_give_narrow_pieces(name, cov):
    data = equation(1, 2, cov, 30)
    assert ends(PAIRS[name][1](data.moments, 0.99)) == close(searched(data, name, 0.99))


def test_ks_set_just_before_it_fills_the_line():
    data = equation(1, 5, strength=0.15)
    peak = max(data.kleibergen(b)[0] for b in np.linspace(-5, 5, 401)[:, None])
    level = stats.chi2.cdf(peak - 0.005, 1)
    found = ends(simeq.k_set(data.moments, level))
    assert [data.kleibergen(np.array([b]))[0] for b in found[1:-1]] == close([peak - 0.005] * 4)


def test_the_subvector_set_when_the_other_regressor_is_barely_identified():
    data = equation(2, 5, strength=0.1)
    # Once y and x1 are orthogonal to both parts of x2, the statistic rises as far as x2's own Wald statistic.
    x2 = data.x[:, 1]
    fitted, residual = data.on_z @ x2, data.off_zw @ x2
    rest = (
        np.eye(N)
        - np.outer(fitted, fitted) / (fitted @ fitted)
        - np.outer(residual, residual) / (residual @ residual)
    )
    data = replace(data, y=rest @ (data.y + 5 * data.z[:, 0]), x=np.column_stack([rest @ data.x[:, 0], x2]))
    level = stats.f.cdf((wald(*data.regress(x2, data.z)) - 0.5) / 4, 4, data.df)
    expected = searched(data, "subvector_ar", level, 0)
    assert np.isfinite(expected).any()
    assert ends(simeq.subvector_ar_set(data.moments, "x1", level)) == close(expected)


@each_covariance
@each_shape
def test_hausman(m, k, cov):
    data = equation(m, k, cov)
    assert outcome(simeq.hausman_test(data.moments)) == close(data.hausman(m))


@each_covariance
@pytest.mark.parametrize(("m", "k"), [(1, 2), (2, 5), (3, 7)])
def test_sargan_and_hansen(m, k, cov):
    data, test = equation(m, k, cov), simeq.sargan_test if cov == "classical" else simeq.hansen_test
    assert outcome(test(data.moments)) == close(data.overidentification())


@each_covariance
@each_shape
def test_first_stage(m, k, cov):
    data, found = equation(m, k, cov), simeq.first_stage(equation(m, k, cov).moments)
    short, long = data.x.T @ data.off_w @ data.x, data.x.T @ data.off_zw @ data.x
    assert np.ravel(found.f) == close((np.diag(short) / np.diag(long) - 1) * (N - C - k) / k)
    assert np.ravel(found.partial_r2) == close(1 - np.diag(long) / np.diag(short))
    assert np.ravel(found.robust_f) == close([wald(*data.regress(x, data.z)) / k for x in data.x.T])
    assert found.cragg_donald == close((data.least_root(data.x) - 1) * (N - C - k) / k)
    assert {np.shape(each) for each in (found.f, found.robust_f, found.partial_r2)} == {(m,) * (m > 1)}
    assert (found.k, found.effective_f is None) == (k, m > 1)


@each_covariance
@pytest.mark.parametrize("options", [{}, {"tau": 0.3, "level": 0.9}, {"tau": 0.001}, {"tau": 1}], ids=str)
def test_effective_f(options, cov):
    data, x, level = equation(1, 5, cov), 1 / options.get("tau", 0.1), options.get("level", 0.95)
    pi, variance = data.regress(data.x[:, 0], data.z)
    zz = data.z.T @ data.off_w @ data.z
    roots = linalg.eigvals(variance @ zz).real
    df = roots.sum() ** 2 * (1 + 2 * x) / (roots @ roots + 2 * x * roots.sum() * roots.max())
    found = simeq.first_stage(data.moments, **options)
    assert (found.effective_f, found.effective_df) == close((pi @ zz @ pi / roots.sum(), df))
    assert isinstance(found.effective_f, float)
    assert stats.ncx2.cdf(found.critical_value * df, df, df * x) == close(level)


@each_covariance
@pytest.mark.parametrize(("options", "level"), [({}, 0.95), ({"level": 0.99}, 0.99)])
def test_tf_scales_the_standard_error_by_the_curve_at_the_robust_f(options, level, cov):
    data = equation(1, 1, cov)
    critical = simeq.tf_critical_value(wald(*data.regress(data.x[:, 0], data.z)), level)
    b, variance = (part.item() for part in data.k_class("tsls"))
    half = critical * variance**0.5

    def formula(beta):
        t = stats.norm.ppf((1 + level) / 2) * abs(b - beta[0]) / half
        return t**2, 2 * stats.norm.sf(t)

    assert_test_is(lambda *given: simeq.tf_test(*given, **options), formula, data)
    assert ends(simeq.tf_set(data.moments, **options)) == close([b - half, b + half])


@pytest.fixture
def untraced_tf_curve():
    """The curve is cached, and these tests are of how it is traced."""
    tf._curve.cache_clear()


@pytest.mark.parametrize("f0", [0.001, 0.003, 0.02, 0.1, 0.7, 3, 8])
@pytest.mark.parametrize("level", [0.95, 0.99])
@pytest.mark.usefixtures("untraced_tf_curve")
def test_the_two_tails_of_tf_add_up_to_its_size_at_perfect_endogeneity(level, f0):
    def excess(f):  # of |t| over its critical value, where the first-stage t ratio f is N(f0, 1)
        return 1 / simeq.tf_critical_value(f**2, level) - f0 / abs(f * (f - f0))

    low, high = optimize.brentq(excess, -9, -0.01), optimize.brentq(excess, f0 + 1, f0 + 9)
    assert stats.norm.cdf(low - f0) + stats.norm.sf(high - f0) == pytest.approx(1 - level, abs=1e-6)


@pytest.mark.parametrize("level", [0.95, 0.99])
@pytest.mark.usefixtures("untraced_tf_curve")
def test_the_tf_curve_starts_as_its_published_expansion(level):
    q, gaps = stats.chi2.ppf(level, 1), np.array([0.02, 0.04, 0.06])
    shortfall = q**3 / gaps - simeq.tf_critical_value(q + gaps, level) ** 2
    at_zero = shortfall @ [3, -3, 1]  # by a parabola through the three
    assert at_zero == pytest.approx(3 * q - q**2 / 2 + q**3 / 6, rel=0.02)
    assert simeq.tf_critical_value(q + 1e-6, level) == pytest.approx(np.sqrt(q**3 / 1e-6), rel=0.002)


@pytest.mark.parametrize("level", [0.95, 0.99])
@pytest.mark.usefixtures("untraced_tf_curve")
def test_the_tf_curve_is_the_orbit_of_a_point_much_nearer_its_pole(level):
    q = stats.chi2.ppf(level, 1)
    orbit = [(np.sqrt(q + 1e-3), np.sqrt(q**3 / 1e-3))]  # |f| and the critical value of |t|
    while orbit[-1][0] < 3:
        low, t = orbit[-1]
        f0 = low**2 / (t - low)  # for which the lower tail starts at -low
        high = f0 - special.ndtri(1 - level - special.ndtr(-low - f0))
        orbit.append((high, high * (high - f0) / f0))
    f, t = np.transpose([point for point in orbit if point[0] ** 2 > q + 0.011])
    # The term that the expansion leaves out is worth about 2e-5 of the critical value.
    assert simeq.tf_critical_value(f**2, level) == pytest.approx(t, rel=5e-5)


@pytest.mark.usefixtures("untraced_tf_curve")
def test_the_tf_curve_for_one_percent_levels_off_where_the_paper_says():
    # Lee, McCrary, Moreira and Porter (2022): at 2.726, from F = 252.34 on.
    before, start, far = simeq.tf_critical_value([252, 253, 1e6], 0.99)
    assert before > start == far == pytest.approx(2.726, abs=0.0005)


# Collinear reduced-form residuals


@each_covariance
@pytest.mark.parametrize(("m", "k"), [(1, 2), (1, 5), (3, 3), (3, 7)])
def test_an_identity_leaves_liml_fuller_ar_and_k_as_they_are_defined(m, k, cov):
    data = with_identity(m, k, cov)
    for name in ("liml", "fuller"):
        fit, (b, variance) = getattr(simeq, name)(data.moments), data.k_class(name)
        assert (np.ravel(fit.estimate), fit.variance) == (close(b), close(variance))
    assert_test_is(simeq.ar_test, data.ar, data)
    assert_test_is(simeq.k_test, data.kleibergen, data)


@each_covariance
def test_an_identity_costs_hausmans_test_one_degree_of_freedom(cov):
    data = with_identity(3, 7, cov)
    assert outcome(simeq.hausman_test(data.moments)) == close(data.hausman(2))


def test_an_identity_leaves_lr_and_the_subvector_set_as_they_are_defined():
    data = with_identity(3, 7)
    assert_test_is(simeq.lr_test, data.lr, data)
    for j, name in enumerate(data.moments.endogenous):
        found = simeq.subvector_ar_set(data.moments, name)
        assert ends(found) == close(searched(data, "subvector_ar", 0.95, j))


@pytest.mark.parametrize("cov", ["classical", "clustered"])
@pytest.mark.parametrize("k", [1, 2, 5])
@pytest.mark.parametrize("name", ["ar", "kleibergen"])
@pytest.mark.slow
def test_sets_when_the_identity_involves_the_outcome(name, k, cov):
    data = with_identity(1, k, cov)
    assert ends(PAIRS[name][1](data.moments, 0.999)) == close(searched(data, name, 0.999))


def test_clr_is_k_when_the_identity_makes_the_first_stage_known():
    data = with_identity(1, 5)
    assert_test_is(simeq.clr_test, data.kleibergen, data)
    assert ends(simeq.clr_set(data.moments, 0.999)) == close(searched(data, "kleibergen", 0.999))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize(("m", "cov"), [(1, "classical"), (1, "clustered"), (3, "classical"), (3, "HC1")])
def test_k_and_its_set_do_not_depend_on_units(m, cov, unit):
    data, units = equation(m, 7, cov, 0.4), np.array([unit, 1 / unit, 1])[:m]
    rescaled, beta = replace(data, x=data.x * units).moments, np.array([0.7, 0.2, -0.4])[:m]
    assert outcome(simeq.k_test(rescaled, (beta / units).squeeze())) == close(data.kleibergen(beta))
    if m == 1:
        assert np.multiply(ends(simeq.k_set(rescaled)), unit) == close(searched(data, "kleibergen", 0.95))
    elif cov == "classical":
        assert ends(simeq.subvector_ar_set(rescaled, "x3")) == close(searched(data, "subvector_ar", 0.95, 2))


def test_k_is_zero_at_liml_and_just_above_zero_beside_it_despite_an_identity():
    data = with_identity(1, 5)
    b = data.k_class("liml")[0]
    assert simeq.k_test(data.moments, b[0]).statistic == pytest.approx(0, abs=1e-9)
    assert outcome(simeq.k_test(data.moments, b[0] + 0.01)) == close(data.kleibergen(b + 0.01))


def test_a_robust_set_is_empty_when_the_instruments_disagree():
    valid = equation(1, 2, "HC1")
    data = replace(valid, y=valid.y + 30 * valid.z @ [1, -1])  # direct effects that no β can match
    assert accepted(lambda beta: data.ar(beta)[1], 0.95) == []
    found = simeq.ar_set(data.moments)
    assert (found.empty, found.intervals, found.length) == (True, (), 0)


def test_the_classical_k_set_has_room_for_three_pieces():
    assert simeq.k_set(equation(1, 5).moments).ends.shape == (3, 2)
