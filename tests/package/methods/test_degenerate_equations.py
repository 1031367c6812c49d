"""Where a statistic is 0/0 it is refused, in any units, and an equation close by is not."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simeq
from tests.package.dense import equation, with_identity


def in_units(data, unit):
    return replace(data, y=data.y * unit, x=data.x * unit**2)


def by_hand(along, residual):
    along = np.array(along, dtype=float)
    k, names = along.shape[-2], ("x1", "x2")[: along.shape[-1] - 1]
    root = np.broadcast_to(np.eye(k), (*along.shape[:-1], k))
    return simeq.Moments(along, np.array(residual, dtype=float), root, 50, 2, endogenous=names)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("m", [1, 2])
def test_a_perfect_fit_is_refused_and_a_good_one_is_not(m, unit):
    data, truth = equation(m, 5), np.full(m, 1 / unit).squeeze()
    perfect, good = (
        in_units(replace(data, y=data.x.sum(axis=1) + noise * data.y), unit).moments for noise in (0, 1e-5)
    )
    methods = [simeq.liml, simeq.k_test, simeq.lr_test, simeq.sargan_test, simeq.hausman_test]
    methods += [lambda m: simeq.subvector_ar_test(m, "x1"), lambda m: simeq.ar_test(m, truth)]
    for method in methods:
        with pytest.raises(ValueError, match="perfectly"):
            method(perfect)
    # Shrinking the error changes none of these statistics.
    for test in (simeq.sargan_test, simeq.hausman_test):
        assert test(good).statistic == pytest.approx(test(data.moments).statistic, rel=1e-3)
    assert simeq.ar_test(good, truth).statistic == pytest.approx(data.ar(np.zeros(m))[0], rel=1e-3)


def test_an_outcome_of_zeros_is_a_perfect_fit():
    with pytest.raises(ValueError, match="fit y perfectly"):
        simeq.liml(by_hand([[0, 1], [0, 2]], [[0, 0], [0, 1]]))


@pytest.mark.parametrize(
    ("method", "k"),
    [
        (simeq.hausman_test, 1),
        (lambda m: simeq.exclusion_test(m, 0.1), 2),
        (lambda m: simeq.unbiased(m, 1), 2),
    ],
)
def test_methods_that_need_a_second_error_refuse_an_identity_with_the_outcome(method, k):
    with pytest.raises(ValueError, match=r"not defined.*y perfectly"):
        method(with_identity(1, k).moments)


def test_hausmans_test_needs_a_regressor_with_a_residual():
    with pytest.raises(ValueError, match="none is endogenous"):
        simeq.hausman_test(by_hand([[1, 1], [0, 2]], [[1, 0], [0, 0]]))


def test_ar_rejects_a_value_at_which_the_instruments_explain_everything():
    assert simeq.ar_test(by_hand([[1, 1], [0, 2]], [[1, 1], [1, 1]]), 1).pvalue == 0


@pytest.mark.parametrize("unit", [1e-15, 1, 1e15])
def test_a_first_stage_of_too_low_a_rank_is_refused_in_any_units(unit):
    units, residual = np.array([1, unit, unit]), np.diag([1, unit**2, unit**2])
    with pytest.raises(ValueError, match="uncorrelated with a combination of x1, x2"):
        simeq.tsls(by_hand([[1, 1, 3], [2, 0.1, 0.3]] * units, residual))
    assert simeq.tsls(by_hand([[1, 1, 0], [2, 0, 1]] * units, residual)).estimate * unit == pytest.approx(
        [1, 2]
    )


def test_one_perfect_fit_on_a_grid_is_refused():
    m = by_hand([[-2, 1], [-4, 2]], [[4, -2], [-2, 1]])
    with pytest.raises(ValueError, match="At this beta0"):
        simeq.ar_test(m, [0, -2])


def test_a_perfect_fit_has_no_standard_error():
    assert simeq.ols(by_hand([[2, 1], [4, 2]], [[4, 2], [2, 1]])).se == 0


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_regular_robust_covariance_is_not_refused_in_any_units(unit):
    data = equation(1, 3, "HC1", 2)
    m = in_units(data, unit).moments
    assert simeq.hansen_test(m).statistic == pytest.approx(data.overidentification()[0])
    fits = [simeq.unbiased(each, 1, weights=[0.5, 0.3, 0.2]) for each in (m, data.moments)]
    assert fits[0].estimate * unit == pytest.approx(fits[1].estimate)


@pytest.mark.parametrize("k", range(1, 8))
def test_rounding_does_not_hide_that_the_instruments_explain_everything(k):
    assert simeq.subvector_ar_test(with_identity(1, k).moments, "x1", -1).pvalue < 1e-100
    data = equation(1, 1)
    with pytest.raises(ValueError, match="perfectly"):
        simeq.hausman_test(replace(data, y=data.z[:, 0] / k).moments)


def test_an_outcome_with_no_reduced_form_error():
    # At β = (1, 0) the residual is (1, 0, 2) with unit variance, and its error is minus that of x1. So the
    # purged first stage is the span of (2, 0, 2) and (0, 1, 0), and K is 3² / 2.
    m = by_hand([[2, 1, 0], [0, 0, 1], [2, 0, 0]], np.diag([0, 45, 45]))
    assert simeq.k_test(m, [1, 0]).statistic == pytest.approx(4.5)
    # With one instrument and unit variances, A(b) = (3 - 9b)² / (1 + b²), whatever the residuals were.
    known = replace(by_hand([[3, 9]], np.diag([0, 1])), general_cov=np.eye(2))
    b = np.ravel(simeq.ar_set(known).intervals)
    assert (3 - 9 * b) ** 2 / (1 + b**2) == pytest.approx([stats.chi2.isf(0.05, 1)] * 2)


def test_a_later_draw_that_is_nearly_degenerate_does_not_stop_a_simulation():
    draws = by_hand([[[1, 2]]] * 2, [np.eye(2), [[1 + 1e-14, 1], [1, 1]]])
    assert (simeq.hausman_test(draws).pvalue < 1e-100).tolist() == [False, True]


def test_a_correlation_that_leaves_no_error_is_refused():
    with pytest.raises(simeq.InadmissibleError, match=r"between -0\.5 and 0\.5, not 0\.5"):
        simeq.exclusion_test(by_hand([[0, 1], [1, 1], [2, 1]], np.eye(2)), 0.5)


def test_kurtoses_are_estimated_despite_zeros():
    frame = pd.DataFrame({"x": [-1.0, 0, 0, 0, 0, 0, 1], "y": [1.0, 2, 0, -3, 1, 5, 2]})
    m = simeq.moments("y ~ 0 + [x]", frame)
    fit = simeq.kls(m, 0.5, kurtosis="estimate")
    e = frame.y - fit.estimate * frame.x
    assert fit.se == pytest.approx(simeq.kls(m, 0.5, kurtosis=(3.5, 7 * sum(e**4) / sum(e**2) ** 2)).se)
    assert simeq.kls(simeq.moments("y ~ 0 + [x]", frame.assign(y=0.0)), 0.9, kurtosis="estimate").se == 0


def test_one_overflowing_draw_is_refused():
    draws = replace(by_hand([[[1, 3]], [[1e20, -37]]], [np.eye(2)] * 2), general_cov=np.eye(2))
    with np.errstate(over="ignore"), pytest.raises(ValueError, match="overflows"):
        simeq.unbiased(draws, 1)


def test_hansens_test_does_not_take_a_large_sample_for_a_singular_one():
    data = simeq.LinearSystem(150_000, [1, 1], 0.5).sample(rng=1)
    m = simeq.moments("y ~ [x ~ z1 + z2]", data, cov="HC0")
    # The errors are homoskedastic, so the two statistics have the same limit.
    assert simeq.hansen_test(m).statistic == pytest.approx(
        simeq.sargan_test(m.classical()).statistic, rel=0.05
    )


@pytest.mark.parametrize("k", [2, 3, 5, 8])
def test_clr_accepts_the_whole_line_if_the_instruments_explain_next_to_nothing(k):
    m = by_hand(1e-3 * np.eye(k, 2), np.eye(2))
    for level in (0.8, 0.9, 0.95, 0.99):
        assert simeq.clr_set(m, level).intervals == ((-np.inf, np.inf),)


def test_ks_second_piece_keeps_its_width_with_very_strong_instruments():
    # With Ω = I, A(b) = (λ₁ + λ₂d²) / (1 + d²) for d = (b - 1) / (b + 1), and it is greatest at b = -1.
    least, greatest, critical = 2, 1e10, stats.chi2.isf(0.05, 1)
    along = np.sqrt([[greatest / 2], [least / 2]]) * [[1, 1], [1, -1]]
    (low, high), _ = simeq.k_set(by_hand(along, 46 * np.eye(2))).intervals
    # There K is λ₂² / (λ₁d²) to first order, and |b + 1| is 2 / |d|.
    assert high - low == pytest.approx(4 * np.sqrt(critical * least) / greatest, rel=1e-4, abs=0)
