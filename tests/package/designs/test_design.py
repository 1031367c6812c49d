import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given as for_all
from hypothesis import strategies as st
from scipy import stats

import simeq
from simeq import Design
from tests.package.helpers import SCHEMES, disc_points, whole_samples

AWKWARD = Design(7, -0.6, 0.5, sigma_x=3.0, beta=-2.0, sigma_e=0.5, sigma_z=4.0)


@pytest.mark.parametrize(
    ("n", "rho_xz", "printed"),
    [(100, 0.6, 56.25), (100, 0.1, 1.01), (100, 0.4, 19), (30, 0.8, 53), (100, 0.8, 178)],
)
def test_concentration_is_kiviets(n, rho_xz, printed):
    assert round(Design(n, 0.0, rho_xz).concentration, 2 if printed % 1 else 0) == printed


def test_fit_is_kiviet_and_niemczyks():
    design = Design(50, 0.2, 0.8, sigma_x=np.sqrt(10), beta=1)
    assert design.signal_to_noise == pytest.approx(10)
    assert round(design.population_fit, 3) == 0.909


@for_all(disc_points, st.floats(1e-6, 1e6), st.floats(1e-3, 1e3), st.floats(1e-3, 1e3))
def test_the_two_parametrisations_invert_each_other(point, sigma_x, sigma_e, sigma_z):
    first = Design(20, *point, sigma_x, sigma_e=sigma_e, sigma_z=sigma_z)
    again = Design.from_coefficients(
        20, pi=first.pi, xi=first.xi, sigma_vstar=first.sigma_vstar, sigma_e=sigma_e, sigma_z=sigma_z
    )
    assert (again.rho_xe, again.rho_xz, again.sigma_x) == pytest.approx((*point, sigma_x))


@pytest.mark.parametrize(
    ("shape", "law"),
    [
        ("normal", stats.norm),
        ("skewed", stats.expon),
        ("heavy-tailed", stats.laplace),
        ("light-tailed", stats.uniform),
    ],
)
def test_a_sample_has_the_stated_moments_and_shape(shape, law):
    data = replace(AWKWARD, n=200_000, errors=shape, instrument=shape).sample(rng=1, latent=True)
    assert data[["x", "eps", "z"]].std().tolist() == pytest.approx([3, 0.5, 4], rel=0.015)
    correlations = data.corr()
    found = [correlations.x.eps, correlations.x.z, correlations.z.eps, correlations.xstar.eps]
    assert found == pytest.approx([-0.6, 0.5, 0, 0], abs=0.01)
    assert np.allclose(data.y, -2 * data.x + data.eps)
    for column, scale in [("eps", 0.5), ("z", 4), ("vstar", 3 * np.sqrt(0.39))]:
        assert stats.kstest(data[column] / scale * law.std() + law.mean(), law.cdf).pvalue > 1e-4


@pytest.mark.parametrize("series", ["raw", "stylised"])
@pytest.mark.parametrize(
    ("given", "held"), [("none", set()), ("z", {"z"}), ("xstar", {"z", "vstar", "xstar"})]
)
def test_a_scheme_holds_what_it_names_and_nothing_else(given, held, series):
    first, second = (
        replace(AWKWARD, series=series).sample(seed, given=given, latent=True) for seed in (0, 1)
    )
    assert {name for name in first if np.array_equal(first[name], second[name])} == held


def test_stylised_series_have_their_population_moments():
    data = replace(AWKWARD, errors="skewed").sample(rng=1, given="xstar", latent=True)
    columns = np.column_stack([np.ones(7), data.z, data.vstar])
    assert columns.T @ columns / 7 == pytest.approx(np.diag([1, 16, 9 * 0.39]))


def test_fixed_series_are_independent_of_errors_drawn_with_the_same_number():
    data = Design(1000, 0.5, 0.5, series="raw", realisation=3).sample(rng=3, given="xstar", latent=True)
    assert data.corr().eps[["z", "vstar"]].abs().max() < 0.15


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("series", ["stylised", "raw"])
@pytest.mark.parametrize("given", SCHEMES)
@pytest.mark.parametrize("rho_xz", [0.5, -0.8])  # the second is on the edge of the disc
@pytest.mark.slow
def test_direct_draws_match_whole_samples(rho_xz, given, series, intercept):
    design = replace(AWKWARD, rho_xz=rho_xz, series=series, intercept=intercept)
    m = design.simulate(30_000, given, rng=1)
    y, x, z = whole_samples(design, given, 30_000, seed=2)
    yy, xy, xx, zy, zx, zz = (np.vecdot(a, b) for a, b in [(y, y), (x, y), (x, x), (z, y), (z, x), (z, z)])
    ols_se = np.sqrt((yy - xy**2 / xx) / xx / (6 - intercept))
    pairs = [(m.yy, yy), (m.xy, xy), (m.xx, xx), (m.zy, zy), (m.zx, zx), (m.zz, zz)]
    pairs += [(simeq.ols(m).estimate, xy / xx), (simeq.tsls(m).estimate, zy / zx), (simeq.ols(m).se, ols_se)]
    for ours, theirs in pairs:
        if np.ptp(theirs) < 1e-9:
            assert np.allclose(ours, theirs)
        else:
            assert stats.ks_2samp(ours, theirs).pvalue > 1e-5  # about 200 comparisons in all


@pytest.mark.parametrize("given", SCHEMES)
@pytest.mark.slow
def test_non_normal_draws_match_samples_reduced_one_by_one(given):
    design = replace(AWKWARD, errors="skewed", instrument="heavy-tailed", intercept=True, series="raw")
    rng = np.random.default_rng(1)
    samples = [design.sample(rng, given=given).to_numpy() for _ in range(4000)]
    products = np.array([6 * np.cov(sample.T) for sample in samples])
    m = design.simulate(30_000, given, rng=2)
    for ours, (i, j) in [(m.yy, (0, 0)), (m.xy, (0, 1)), (m.xx, (1, 1)), (m.zy, (0, 2)), (m.zx, (1, 2))]:
        assert stats.ks_2samp(ours, products[:, i, j]).pvalue > 1e-4


@pytest.mark.parametrize("errors", ["normal", "skewed"])
def test_the_seed_decides_the_draws_and_the_threads_do_not(errors):
    design = replace(AWKWARD, errors=errors)
    one, three = (design.simulate(70_000, rng=5, workers=workers).total for workers in (1, 3))
    assert np.array_equal(one, three)
    assert np.array_equal(one, design.simulate(70_000, rng=np.random.default_rng(5)).total)
    assert len(np.unique(one[:, 0, 0])) == 70_000  # no block repeats another
    assert not np.array_equal(one, design.simulate(70_000, rng=6).total)


def test_normal_draws_need_no_rows():
    draws = Design(10**12, 0.6, 0.8).simulate(10, "xstar", rng=1)
    assert simeq.ols(draws).estimate == pytest.approx(0.6, abs=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rho_xe": 0.8, "rho_xz": 0.7}, r"rho_xz must lie in \[-0.6, 0.6\]"),
        ({"rho_xe": 1, "rho_xz": 0}, "rho_xe must lie strictly between -1 and 1"),
        ({"rho_xz": -1.2}, "rho_xz must lie strictly between -1 and 1"),
        ({"rho_xe": float("nan")}, "rho_xe must be one finite number"),
        ({"rho_xe": "0.5"}, "rho_xe must be one finite number"),
        ({"n": 2}, "n must be a whole number, at least 3"),
        ({"n": 3, "intercept": True}, "at least 4"),
        ({"n": 10.5}, "n must be a whole number"),
        ({"sigma_x": 0}, "sigma_x must be greater than 0"),
        ({"beta": float("inf")}, "beta must be one finite number"),
        ({"errors": "cauchy"}, "'normal', 'skewed'"),
        ({"series": "stylized"}, "'stylised', 'raw'"),
        ({"intercept": "no"}, "True or False"),
    ],
)
def test_impossible_parameters_are_refused_with_the_range(changes, message):
    with pytest.raises(ValueError, match=message):
        replace(AWKWARD, **changes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reps": 0}, "at least 1"),
        ({"reps": 10**12}, "reps must be between 1 and 71,428,571"),
        ({"reps": 10, "given": "x"}, "'none', 'z', 'xstar'"),
        ({"reps": 10, "rng": -1}, "rng must be"),
        ({"reps": 10, "workers": 0}, "workers must be"),
    ],
)
def test_impossible_studies_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        AWKWARD.simulate(**arguments)


def test_importing_simeq_loads_no_plotting_and_no_formulas():
    code = "import sys, simeq; print({'matplotlib', 'ipywidgets', 'formulaic', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
