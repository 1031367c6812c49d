from dataclasses import replace

import numpy as np
import pytest
import sympy
from hypothesis import given as for_all
from hypothesis import strategies as st

import simeq
from simeq import Design, ols_matrix_limit, variance_factor
from tests.package.helpers import SCHEMES, disc_points

# Third and fourth moments of the standardised normal, exponential, Laplace and uniform laws.
MOMENTS = {"normal": (0, 3), "skewed": (2, 9), "heavy-tailed": (0, 6), "light-tailed": (0, 1.8)}
SIGMA, XI = np.array([[1.0, 0.5, -1.0], [0.5, 2.0, 0.1], [-1.0, 0.1, 3.0]]), np.array([0.0, 0.6, -0.4])


@for_all(disc_points)
def test_theorem_1_and_corollary_1_as_printed(point):
    rho, rho_z = point
    factors = [variance_factor(Design(50, *point), "ols", given) for given in SCHEMES]
    printed = [1 - rho**2, 1 - rho**2 * (1 + 2 * rho_z**4), (1 - rho**2) * (1 - 2 * (1 - rho**2) * rho**2)]
    assert factors == pytest.approx(printed)
    assert variance_factor(Design(50, *point), "tsls") > factors[0] >= factors[1] >= factors[2]


@pytest.mark.parametrize("errors", MOMENTS)
@pytest.mark.parametrize("instrument", ["skewed", "light-tailed"])
def test_variances_match_symbolic_expectations(errors, instrument):
    z, v, e = sympy.symbols("z v e")

    def mean(expression, *over):
        for symbol in over:
            moments = [1, 0, 1, *MOMENTS[instrument if symbol == z else errors]]
            expression = sum(c * moments[power] for (power,), c in sympy.Poly(expression, symbol).terms())
        return expression

    x = -0.48 * z + 0.64 * v + 0.6 * e
    score = x * (e - 0.6 * x)
    for given, redrawn in [("none", (z, v, e)), ("z", (v, e)), ("xstar", (e,))]:
        expected = mean((score - mean(score, *redrawn)) ** 2, e, v, z)
        design = Design(50, 0.6, -0.48, errors=errors, instrument=instrument)
        assert variance_factor(design, "ols", given) == pytest.approx(float(expected))


@pytest.mark.parametrize("given", SCHEMES)
@pytest.mark.slow
def test_limits_match_large_heavy_tailed_samples(given):
    design = Design(
        2000, -0.6, 0.7, 2.0, 1.0, sigma_e=3, errors="heavy-tailed", instrument="heavy-tailed", series="raw"
    )
    draws = design.simulate(6000, given, rng=1)
    for estimator in (simeq.ols, simeq.tsls):
        law, estimates = simeq.limit_law(design, estimator.__name__, given), estimator(draws).estimate
        assert abs(np.median(estimates) - law.mean()) < 0.15 * law.std()
        assert estimates.std() == pytest.approx(law.std(), rel=0.06)


@pytest.mark.parametrize("given", ["none", "xstar"])
def test_one_regressor_is_the_scalar_case(given):
    design = Design(100, -0.6, 0.0, sigma_x=3, sigma_e=2, errors="heavy-tailed")
    limit = ols_matrix_limit(9, design.xi, given, sigma_e=2, kurtosis=6, fourth_moments=6 * (9 * 0.64) ** 2)
    law = simeq.limit_law(replace(design, beta=0), "ols", given)
    assert (limit.inconsistency[0], limit.variance[0, 0] / 100) == pytest.approx((law.mean(), law.var()))


def test_kiviet_and_niemczyks_matrix_formulas_as_printed():
    sigma_e, mu3, mu4, first = 1.5, 0.8, 5.0, np.eye(3)[0]
    inverse = np.linalg.inv(SIGMA)
    gamma = sigma_e**2 * inverse @ XI
    r2 = XI @ gamma
    eq28 = (1 - r2) * (
        (1 - r2) * sigma_e**2 * inverse - ((4 - mu4) - (5 - mu4) * r2) * np.outer(gamma, gamma)
    )
    eq29 = sigma_e**3 * mu3 * (1 - r2) ** 2 * (np.outer(first, XI) @ inverse + inverse @ np.outer(XI, first))
    shared = {"sigma_e": sigma_e, "mean": SIGMA[0]}
    assert ols_matrix_limit(
        SIGMA, XI, "xstar", skewness=mu3, kurtosis=mu4, **shared
    ).variance == pytest.approx(eq28 + eq29)
    assert ols_matrix_limit(SIGMA, XI, **shared).variance == pytest.approx((1 - r2) * sigma_e**2 * inverse)


@pytest.mark.parametrize("given", ["none", "xstar"])
def test_matrix_limits_match_whole_samples_with_skewed_errors(given):
    rng, n, reps = np.random.default_rng(1), 1500, 4000
    population = np.column_stack([np.ones(n), 1 + rng.uniform(-2, 2, n), rng.exponential(size=n)])
    errors = []
    for _ in range(reps):
        eps = rng.exponential(size=n) - 1
        x = (population if given == "xstar" else population[rng.integers(n, size=n)]) + np.outer(eps, XI)
        errors.append(np.linalg.solve(x.T @ x, x.T @ eps))
    limit = ols_matrix_limit(
        population.T @ population / n + np.outer(XI, XI),
        XI,
        given,
        skewness=2,
        kurtosis=9,
        mean=population.mean(axis=0),
        fourth_moments=np.einsum("ni,nj,nk,nl->ijkl", *[population] * 4) / n,
    )
    scale = np.sqrt(np.diag(limit.variance))
    assert np.all(abs(np.mean(errors, axis=0) - limit.inconsistency) < 0.15 * scale / np.sqrt(n))
    assert np.all(abs(n * np.cov(np.transpose(errors)) - limit.variance) < 0.1 * np.outer(scale, scale))


@for_all(st.lists(st.floats(1e-4, 1e4), min_size=3, max_size=3), st.sampled_from(["none", "xstar"]))
def test_matrix_limits_follow_a_change_of_units(units, given):
    units = np.array(units)
    before = ols_matrix_limit(SIGMA, XI, given, kurtosis=5)
    after = ols_matrix_limit(SIGMA * np.outer(units, units), XI * units, given, kurtosis=5)
    assert after.variance * np.outer(units, units) == pytest.approx(before.variance)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"xi": 4 * XI}, r"must lie in \[0, 1\)"),
        ({"xi": [0.1, 0.2]}, "shape"),
        ({"second_moments": np.ones((3, 3))}, "positive definite"),
        ({"skewness": 2}, "kurtosis must be at least"),
        ({"mean": [5, 0, 0]}, "mean is too large"),
        ({"given": "z"}, "'none', 'xstar'"),
    ],
)
def test_impossible_matrices_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        ols_matrix_limit(**{"second_moments": SIGMA, "xi": XI} | arguments)
