"""Each fast form agrees with the chapter's formula, which stands above it in the same file."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example
from hypothesis import given as for_all
from hypothesis import strategies as st
from scipy import integrate, linalg

import simeq
from simeq.methods.anderson_rubin import ratio_a, ratio_a_from_products
from simeq.methods.k_class import k_class
from simeq.methods.kleibergen import k_from_products, k_statistic
from simeq.methods.known_sign import mills_ratio, mills_ratio_by_erfcx
from simeq.methods.likelihood_ratio import l_and_q, l_and_q_from_roots, s_and_t
from simeq.methods.variance_ratio import least_root, roots, roots_of_quadratic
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


@for_all(seeds, st.integers(1, 3), spare_instruments)
def test_the_four_estimators_are_k_class(seed, m, spare):
    moments = random_moments(seed, m, m + spare)
    df, lambda_1 = N - C - m - spare, roots(moments)[..., 0]
    kappas = 0, 1, 1 + lambda_1 / df, 1 + (lambda_1 - 1) / df
    for estimator, kappa in zip((simeq.ols, simeq.tsls, simeq.liml, simeq.fuller), kappas, strict=True):
        assert estimator(moments).estimate == close(k_class(moments, kappa).squeeze()[()])


@for_all(seeds, st.integers(1, 3), spare_instruments)
def test_the_roots(seed, m, spare):
    moments = random_moments(seed, m, m + spare)
    pairs = zip(*(a.reshape(-1, 1 + m, 1 + m) for a in (moments.explained, moments.error_cov)), strict=True)
    expected = np.squeeze([linalg.eigvalsh(*pair) for pair in pairs])
    assert roots(moments) == close(expected)
    assert least_root(moments, "LIML") == close(expected[..., 0])
    if m == 1:
        assert np.stack(roots_of_quadratic(moments, "LIML"), axis=-1) == close(expected)


@for_all(seeds, st.lists(hypotheses, min_size=1, max_size=3), spare_instruments)
def test_a(seed, beta0, spare):
    moments, b_tilde = random_moments(seed, len(beta0), len(beta0) + spare), np.r_[1, -np.array(beta0)]
    assert ratio_a_from_products(moments, b_tilde) == close(ratio_a(moments, b_tilde))


@for_all(seeds, hypotheses, spare_instruments)
def test_k_and_its_expression_in_s_and_t(seed, beta0, spare):
    moments, b_tilde = random_moments(seed, 1, 1 + spare), np.array([1, -beta0])
    (S, T), K = s_and_t(moments, b_tilde), k_statistic(moments, b_tilde)
    assert k_from_products(moments, b_tilde) == close(K)
    assert np.vecdot(S, T) ** 2 / np.vecdot(T, T) == close(K)


@for_all(seeds, hypotheses, spare_instruments)
def test_l_and_q(seed, beta0, spare):
    moments, b_tilde = random_moments(seed, 1, 1 + spare), np.array([1, -beta0])
    assert np.array(l_and_q_from_roots(moments, b_tilde)) == close(np.array(l_and_q(moments, b_tilde)))


@for_all(st.floats(-30, 30))
@example(0.0)
def test_the_mills_ratio(t):
    assert mills_ratio_by_erfcx(t) == pytest.approx(mills_ratio(t), rel=1e-10)


@pytest.mark.parametrize("t", [-2, 1, 50])
def test_the_mills_ratio_is_its_integral_even_where_the_quotient_fails(t):
    expected = integrate.quad(lambda u: np.exp(-t * u - u**2 / 2), 0, np.inf)[0]
    assert mills_ratio_by_erfcx(t) == pytest.approx(expected)
