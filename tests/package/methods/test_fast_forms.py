"""The chapter's formula is what runs on one data set, and each fast form agrees with it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example
from hypothesis import given as for_all
from hypothesis import strategies as st
from scipy import integrate, linalg, stats

import simeq
from simeq.methods import anderson_rubin, clr, k_class, kleibergen, kls, unbiased_iv
from simeq.methods.anderson_rubin import ratio_a, ratio_a_from_products
from simeq.methods.k_class import least_root, roots
from simeq.methods.kleibergen import k_from_products, k_statistic
from simeq.methods.unbiased_iv import mills_ratio
from tests.package.dense import C, N, equation

seeds, spare_instruments = st.integers(0, 10**6), st.integers(0, 6)
hypotheses = st.floats(-50, 50)


def close(expected):
    return pytest.approx(expected, rel=1e-6, abs=1e-8)


def random_moments(seed, m, k):
    """Correlated variables with instruments of any strength, as one data set or as four draws."""
    rng = np.random.default_rng(seed)
    reps = (4,) * (seed % 2)
    errors = rng.standard_normal((*reps, 20, 1 + m)) @ np.triu(np.ones((1 + m, 1 + m)))
    along = rng.uniform(0.3, 10) * rng.standard_normal((*reps, k, 1 + m))
    return replace(equation(m, k).moments, along=along, residual=errors.mT @ errors, rows=None)


def eigenvalues(moments):
    size = 1 + moments.m
    pairs = zip(*(a.reshape(-1, size, size) for a in (moments.explained, moments.error_cov)), strict=True)
    return np.squeeze([linalg.eigvalsh(*pair) for pair in pairs])


@for_all(seeds, st.integers(1, 3), spare_instruments)
def test_the_four_estimators_are_k_class(seed, m, spare):
    moments = random_moments(seed, m, m + spare)
    df, lambda_1 = N - C - m - spare, eigenvalues(moments)[..., 0]
    kappas = 0, 1, 1 + lambda_1 / df, 1 + (lambda_1 - 1) / df
    for estimator, kappa in zip((simeq.ols, simeq.tsls, simeq.liml, simeq.fuller), kappas, strict=True):
        products = moments.total - np.asarray(kappa)[..., None, None] * moments.residual
        expected = np.linalg.solve(products[..., 1:, 1:], products[..., 1:, :1])
        assert estimator(moments).estimate == close(expected.squeeze()[()])


@for_all(seeds, st.integers(1, 3), spare_instruments)
def test_the_roots(seed, m, spare):
    moments = random_moments(seed, m, m + spare)
    assert least_root(moments, "LIML") == close(eigenvalues(moments)[..., 0])
    if m == 1:
        assert np.stack(roots(moments, "LIML"), axis=-1) == close(eigenvalues(moments))


@for_all(seeds, st.lists(hypotheses, min_size=1, max_size=3), spare_instruments)
def test_a(seed, beta0, spare):
    moments, b_tilde = random_moments(seed, len(beta0), len(beta0) + spare), np.r_[1, -np.array(beta0)]
    assert ratio_a_from_products(moments, b_tilde) == close(ratio_a(moments, b_tilde))


@for_all(seeds, hypotheses, spare_instruments)
def test_k(seed, beta0, spare):
    moments, b_tilde = random_moments(seed, 1, 1 + spare), np.array([1, -beta0])
    assert k_from_products(moments, b_tilde) == close(k_statistic(moments, b_tilde))


@for_all(seeds, hypotheses, spare_instruments)
def test_clr_is_the_same_alone_and_on_a_grid(seed, beta0, spare):
    moments = random_moments(2 * seed, 1, 1 + spare)
    alone, on_grid = simeq.clr_test(moments, beta0), simeq.clr_test(moments, [beta0])
    assert (alone.statistic, alone.pvalue) == close((on_grid.statistic[0], on_grid.pvalue[0]))


@for_all(st.floats(-30, 30))
@example(0.0)
def test_the_mills_ratio(t):
    assert mills_ratio(t) == pytest.approx(stats.norm.sf(t) / stats.norm.pdf(t), rel=1e-10)


@pytest.mark.parametrize("t", [-2, 1, 50])
def test_the_mills_ratio_is_its_integral_even_where_the_quotient_fails(t):
    expected = integrate.quad(lambda u: np.exp(-t * u - u**2 / 2), 0, np.inf)[0]
    assert mills_ratio(t) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("module", "formula", "cov", "number"),
    [
        (k_class, "k_class", "classical", lambda m: simeq.liml(m).estimate),
        (anderson_rubin, "ratio_a", "classical", lambda m: simeq.ar_test(m).statistic),
        (anderson_rubin, "robust_ratio_a", "HC1", lambda m: simeq.ar_test(m).statistic),
        (kleibergen, "k_statistic", "classical", lambda m: simeq.k_test(m).statistic),
        (kleibergen, "robust_k_statistic", "HC1", lambda m: simeq.k_test(m).statistic),
        (clr, "l_and_q", "classical", lambda m: simeq.clr_test(m).statistic),
        (clr, "robust_l_and_q", "HC1", lambda m: simeq.clr_test(m).statistic),
        (kls, "kls_correction", "classical", lambda m: simeq.kls(m, 0.3).estimate),
        (kls, "kls_variance_factor", "classical", lambda m: simeq.kls(m, 0.3).se),
        (kls, "kls_influence", "HC1", lambda m: simeq.kls(m, 0.3).se),
        (
            unbiased_iv,
            "mills_ratio",
            "classical",
            lambda m: simeq.unbiased(m, 1, weights=[0.5, 0.5]).estimate,
        ),
    ],
)
def test_a_student_who_edits_a_formula_sees_the_result_change(monkeypatch, module, formula, cov, number):
    m = simeq.moments("y ~ [x ~ z1 + z2]", simeq.LinearSystem(200, [0.5, 0.3], 0.5).sample(rng=1), cov=cov)
    before, original = number(m), getattr(module, formula)

    def doubled(*arguments):
        result = original(*arguments)
        if isinstance(result, simeq.Estimate):
            return replace(result, estimate=2 * result.estimate)
        return 2 * np.asarray(result)

    monkeypatch.setattr(module, formula, doubled)
    assert number(m) != pytest.approx(before, rel=1e-3)
