import numpy as np
import pytest
from hypothesis import given as for_all
from hypothesis import strategies as st
from scipy import stats

import simeq
from simeq import Design, exact_law, median_absolute_error, quantile_error_distance, root_mean_squared_error
from tests.package.helpers import SCHEMES, whole_sample_estimates

MEASURES = [median_absolute_error, quantile_error_distance, root_mean_squared_error]


@for_all(st.floats(-8, 8), st.floats(1e-8, 1e8))
def test_measures_of_a_normal_law_in_any_units(bias, unit):
    law = stats.norm((3 + bias) * unit, unit)
    expected = [stats.foldnorm(abs(bias)).median(), np.hypot(bias, 1), np.hypot(bias, 1)]
    assert [measure(law, 3 * unit) / unit for measure in MEASURES] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("given", SCHEMES)
@pytest.mark.slow
def test_measures_of_exact_laws_match_whole_samples(given):
    design = Design(12, -0.6, 0.4, sigma_x=3, beta=2, intercept=True)
    for estimator, draws in whole_sample_estimates(design, given, 300_000, seed=3).items():
        for measure in MEASURES[: 3 if estimator == "ols" else 2]:
            assert measure(exact_law(design, estimator, given), 2) == pytest.approx(
                measure(draws, 2), rel=0.012
            )


@pytest.mark.parametrize("law", [exact_law, simeq.limit_law])
@pytest.mark.parametrize("given", SCHEMES)
@pytest.mark.parametrize("estimator", ["ols", "tsls"])
@pytest.mark.slow
def test_a_list_of_designs_gives_each_ones_measure(estimator, given, law):
    designs = [Design(5, 0.6, 0.8), Design(329_509, -0.2, 0.01, sigma_x=4), Design(30, 0.0, 0.3)]
    for measure in MEASURES[: 3 if estimator == "ols" else 2]:
        expected = [measure(law(design, estimator, given), 0) for design in designs]
        assert measure(law(designs, estimator, given), 0) == pytest.approx(expected, rel=1e-6)


def test_measures_refuse_what_has_no_answer():
    design = Design(30, 0.5, 0.5)
    assert median_absolute_error(simeq.ols(design.simulate(1000, rng=1)), 0) == pytest.approx(0.5, abs=0.03)
    with pytest.raises(ValueError, match="no mean or variance"):
        root_mean_squared_error(exact_law(design, "tsls"), 0)
    with pytest.raises(ValueError, match="no variance"):
        root_mean_squared_error(stats.cauchy(), 0)
    with pytest.raises(ValueError, match="no NaN"):
        median_absolute_error([1, np.nan], 0)
    with pytest.raises(ValueError, match="the estimate from one"):
        median_absolute_error(simeq.ols(simeq.moments("y ~ [x]", design.sample(rng=1))), 0)
