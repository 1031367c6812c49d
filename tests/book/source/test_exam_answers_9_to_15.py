"""The answers to the examination exercises of Chapters 9 to 15, each reached by another route.

The expected values are those printed in solutions/. A simulated one is allowed about four standard errors.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import optimize, signal, stats

import simeq


def printed(values, decimals):
    """Equal to the values, as far as they are printed."""
    return pytest.approx(values, abs=0.51 * 10.0**-decimals)


def observed(qy, d, covariance):
    """One sample with these coordinates and a known covariance."""
    m = simeq.ReducedForm(d, covariance=covariance).simulate(1, rng=1)
    return replace(m, along=np.column_stack([qy, d]).astype(float)[None])


def noise(n, covariance):
    """Two columns with exactly this covariance, and with mean zero in each run of four rows."""
    return np.linalg.cholesky(covariance) @ np.tile([[1, -1, 1, -1], [1, 1, -1, -1]], n // 4)


def group_means(values, group):
    return (np.bincount(group, values) / np.bincount(group))[group]


def test_wald_and_score():
    for treated, reps in ((5, 1000), (2, 10_000)):
        y, x = np.random.default_rng(1).standard_normal((2, reps, 50))
        z = 1.0 * (np.arange(50) < treated)
        m = simeq.from_arrays(y, x, z, cov="HC0", cluster=np.arange(50), intercept=False)
        wald, f = simeq.ar_test(m).statistic, simeq.ar_test(m, method="score").statistic
        score = 50 * f / (49 + f)
        assert np.allclose(score, treated * wald / (treated + wald))
        assert stats.kstest(wald * (treated - 1) / treated, stats.f(1, treated - 1).cdf).pvalue > 0.001
    assert score.max() <= 2 + 1e-9
    assert [np.mean(wald > 3.84), np.mean(wald > 12)] == pytest.approx([0.40, 0.25], abs=0.02)
    assert 2 * stats.f.isf(0.05, 1, 1) == printed(323, 0)
    assert m.sandwich.effective_count == pytest.approx(2)


def test_six_villages():
    y, x = np.array([[5, 4, 6, -1, 3, 3], [1, 2, 2, 1, 3, 1]])
    m = simeq.from_arrays(y, x, np.ones(6), cov="HC0", cluster=np.arange(6), intercept=False)
    assert simeq.tsls(m).estimate == pytest.approx(2)
    assert simeq.ar_test(m, method="score").statistic == printed(11.4, 1)
    assert stats.f.isf(0.05, 1, 5) == printed(6.61, 2)
    signs, grid = np.array(list(product([1, -1], repeat=6))), np.arange(-400, 401)[:, None] / 8

    def pvalue(scores):
        sums = abs(scores @ signs.T)
        return np.mean(sums >= sums[..., :1], axis=-1)

    assert pvalue(y) == 4 / 64
    assert np.array_equal(pvalue(y - grid * x) > 0.05, (abs(grid - 2) <= 3).ravel())
    assert np.mean(pvalue(signs * [0.3, 1, 2.5, 4, 7, 20]) > 0.05) == 31 / 32
    assert (pvalue(y - grid * x * [1, 1, 1, -1, 1, 1]) > 0.05).all()


def test_reweighted():
    mean, variances = np.array([0, 4, 4, 4]), np.array([9, 1, 1, 1])
    covariance = np.kron([[1, 0.6], [0.6, 1]], np.diag(variances))
    m = simeq.ReducedForm(mean, covariance=covariance).simulate(50_000, rng=1)
    stage, (e, d) = simeq.first_stage(m), np.moveaxis(m.along, -1, 0)
    assert [stage.effective_f.mean(), stage.robust_f.mean()] == pytest.approx([5, 13], abs=0.07)
    weighted = np.vecdot(d / variances, e) / np.vecdot(d / variances, d)
    assert weighted.mean() == pytest.approx(0.025, abs=0.003)
    assert 0.6 * 2 * stats.ncx2(4, 3).expect(lambda q: 1 / q) == pytest.approx(0.6 * (1 - np.exp(-1.5)) / 1.5)
    # The Nagar bias is half the sum of the second derivatives of the error along a root of the covariance.
    steps = 1e-3 * np.linalg.cholesky(covariance).T
    e, u = np.hsplit(np.vstack([steps, -steps]), 2)
    assert np.sum(np.vecdot(mean + u, e) / np.vecdot(mean + u, mean + u)) / 2e-6 == printed(0.125, 4)


def test_published_table():
    covariance = np.array([[0.0004, 0.000625], [0.000625, 0.0025]])
    m = observed([0.036], [0.2], covariance)
    assert np.ravel([simeq.tsls(m).estimate, simeq.tsls(m).se]) == pytest.approx([0.18, 0.08])
    assert simeq.ar_test(m).statistic == pytest.approx(3.24)
    assert simeq.ar_set(m)[0].intervals[0] == printed((-0.023, 0.339), 3)
    assert simeq.tf_critical_value(np.array([10, 16, 25])) == printed([3.43, 2.79, 2.45], 2)
    assert simeq.tsls(observed([0.036], [0.2], covariance * np.eye(2))).se == printed(0.110, 3)

    def endogeneity(beta):
        return np.corrcoef([[1, -beta], [0, 1]] @ noise(4, covariance))[0, 1]

    assert endogeneity(0) == pytest.approx(0.625)
    ends = [optimize.brentq(lambda b: abs(endogeneity(b)) - 0.55, 0.25, far) for far in (-1, 1)]
    assert ends == printed([0.044, 0.456], 3)


def test_omitted_age():
    quarter = np.repeat(np.arange(4), 75_000)
    age, dummies, (v, u) = 1.5 - quarter, np.eye(4)[quarter], noise(300_000, np.diag([9, 0.36]))
    x = np.array([-0.08, 0, 0.04, 0.04])[quarter] + v
    y = 0.1 * x + 0.002 * age + u - v / 24  # this error leaves u as the residual within a quarter
    without, with_age = simeq.from_arrays(y, x, dummies[:, 1:]), simeq.from_arrays(y, x, dummies[:, 2:], age)
    assert [simeq.tsls(without).estimate - 0.1, simeq.tsls(without).se] == printed([-0.042, 0.022], 3)
    assert simeq.tsls(with_age).estimate == pytest.approx(0.1)
    # The groups' means have no noise, so each statistic is its noncentral part.
    assert simeq.sargan_test(without).statistic == printed(0.69, 2)
    assert [1 + simeq.first_stage(m).f for m in (without, with_age)] == printed([27.7, 7.7], 1)
    assert stats.ncx2.sf(5.99, 2, 5) == printed(0.5, 2)


def test_diluted():
    def census(n):  # the explained cross-products and the residual covariance are the same at any n
        season = np.repeat([0, 1, 2], [n // 2, n // 4, n // 4])
        gaps = np.array([[5.987, 6.011, 6.015], [11.90, 12.05, 12.15]]) - [[6], [12]]
        within = noise(n, np.array([[0.36, 0.54], [0.54, 9]]) * (n - 3) / n)
        return *(gaps[:, season] * np.sqrt(40_000 / n) + within), np.eye(3)[season, 1:]

    m = simeq.from_arrays(*census(40_000))
    assert [simeq.tsls(m).estimate, simeq.tsls(m).se] == printed([0.12, 0.028], 3)
    assert [simeq.first_stage(m).f, 2 * simeq.ar_test(m).statistic] == pytest.approx([25, 19])
    y, x, z = census(120)
    random = np.random.default_rng(1).standard_normal((200, 120, 100))
    draws = simeq.from_arrays(y, x, np.concatenate([np.tile(z, (200, 1, 1)), random], axis=2))
    explained = np.array([[42.84, 108], [108, 1350]])
    assert draws.explained.mean(axis=0) == pytest.approx(explained, rel=0.02)
    along = np.vstack([np.linalg.cholesky(explained).T, np.zeros((100, 2))])
    new = observed(*along.T, np.kron(m.error_cov, np.eye(102)))
    assert np.ravel([simeq.tsls(new).estimate, simeq.tsls(new).se]) == printed([0.08, 0.016], 3)
    assert np.ravel([simeq.first_stage(new).f, 102 * simeq.ar_test(new).statistic]) == printed([1.47, 119], 2)
    assert simeq.cue(new).estimate == pytest.approx(simeq.liml(m).estimate)
    assert stats.chi2.isf(0.05, 102) == printed(126.6, 1)


def test_yesterday():
    shocks = np.random.default_rng(1).standard_normal((3, 2000, 431))

    def errors(phi, psi):
        z, eps = (signal.lfilter([np.sqrt(1 - a**2)], [1, -a], shocks[i]) for i, a in enumerate([phi, psi]))
        x = z + eps / 2 + np.sqrt(0.75) * shocks[2]
        z_net = [z[:, 31:]]
        for w in (z[:, 30:-1], (eps - x)[:, 30:-1]):
            z_net.append(z_net[0] - w * (np.vecdot(w, z_net[0]) / np.vecdot(w, w))[:, None])
        return [np.vecdot(each, eps[:, 31:]) / np.vecdot(each, x[:, 31:]) for each in z_net]

    plain, waves, sales = errors(0.5, 0.8)
    assert [waves.mean(), sales.mean() - 1] == pytest.approx([0, -0.89], abs=0.007)
    assert [400 * plain.var(), 400 * waves.var()] == pytest.approx([2.33, 1.33], rel=0.13)
    plain, waves, _ = errors(0.5, 2 / 7)
    assert waves.var() / plain.var() == pytest.approx(1, abs=0.09)


def test_unrecorded_days():
    # A market with the elasticity -1, which gives the table of the exercise.
    z, u = np.repeat([0, 1], [400, 200]), np.concatenate([np.arange(1 - n, n, 2) / n for n in (400, 200)])
    x = 1 + 0.4 * z - 0.2 * u
    y = 10 - x + 0.8 * u
    seen = y > 8.1
    table = [
        [seen[day].sum(), x[day].mean(), x[day & seen].mean(), y[day & seen].mean()] for day in (z < 1, z > 0)
    ]
    assert np.allclose(table, [[380, 1, 0.99, 9.05], [150, 1.4, 1.35, 8.85]])
    assert simeq.tsls(simeq.from_arrays(y[seen], x[seen], z[seen])).estimate == printed(-0.56, 2)
    calm = np.sort(y[seen & (z == 0)])
    assert [calm[:80].mean(), calm[80:].mean()] == pytest.approx([8.3, 9.25])
    assert (8.85 - calm[80:].mean()) / 0.4 == pytest.approx(simeq.tsls(simeq.from_arrays(y, x, z)).estimate)
    assert simeq.first_stage(simeq.from_arrays(y, seen, z, cov="HC0")).robust_f ** 0.5 == printed(6.2, 1)
    assert stats.chi2_contingency([[380, 20], [150, 50]], correction=False).statistic ** 0.5 == printed(
        7.2, 1
    )


def test_not_saturated():
    cell, lot, person = np.indices((3, 10, 5)).reshape(3, -1)
    z = lot < np.array([1, 2, 9])[cell]
    x = z & (person == 0)
    gain, level = np.array([0.1, 0.1, 0.4])[cell] * x, np.array([0, 0.4, 0.5])[cell]

    def iv(y, controls):
        return simeq.tsls(simeq.from_arrays(y, x, z, controls)).estimate

    assert iv(level + gain, np.eye(3)[cell, 1:]) == printed(0.179, 3)
    assert [iv(level + gain, cell), iv(3 * cell + gain, cell)] == pytest.approx([-0.14, 0.235])
    assert np.polyfit([-1, 0, 1], [0.1, 0.9, 0.9], 1).sum() == printed(1.03, 2)


def test_training_lottery():
    cells = np.array(list(product([1, 0], repeat=3)))
    z, x, y = np.repeat(cells, [450, 150, 240, 160, 170, 30, 440, 360], axis=0).T
    fits = [simeq.tsls(simeq.from_arrays(each, x, z)).estimate for each in (y, y * x, y * (x - 1))]
    assert fits == pytest.approx([0.2, 0.7, 0.5])
    u = np.arange(0.5, 1000) / 1000
    y1, y0 = 0.9 - 0.5 * u, 0.4 + 0.25 * u
    in_work = [y1[u < 0.6].sum(), y0[u > 0.6].sum(), y1[u < 0.2].sum(), y0[u > 0.2].sum()]
    assert in_work == pytest.approx([450, 240, 170, 440])
    assert [np.mean(y1 - y0), np.mean((y1 - y0)[u > 0.6])] == pytest.approx([0.125, -0.1])
    assert [y[z == 1].mean(), y1.mean()] == pytest.approx([0.69, 0.69 - 0.04])
    bounds = [np.mean(np.where(u > 0.6, end, y1) - np.where(u < 0.2, 1 - end, y0)) for end in (0, 1)]
    assert bounds == pytest.approx([-0.19, 0.41])


def test_irrelevant_moment():
    r, covariance = 0.8, np.eye(4)
    covariance[0, 1] = covariance[1, 0] = r
    valid = simeq.ReducedForm([1000, 0], covariance=covariance).simulate(20_000, rng=1)
    for delta, squared_error, power in ((0, 1 - r**2, 0.05), (1, 1, 0.17)):
        m = replace(valid, along=valid.along + np.array([[0, 0], [delta, 0]]))
        tsls, gmm, j = 1000 * simeq.tsls(m).estimate, 1000 * simeq.gmm(m).estimate, simeq.hansen_test(m)
        assert [np.mean(tsls**2), np.mean(gmm**2)] == pytest.approx([1, squared_error], rel=0.04)
        assert np.allclose(j.statistic, m.along[:, 1, 0] ** 2, atol=0.1)
        assert np.mean(j.pvalue < 0.05) == pytest.approx(power, abs=0.011)
        assert gmm[j.pvalue > 0.05].mean() == pytest.approx(-r * delta, abs=0.02)
    assert stats.norm.cdf([0.96, 2.96]) == printed([0.8315, 0.9985], 4)


def test_five_estimates():
    covariance = np.diag([1.0, 4, 1, 4])
    forward, reverse = observed([1, 4], [5, 4], covariance), observed([5, 4], [1, 4], covariance)
    fits = [[f(forward).estimate, 1 / f(reverse).estimate] for f in (simeq.tsls, simeq.gmm, simeq.cue)]
    assert np.ravel(fits) == pytest.approx([21 / 41, 17 / 21, 9 / 29, 5 / 9, 1 / 3, 1 / 3])
    assert 2 * np.ravel(simeq.ar_test(forward, [1 / 3, -3, 0, 1]).statistic) == pytest.approx([2, 32, 5, 8])
    assert simeq.k_test(forward, -3).statistic == pytest.approx(0, abs=1e-9)
    level = stats.chi2.cdf(6, 2)
    assert simeq.ar_set(forward, level)[0].intervals[0] == printed((-0.052, 0.835), 3)
    assert np.ravel(simeq.ar_set(reverse, level)[0].intervals) == printed([-np.inf, -19.2, 1.2, np.inf], 2)
    m = simeq.ReducedForm([1, 1], beta=1, covariance=covariance).simulate(200, rng=1)
    low, high = simeq.gmm(m).estimate, 1 / simeq.gmm(replace(m, along=m.along[..., ::-1])).estimate
    assert ((low < simeq.cue(m).estimate) & (simeq.cue(m).estimate < high))[low > 0].all()


def test_single_factor():
    judge = np.repeat(np.arange(80_000), [2, 10] * 40_000)
    load, (eps, w) = np.bincount(judge)[judge], np.random.default_rng(1).standard_normal((2, len(judge)))
    for light, heavy, corrected in ((0.8, 0.2, 0.16), (0.2, 0.8, -0.16)):
        omega = np.where(load == 2, light, heavy)
        x = 0.5 * (-1) ** (judge // 2) + omega * eps + np.sqrt(1 - omega**2) * w
        average = group_means(x, judge)
        instruments = np.array([average, average - (x - average) / 5, (load * average - x) / (load - 1)])
        assert instruments @ eps / (instruments @ x) == pytest.approx([0.2, corrected, 0], abs=0.018)


def test_batches():
    examiner, batch = np.arange(2000) // 20, np.arange(2000) // 5
    columns = np.random.default_rng(1).standard_normal((2, 2000))
    by_examiner, by_batch = (
        np.array([group_means(c, group) for c in columns]) for group in (examiner, batch)
    )
    parts = {(600, 220): by_examiner, (600, 420): by_batch - by_examiner, (1600, 960): columns - by_batch}
    x, y = sum(
        np.linalg.cholesky([[xx, xy], [xy, xx]]) @ np.linalg.qr(p.T).Q.T for (xx, xy), p in parts.items()
    )
    m = simeq.from_arrays(y, x, np.eye(100)[examiner], intercept=False)
    assert [simeq.tsls(m).estimate, simeq.jive(m).estimate] == printed([0.367, 0.304], 3)
    assert simeq.first_stage(m).f == printed(5.18, 2)
    same_batch = batch[:20, None] == batch[:20]
    other_batches, other_rows = (x.reshape(100, 20) @ keep for keep in (~same_batch, 1 - np.eye(20)))
    assert other_batches.ravel() @ y / (other_batches.ravel() @ x) == pytest.approx(0.2)
    pairs = 100 * np.sum(same_batch * (1 - np.eye(20))) / 19
    assert pairs == printed(421, 0)
    assert other_rows.ravel() / 19 @ (y - 0.2 * x) / pairs == pytest.approx(0.12)
