"""KLS and the exclusion test with robust covariances and weights, and on stacks of samples."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given as for_all
from hypothesis import settings
from hypothesis import strategies as st
from scipy import signal, stats

import simeq
from simeq import exclusion_test, from_arrays, kls, kls_set, moments
from simeq.methods.kls import kls_influence

N, ZETA = 60, stats.norm.isf(0.025)
FORMULA = "y ~ w + C(region) + [x ~ z1 + z2]"
OPTIONS = {
    "HC0": {"cov": "HC0"},
    "HC1": {"cov": "HC1"},
    "clustered": {"cluster": "town"},
    "HAC": {"lags": 3},
}
each_convention = pytest.mark.parametrize("relative_to", ["net", "raw"])
each_covariance = pytest.mark.parametrize("cov", OPTIONS)
each_weighting = pytest.mark.parametrize("weights", [None, "size"])


def frame():
    rng = np.random.default_rng(1)
    w, z1, z2, v, u = rng.standard_t(6, (5, N))
    region, town = np.arange(N) % 3, rng.permutation(np.arange(N) ** 2 // 300)
    x = np.round(4 + 0.5 * w + 0.3 * region + 0.5 * z1 + v + 0.4 * u)
    columns = {"y": 1 + x - w + u * (1 + abs(v)), "x": x, "w": w, "z1": z1, "z2": z2}
    return pd.DataFrame(columns | {"region": region, "town": town, "size": rng.lognormal(3, 0.7, N)})


DATA = frame()
CONTROLS = np.column_stack([DATA.w, np.eye(3)[DATA.region]])


@cache
def fitted(cov, weights):
    return moments(FORMULA, DATA, weights=weights, **OPTIONS.get(cov, {}))


def by_definition(p, rho, relative_to):
    """KLS and the instruments' products with its residuals, when the rows have the weights p."""

    def net(a, on):
        return a - on @ np.linalg.solve(on.T @ (p[:, None] * on), on.T @ (p * a))

    y, x = net(DATA.y.to_numpy(), CONTROLS), net(DATA.x.to_numpy(), CONTROLS)
    reference = x if relative_to == "net" else net(DATA.x.to_numpy(), np.ones((N, 1)))
    xx, xy, yy, rr = p @ x**2, p @ (x * y), p @ y**2, p @ reference**2
    b = (xy - rho * np.sqrt(rr * (yy - xy**2 / xx) / (1 - rho**2 * rr / xx))) / xx
    return np.r_[b, (p * (y - b * x)) @ DATA[["z1", "z2"]].to_numpy()]


def infinitesimal_jackknife(rho, relative_to, cov, weights):
    """Those three, and their covariance from the derivatives with respect to each row's weight."""
    p = DATA[weights].to_numpy() if weights else np.ones(N)
    slopes = np.array([by_definition(p * (1 + 1e-20j * row), rho, relative_to).imag for row in np.eye(N)])
    town, lag = DATA.town.to_numpy(), abs(np.subtract.outer(np.arange(N), np.arange(N)))
    G, df = len(set(town)), N - 5
    kernel = {
        "HC0": np.eye(N),
        "HC1": np.eye(N) * N / df,
        "clustered": (town[:, None] == town) * G / (G - 1) * (N - 1) / df,
        "HAC": np.maximum(1 - lag / 4, 0) * N / df,
    }[cov]
    return by_definition(p, rho, relative_to), slopes.T @ kernel @ slopes / 1e-40


@each_convention
@each_covariance
@each_weighting
@pytest.mark.parametrize("rho", [-0.7, 0.3])
@pytest.mark.slow
def test_the_variances_are_those_of_a_numerical_jackknife(rho, relative_to, cov, weights):
    (b, *g), variance = infinitesimal_jackknife(rho, relative_to, cov, weights)
    m, se = fitted(cov, weights), variance[0, 0] ** 0.5
    fit, test = (method(m, rho, relative_to=relative_to) for method in (kls, exclusion_test))
    interval = kls_set(m, rho, 0.9, relative_to=relative_to)
    assert (fit.estimate, fit.se) == pytest.approx((b, se), rel=1e-9)
    assert interval.intervals[0] == pytest.approx(stats.norm.interval(0.9, b, se), rel=1e-9)
    assert test.pvalue == pytest.approx(stats.chi2.sf(g @ np.linalg.solve(variance[1:, 1:], g), 2), rel=1e-9)
    assert fit.cov == interval.cov == test.cov == cov


@pytest.mark.parametrize("cov", ["classical", *OPTIONS])
@each_weighting
def test_with_no_endogeneity_it_is_ols(cov, weights):
    fit, ols = kls(fitted(cov, weights), 0, relative_to="raw"), simeq.ols(fitted(cov, weights))
    assert (fit.estimate, fit.se) == pytest.approx((ols.estimate, ols.se), rel=1e-12)


def test_fixed_effects_that_are_nested_in_the_clusters_are_counted_as_for_ols():
    m = moments("y ~ w + C(town) + [x]", DATA, cluster="town")
    assert kls(m, 0).se == pytest.approx(simeq.ols(m).se, rel=1e-12)


@pytest.mark.parametrize("rho", [-0.999999, 0.5])
def test_the_fast_form_is_the_chapters_formula(rho):
    m = fitted("HC0", None)
    (y, x), fit = m.rows.net.T, kls(m, rho)
    assert fit.se == pytest.approx(np.linalg.norm(kls_influence(x, x, y - fit.estimate * x, rho)), rel=1e-8)


@each_convention
def test_whole_weights_are_repeated_rows_in_one_cluster(relative_to):
    times = 1 + np.arange(N) % 4
    weighted = moments(FORMULA, DATA, "HC0", weights=times)
    repeated = moments(FORMULA, DATA.loc[DATA.index.repeat(times)].reset_index(), "HC0", cluster="index")
    first, second = (kls(m, 0.4, relative_to=relative_to) for m in (weighted, repeated))
    assert (first.estimate, first.se) == pytest.approx((second.estimate, second.se))
    assert first.notes[0].startswith("Assumed: weighted corr(")
    assert "kurtos" not in first.notes[0]


@pytest.mark.parametrize("kurtosis", [None, "estimate"])
def test_the_classical_variance_with_weights_is_that_of_the_weighted_rows(kurtosis):
    columns = DATA[["y", "x", "w"]].assign(one=1).mul(DATA["size"] ** 0.5, axis=0)
    pair = moments("y ~ w + [x]", DATA, weights="size"), moments("y ~ 0 + one + w + [x]", columns)
    first, second = (kls(m, 0.4, kurtosis=kurtosis) for m in pair)
    assert (first.estimate, first.se) == pytest.approx((second.estimate, second.se))


@settings(max_examples=15)
@for_all(st.floats(-0.7, 0.7), *[st.sampled_from([-1e-9, 1.0, 1e9])] * 2, st.sampled_from(["net", "raw"]))
def test_units_and_origins_do_not_matter(rho, of_y, of_x, relative_to):
    changed = DATA.assign(y=of_y * (DATA.y + 3 * DATA.x), x=of_x * (DATA.x + 9), size=DATA["size"] / 77)
    pair = fitted("clustered", "size"), moments(FORMULA, changed, cluster="town", weights="size")
    rhos = rho, rho * np.sign(of_y * of_x)
    first, second = (kls(m, r, relative_to=relative_to) for m, r in zip(pair, rhos, strict=True))
    assert (second.estimate * of_x / of_y - 3, second.se * abs(of_x / of_y)) == pytest.approx(
        (first.estimate, first.se)
    )
    tests = [exclusion_test(m, r, relative_to=relative_to) for m, r in zip(pair, rhos, strict=True)]
    assert tests[0].statistic == pytest.approx(tests[1].statistic)


@each_convention
@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("options", [{}, {"cov": "HC1"}, {"cluster": np.arange(30) % 7}, {"lags": 2}])
@pytest.mark.slow
def test_a_stack_gives_the_results_of_its_samples(options, shared, relative_to, monkeypatch):
    monkeypatch.setattr("simeq.numerics.stacks.STACK_BLOCK", 120)  # two samples to a block
    y, x, w, z1, z2 = np.random.default_rng(2).standard_t(5, (5, 3, 30))
    x, (w, z1, z2) = x + 0.5 * w, (np.broadcast_to(a[0], a.shape) if shared else a for a in (w, z1, z2))
    z = np.stack([z1, z2], axis=-1)
    stack = from_arrays(y, x, z[0] if shared else z, w[0] if shared else w, **options)

    def results(m):
        how = {"relative_to": relative_to, "kurtosis": None if options else "estimate"}
        fit, ends = kls(m, 0.4, **how), kls_set(m, (-0.2, 0.4), **how).ends[..., 0, :]
        return np.array(
            [fit.estimate, fit.se, *ends.T, exclusion_test(m, 0.4, relative_to=relative_to).pvalue]
        )

    for i, found in enumerate(results(stack).T):
        sample = pd.DataFrame({"y": y[i], "x": x[i], "w": w[i], "z1": z1[i], "z2": z2[i]})
        assert found == pytest.approx(results(moments("y ~ w + [x ~ z1 + z2]", sample, **options)))


@pytest.mark.parametrize(
    ("relative_to", "rho", "lowest_at"), [("raw", (-0.98, -0.8), "inside"), ("net", (-0.9, -0.2), "start")]
)
def test_the_union_need_not_end_where_the_classical_one_does(relative_to, rho, lowest_at):
    y, x, w = [30, -5, -2, -3, -2, -11, 9], [-67, 3, 2, -5, 7, -6, 0], [0, -5, -1, -3, 3, 66, 1]
    if relative_to == "net":
        y = [0, 1, 0, 9, -9, 0, 1]
    m, grid = moments("y ~ w + [x]", pd.DataFrame({"y": y, "x": x, "w": w}), "HC1"), np.linspace(*rho, 501)
    b, se = np.transpose([(f.estimate, f.se) for f in (kls(m, r, relative_to=relative_to) for r in grid)])
    lower, upper = b - ZETA * se, b + ZETA * se
    assert {0: "start", 500: "end"}.get(np.argmin(lower), "inside") == lowest_at
    ((low, high),) = kls_set(m, rho, relative_to=relative_to).intervals
    assert (low, high) == pytest.approx((lower.min(), upper.max()), rel=1e-5)
    assert low <= lower.min() + 1e-12


def awkward(design, rng, reps=2000, n=600):
    """x, an error with which it has the correlation rho, an instrument, and the options of from_arrays."""
    v, e, z = rng.standard_normal((3, reps, n))
    rho, options = 0.5, {"cov": "HC1"}
    if design == "heteroskedastic":
        e = e * (v + z) / 2**0.5
    elif design == "binary":  # a probit, with P(x = 1) = 1/2 and cov(x, e) = 0.6 φ(0)
        return 1.0 * (0.6 * e + 0.8 * v > 0), e, z, 1.2 * stats.norm.pdf(0), options
    elif design == "heavy tails":
        (v, e), rho = rng.laplace(size=(2, reps, n)), -0.9
    elif design == "clusters":
        options = {"cluster": np.arange(n) // 3}
        v, e, z = (a + 2 * rng.standard_normal((reps, n // 3))[:, options["cluster"]] for a in (v, e, z))
    elif design == "time series":
        (v, e, z), options = signal.lfilter([1, 0.8], [1], [v, e, z]), {"lags": 10}
    return np.sqrt(1 - rho**2) * v + rho * e, e, z, rho, options


@pytest.mark.parametrize("design", ["heteroskedastic", "binary", "heavy tails", "clusters", "time series"])
@pytest.mark.slow
def test_the_interval_and_the_exclusion_test_hold_their_levels(design):
    rng = np.random.default_rng(3)
    x, e, z, rho, options = awkward(design, rng)
    w = np.resize([1.0, 1, -1, -1], x.shape[1])
    m = from_arrays(2 * x + w + e, x + x.std() * w, z, w, **options)  # the inflation factor is 2
    error = 4 * np.sqrt(0.95 * 0.05 / len(x))
    for r, relative_to in ((rho, "net"), (rho / 2**0.5, "raw")):
        interval = kls_set(m, r, relative_to=relative_to)
        assert interval.contains(2).mean() == pytest.approx(0.95, abs=error)
        assert "unreliable" not in repr(interval)
    assert np.mean(exclusion_test(m, rho).pvalue < 0.05) == pytest.approx(0.05, abs=error)
    assert (kls_set(m.classical(), rho).contains(2).mean() < 0.92) == (design != "binary")


def test_the_exclusion_test_with_many_instruments_for_the_clusters():
    rng, town = np.random.default_rng(4), np.arange(150) // 3
    z = rng.standard_normal((1000, 50, 10))[:, town]
    v, e = rng.standard_normal((2, 1000, 150)) + rng.standard_normal((2, 1000, 50))[..., town]
    x = z[..., 0] + v + e  # of variance 5, so that its correlation with e is √(2/5)
    valid, invalid = (from_arrays(y, x, z, cluster=town) for y in (e, e + 2 * z[..., 1]))
    assert np.mean(exclusion_test(valid, 0.4**0.5).pvalue < 0.05) < 0.05
    assert np.mean(exclusion_test(invalid, 0.4**0.5).pvalue < 0.05) > 0.5


@pytest.mark.parametrize(
    ("options", "warns"),
    [
        ({"cov": "HC1"}, False),
        ({"cluster": np.arange(600) % 50}, False),
        ({"cluster": np.arange(600) % 20}, True),
        ({"cluster": np.maximum(np.arange(600), 200)}, True),  # 400 clusters, of which one is large
        ({"cov": "HC1", "weights": np.r_[[100] * 10, [1] * 590]}, True),
        ({"lags": 4}, False),
        ({"lags": 40}, True),
    ],
)
def test_a_variance_that_rests_on_few_scores_has_a_note(options, warns):
    m = moments("y ~ [x ~ z]", simeq.Design(600, 0.3, 0.5).sample(rng=5), **options)
    for result in (kls(m, 0.3), kls_set(m, (0, 0.3)), exclusion_test(m, 0.3)):
        assert ("variance of KLS is unreliable" in repr(result)) == warns


def test_many_controls_change_the_raw_correlation_as_the_note_says():
    rng, unit = np.random.default_rng(6), np.arange(200) // 2
    v, e = rng.standard_normal((2, 2000, 200))
    x = v + e / 2 + rng.standard_normal((2000, 100))[:, unit]  # its raw correlation with e is 1/3
    m = from_arrays(e, x, rng.standard_normal(200), np.eye(100)[unit, 1:], "HC1")
    naive, rescaled = (kls_set(m, share / 3, relative_to="raw") for share in (1, 0.709))
    assert "about 0.709 times" in repr(naive)
    assert naive.contains(0).mean() < 0.8
    assert rescaled.contains(0).mean() == pytest.approx(0.95, abs=0.02)
    assert "whole error" not in repr(kls(m, 0.5)) + repr(kls(fitted("HC1", None), 0.3, relative_to="raw"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kls(fitted("HC1", None), 0.2, kurtosis="estimate"), "classical variance.*is HC1"),
        (lambda: kls_set(fitted("HAC", None), 0.2, kurtosis=(3, 3)), "classical variance.*is HAC"),
        (lambda: kls_set(fitted("clustered", None), 0.2, exact=True), "exact interval.*exact=False"),
        (lambda: kls_set(fitted("classical", "size"), 0.2, exact=True), "exact interval.*weights"),
        (lambda: kls_set(fitted("HC1", None), (0, 0.99), relative_to="raw"), "strictly between"),
        (lambda: exclusion_test(fitted("HC1", None), -0.99, relative_to="raw"), "strictly between"),
        (lambda: exclusion_test(moments(FORMULA, DATA, cluster=np.arange(N) % 2), 0), "more clusters than"),
        (lambda: kls(moments("y ~ [x]", DATA.assign(y=0.0), "HC1"), 0.2), "singular"),
        (lambda: kls(moments("y ~ [x]", DATA.assign(x=np.arange(N) == 9), "HC1"), 0.2), "single row"),
    ],
)
def test_what_does_not_apply_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
