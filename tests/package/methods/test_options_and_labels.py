"""The edges of what the estimators and tests accept, their defaults, and what their results say."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import simeq
from simeq.methods import anderson_rubin, clr
from tests.package.dense import equation

SMALL = simeq.Design(n=30, rho_xe=0.5, rho_xz=0.5).simulate(3, rng=1)


def moments(m=1, k=2, cov="classical"):
    return equation(m, k, cov, 2).moments


def first_stages(*t):
    """Coefficients of x that are t standard errors of 2 from zero. A list for each instrument gives draws."""
    pi, k = 2.0 * np.transpose(t), len(t)
    along, names = np.stack([np.ones_like(pi), pi], axis=-1), ("a", "b")[:k]
    residual, root = (np.broadcast_to(np.eye(size), (*pi.shape[:-1], size, size)) for size in (2, k))
    return simeq.Moments(
        along, residual, root, 50, instruments=names, general_cov=np.diag([9.0] * k + [4] * k)
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simeq.ar_test(moments(), [0, np.inf]), "finite numbers"),
        (lambda: simeq.ar_test(moments(), [[0, 1], [2, 3]]), "must be one number or"),
        (lambda: simeq.ar_test(moments(2), [0, 1, 2]), "must be 2 numbers, for x1, x2,"),
        (lambda: simeq.tsls(moments(2, 1)), "at least as many instruments"),
        (lambda: simeq.sargan_test(moments(2, 2)), "more instruments"),
        (lambda: simeq.tf_set(moments()), "for one instrument"),
        (lambda: simeq.tf_critical_value([10, -1]), "none negative"),
        (lambda: simeq.first_stage(moments(), tau=1.5), "tau must lie"),
        (lambda: simeq.kls(moments(), 0.1, kurtosis=(0.5, 3)), "each at least 1"),
        (lambda: simeq.kls(replace(SMALL, c=2), 0.1, relative_to="raw"), "do not hold the raw regressor"),
        (lambda: simeq.kls_set(equation(1, 5).moments, 0.1, exact=True, relative_to="raw"), "exact interval"),
        (lambda: simeq.unbiased_reciprocal([1, np.nan]), "must be finite"),
        (lambda: simeq.unbiased_reciprocal(1, [1, np.inf]), "must be finite"),
        (lambda: simeq.unbiased_reciprocal(1, [1, 0]), "greater than 0"),
        (lambda: simeq.unbiased_reciprocal([1, -38]), "by 38 standard errors"),
        (lambda: simeq.unbiased(moments(), [1, 2]), "or a list of 2 such numbers for z1, z2, not"),
        (lambda: simeq.unbiased(moments(), {"z1": 1}), "sign must be"),
        (lambda: simeq.unbiased(moments(k=1), 2), "sign must be 1 or -1, not 2"),
        (lambda: simeq.unbiased(moments(), 1, weights=[[0.5, 0.5], [0.5, 0.6]]), "add up to 1"),
        (lambda: simeq.unbiased(moments(), 1, weights=[0.5, 0.3, 0.2]), "2 numbers that add up"),
    ],
)
def test_one_bad_value_is_enough_for_a_refusal(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_values_at_the_edge_are_accepted():
    assert simeq.tf_critical_value([0, stats.chi2.ppf(0.95, 1)]).tolist() == [np.inf, np.inf]
    assert simeq.unbiased_reciprocal(-37) == pytest.approx(1 / stats.norm.pdf(37))
    m = replace(SMALL, c=1)  # with only an intercept, the raw regressor is the net one
    assert simeq.kls(m, 0.3, relative_to="raw").estimate == pytest.approx(simeq.kls(m, 0.3).estimate)


def test_each_draw_limits_the_correlation_that_the_exclusion_test_may_assume():
    bounds = np.sqrt(1 - SMALL.zx**2 / (SMALL.zz * SMALL.xx))
    with pytest.raises(simeq.InadmissibleError, match=f"between -{bounds.min():.4g} and"):
        simeq.exclusion_test(SMALL, np.median(bounds))


def test_the_limit_on_instruments_for_a_robust_set(monkeypatch):
    many = simeq.Moments(np.eye(301, 2), np.eye(2), np.eye(301), 999, general_cov=np.eye(602))
    with pytest.raises(ValueError, match="up to 300 instruments, not 301"):
        simeq.ar_set(many)
    for module in (anderson_rubin, clr):
        monkeypatch.setattr(module, "MOST_INSTRUMENTS", 2)
    assert simeq.ar_set(moments(1, 2, "HC1")).bounded


def test_with_only_an_intercept_the_exact_interval_takes_either_convention():
    m = simeq.moments("y ~ [x ~ z]", simeq.Design(20, 0.5, 0.5).sample(rng=1))
    m = replace(m, residual=m.residual * (1 - 1e-13))  # rounding may put the inflation factor just above 1
    net, raw = (simeq.kls_set(m, 0.3, exact=True, relative_to=to) for to in ("net", "raw"))
    assert raw.intervals == net.intervals


def test_default_levels():
    assert simeq.effective_f_critical_value(1) == pytest.approx(23.11, abs=0.005)  # as the paper prints it
    assert simeq.unbiased_reciprocal(0) == pytest.approx(np.sqrt(np.pi / 2))


@pytest.mark.parametrize(("t", "splits"), [((5, 6), 100_000), (([5, 6, 7], [6, 5, 4]), 100)])
def test_the_default_number_of_splits(t, splits):
    by_default, stated = (simeq.unbiased(first_stages(*t), 1, splits=s, rng=1) for s in (None, splits))
    assert np.array_equal(by_default.estimate, stated.estimate)


@pytest.mark.parametrize(
    ("t", "named", "infinite"),
    [
        ((0.2, 0.3), None, False),
        ((3, -1.5), r"for b \(by 1.5 standard errors\), so", True),
        ((0, 3), r"for a \(by", True),
        (([3, 3, 3], [-1, 2, 2]), None, False),
        (([3, 3, 3], [-1, -2, 2]), r"for b \(by 1 standard", False),
    ],
)
def test_a_sign_warning_names_the_instrument_and_points_at_the_caller(t, named, infinite):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = simeq.unbiased(first_stages(*t), 1, splits=2, rng=1)
    assert [(w.category, w.filename) for w in caught] == [(simeq.SignWarning, __file__)] * bool(named)
    assert named is None or re.search(named, repr(fit))
    assert ("infinite variance" in repr(fit)) == infinite


@pytest.mark.filterwarnings("ignore::simeq.SignWarning")
def test_an_instrument_with_a_first_stage_of_zero_adds_nothing_to_the_standard_error():
    # 2SLS is then 1 / 0.5 from the other, with variance (9 + 2² · 4) / 0.5².
    assert simeq.unbiased(first_stages(0, 0.25), 1, splits=2, rng=1).se == pytest.approx(10)
    assert simeq.unbiased(first_stages(0.5), 1).se == pytest.approx(np.sqrt(9 + 4))


def test_kls_results_name_their_method_and_assumption():
    assert "95% KLS set" in repr(simeq.kls_set(SMALL, 0.2))
    assert "95% exact KLS set" in repr(simeq.kls_set(SMALL, 0.2, exact=True))
    assert "controls) is 0.2; normal kurtosis" in repr(simeq.kls_set(SMALL, 0.2))


def test_the_first_stage_prints_what_applies():
    plain, robust_one, two = (repr(simeq.first_stage(m)) for m in (moments(), moments(cov="HC1"), moments(2)))
    assert [text.count("classical F") for text in (plain, robust_one, two)] == [1, 1, 1]
    assert ["HC1 F" in text for text in (plain, robust_one, two)] == [False, True, False]
    assert ["Cragg-Donald" in text for text in (plain, robust_one, two)] == [False, False, True]
    assert two.startswith("First stage of x1, x2, k = 2\n")
    assert ", ".join(f"{f:#.4g}" for f in simeq.first_stage(moments(2)).f) in two
    for pi in ([1, 1], np.eye(2)):
        draws = simeq.first_stage(simeq.LinearSystem(50, pi, 0.5).simulate(5, rng=1))
        medians = ", ".join(f"{f:#.4g}" for f in np.ravel(np.median(draws.f, axis=0)))
        assert re.search(f"k = 2, medians of the draws\n  classical F +{medians}\n", repr(draws))
