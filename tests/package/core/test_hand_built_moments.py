"""Moments built by hand, with a known covariance or with draws, where axes are easily confused."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import simeq


def built(m, k, reps=None, known=True):
    """Each draw has instruments of its own."""
    rng, shape = np.random.default_rng(2), () if reps is None else (reps,)
    root = np.triu(rng.uniform(1, 2, (*shape, k, k)))
    coefficients = rng.uniform(1, 2, (*shape, k, 1 + m)) + 3 * np.eye(k, 1 + m, 1)
    errors, noise = rng.standard_normal((*shape, 30, 1 + m)), rng.standard_normal((40, k * (1 + m)))
    return simeq.Moments(
        root @ coefficients,
        errors.mT @ errors,
        root,
        n=33 + k,
        c=3,
        endogenous=tuple(f"x{j}" for j in range(m)),
        instruments=tuple(f"z{j}" for j in range(k)),
        general_cov=noise.T @ noise / 40 if known else None,
    )


def draw(m, i):
    cov = m.general_cov[i] if np.ndim(m.general_cov) == 3 else m.general_cov
    return replace(m, along=m.along[i], residual=m.residual[i], z_root=m.z_root[i], general_cov=cov)


def numbers(result):
    if isinstance(result, simeq.Estimate):
        return [result.estimate, result.se, result.variance]
    if isinstance(result, simeq.TestResult):
        return [result.statistic, result.pvalue]
    if isinstance(result, simeq.FirstStage):
        return [result.f, result.robust_f, result.partial_r2, result.cragg_donald]
    return [result.length, *(result.contains(b) for b in (-30, -1, 0, 0.3, 1))]


def assert_each_draw_is_as_if_alone(method, m):
    alone = [numbers(method(draw(m, i))) for i in range(m.reps)]
    for together, each in zip(numbers(method(m)), zip(*alone, strict=True), strict=True):
        np.testing.assert_allclose(together, np.array(each), rtol=1e-8, strict=True)


def on_a_grid(test):
    return lambda m: test(m, np.outer([0.1, 0.5, 2], np.arange(1, m.m + 1)).squeeze())


@pytest.mark.parametrize(("m", "k"), [(1, 1), (1, 3), (2, 2), (2, 5)])
@pytest.mark.parametrize("reps", [None, 1, 3])
def test_a_known_covariance_gives_2sls_the_delta_methods_variance(reps, m, k):
    moments, expected = built(m, k, reps), []
    for one in [moments] if reps is None else [draw(moments, i) for i in range(reps)]:
        fitted = one.along[:, 1:]
        b = np.linalg.lstsq(fitted, one.along[:, 0])[0]
        # The derivative of b in the coefficients of y and X, where the model holds.
        slope = np.kron(np.r_[1, -b], np.linalg.pinv(fitted) @ one.z_root)
        expected.append(slope @ one.general_cov @ slope.T)
    fit = simeq.tsls(moments)
    assert np.shape(fit.se) == np.shape(fit.estimate)
    assert fit.variance == pytest.approx(expected[0] if reps is None else np.array(expected))


def test_the_delta_method_for_a_ratio_by_hand():
    # θ = 6 and π = 2, so b = 3 and its variance is (4 - 2·3·1 + 3²·2) / 2² = 4.
    root, cov = np.full((5, 1, 1), 10.0), np.array([[4.0, 1], [1, 2]])
    m = simeq.Moments(root * [6, 2], np.tile(np.eye(2), (5, 1, 1)), root, n=100, general_cov=cov)
    assert simeq.tsls(m).se.tolist() == pytest.approx([2] * 5)


def test_hansens_j_with_a_known_covariance():
    m = built(2, 5)
    theta, pi = np.split(np.linalg.solve(m.z_root, m.along), [1], axis=1)
    mix = np.kron(np.r_[1, -np.linalg.lstsq(m.along[:, 1:], m.along[:, 0])[0]], np.eye(5))
    middle = np.linalg.inv(mix @ m.general_cov @ mix.T)
    gap = theta - pi @ np.linalg.solve(pi.T @ middle @ pi, pi.T @ middle @ theta)
    j = (gap.T @ middle @ gap).item()
    assert numbers(simeq.hansen_test(m)) == pytest.approx([j, stats.chi2.sf(j, 3)])


def methods_for(m, k, known):
    tests = [simeq.wald_test, simeq.ar_test, simeq.k_test] + [simeq.tf_test] * (k == 1)
    others = [simeq.tsls, simeq.first_stage] + [simeq.hansen_test if known else simeq.sargan_test] * (k > m)
    if m == 1:
        tests += [simeq.clr_test]
        others += [simeq.wald_set, simeq.ar_set, simeq.k_set, simeq.clr_set] + [simeq.tf_set] * (k == 1)
        others += [lambda m: simeq.unbiased(m, 1, weights=np.ones(k) / k)]
    if not known:
        tests += [simeq.lr_test]
        others += [simeq.ols, simeq.liml, simeq.fuller, simeq.hausman_test]
        others += [lambda m: simeq.subvector_ar_test(m, "x0", [0, 1, 2])]
        others += [lambda m: simeq.subvector_ar_set(m, "x0")]
    if m == 1 and not known:
        others += [simeq.lr_set, lambda m: simeq.kls(m, 0.1)]
        others += [lambda m: simeq.kls_set(m, (0, 0.1)), lambda m: simeq.exclusion_test(m, 0.1)]
    return [*tests, *map(on_a_grid, tests), *others]


# There are as many draws as points of the grid, instruments or columns, so a wrong axis raises no error.
@pytest.mark.parametrize(
    ("m", "k", "reps"), [(1, 1, 1), (1, 1, 3), (1, 2, 2), (1, 3, 3), (2, 3, 3), (2, 2, 2)]
)
@pytest.mark.parametrize("known", [False, True])
def test_draws_give_what_each_gives_alone(known, m, k, reps):
    moments = built(m, k, reps, known)
    if known:
        moments = replace(moments, z_root=np.broadcast_to(moments.z_root[0], moments.z_root.shape))
    for method in methods_for(m, k, known):
        assert_each_draw_is_as_if_alone(method, moments)


@pytest.mark.parametrize(
    "method", [simeq.hansen_test, lambda m: simeq.unbiased(m, 1, weights=[0.2, 0.3, 0.5])]
)
def test_a_known_covariance_meets_each_draws_own_instruments(method):
    assert_each_draw_is_as_if_alone(method, built(1, 3, reps=3))


@pytest.mark.parametrize(
    "name", ["ar_test", "k_test", "clr_test", "ar_set", "k_set", "clr_set", "first_stage"]
)
def test_each_draw_may_have_its_own_instruments_or_known_covariance(name):
    m = built(1, 2, reps=4)
    assert_each_draw_is_as_if_alone(getattr(simeq, name), m)
    covs = m.general_cov + np.arange(4)[:, None, None] * np.diag([1.0, 2, 3, 4])
    assert_each_draw_is_as_if_alone(
        getattr(simeq, name), replace(m, z_root=m.z_root[[0] * 4], general_cov=covs)
    )


def test_a_known_covariance_needs_no_residuals_for_the_splits():
    m = built(1, 2)
    fits = [simeq.unbiased(each, 1, splits=10, rng=1) for each in (m, replace(m, residual=np.zeros((2, 2))))]
    assert fits[0].estimate == fits[1].estimate


def test_2sls_takes_a_known_covariance_for_each_draw():
    m, factors = built(2, 3, reps=3), np.array([1.0, 4, 9])[:, None, None]
    assert simeq.tsls(replace(m, general_cov=factors * m.general_cov)).variance == pytest.approx(
        factors * simeq.tsls(m).variance
    )


@pytest.mark.parametrize("inverse", [simeq.ar_set, simeq.k_set])
def test_robust_sets_of_draws_may_have_different_numbers_of_pieces(inverse):
    draws = simeq.ReducedForm([1.5, 0.5], covariance=built(1, 2).general_cov).simulate(8, rng=1)
    alone = [inverse(draw(draws, i)).intervals for i in range(8)]
    assert len(set(map(len, alone))) > 1
    for i, pieces in enumerate(alone):
        assert np.ravel(inverse(draws)[i].intervals) == pytest.approx(np.ravel(pieces))


@pytest.mark.parametrize("m", [1, 2])
def test_with_no_spare_instrument_liml_is_2sls_to_the_last_digit(m):
    draws = built(m, m, reps=50, known=False)
    assert np.array_equal(simeq.liml(draws).estimate, simeq.tsls(draws).estimate)


def test_a_function_may_give_each_draw_and_split_its_own_weights():
    m = built(1, 2, reps=3)

    def as_2sls(theta, pi):
        pull = pi * (pi @ m.zz[0])
        return pull / pull.sum(axis=-1, keepdims=True)

    m = replace(m, z_root=m.z_root[[0] * 3])
    fits = [simeq.unbiased(m, {"z1": 1, "z0": 1}, weights=w, splits=5, rng=1) for w in (as_2sls, "2sls")]
    assert fits[0].estimate == pytest.approx(fits[1].estimate)
