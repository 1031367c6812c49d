"""The wild bootstrap, against a loop that works on the rows, and its set against its test."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given as for_all
from hypothesis import settings
from hypothesis import strategies as st

import simeq
from simeq import ar_set, ar_test, from_arrays, moments
from simeq.methods.wild_bootstrap import sign_patterns
from tests.package.core.test_robust import FORMULA, messy
from tests.package.data.test_inputs import peak_bytes
from tests.package.methods.test_score_form import assert_set_inverts_test


def on_the_rows(u, Z, W, cluster, signs):
    """The share of the patterns of signs whose A is at least that of the first."""
    M = np.eye(len(u)) - W @ np.linalg.pinv(W)
    dummies, ratios = np.eye(cluster.max() + 1)[cluster], []
    for each in signs:
        scores = dummies.T @ ((M @ Z) * (M @ (each[cluster] * (M @ u)))[:, None])
        ratios.append(scores.sum(axis=0) @ np.linalg.solve(scores.T @ scores, scores.sum(axis=0)))
    return np.mean(np.array(ratios) >= ratios[0] * (1 - 1e-10))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("cluster", [None, "town"])
@pytest.mark.parametrize("effects", ["g", "town", "firm", "year"])  # small, the clusters, nested, crossed
def test_the_p_value_is_that_of_a_loop_on_the_rows(effects, cluster, weighted):
    frame = messy(1, n=120).assign(firm=np.arange(120) // 3, year=np.arange(120) % 25)
    formula = f"y ~ w + C(g) + {f'C({effects}) + ' * (effects != 'g')}[x + v ~ z1 + z2 + C(h)]"
    m = moments(formula, frame, "HC1", cluster=cluster, weights="size" if weighted else None)
    root = np.sqrt(frame[["size"]].to_numpy()) if weighted else np.ones((120, 1))
    W = root * np.column_stack([frame.w, np.eye(3)[frame.g], pd.get_dummies(frame[effects])])
    Z = root * np.column_stack([frame.z1, frame.z2, np.eye(3)[frame.h, 1:]])
    codes = frame.town.to_numpy() if cluster else np.arange(120)
    G = codes.max() + 1
    signs = [np.ones(G), *(1 - 2.0 * np.unpackbits(sign_patterns(G, 99, 5)[0], axis=1, count=G))]
    grid = [[1.0, 0], [0.5, 0.3]]
    residuals = [root[:, 0] * (frame.y - a * frame.x - b * frame.v).to_numpy() for a, b in grid]
    expected = [on_the_rows(u, Z, W, codes, signs) for u in residuals]
    assert ar_test(m, grid, "bootstrap", draws=99, rng=5).pvalue == pytest.approx(expected)
    found = ar_test(m, grid[0], "bootstrap", draws=99, rng=5)
    assert (found.statistic, found.pvalue) == pytest.approx(
        (ar_test(m, grid[0], "score").statistic, expected[0])
    )


def test_the_signs_are_fair_and_independent():
    signs = 1 - 2.0 * np.unpackbits(sign_patterns(21, 10_000, 0)[0], axis=1, count=21)
    assert np.abs(signs.mean(axis=0)).max() < 0.04
    assert np.abs(signs.T @ signs / 10_000 - np.eye(21)).max() < 0.045


@pytest.mark.parametrize("instrument", ["z1", "I(z1 * (block < 4))"])  # the second leaves many patterns tied
def test_few_clusters_have_every_pattern_tried_once(instrument):
    frame = messy(2, n=56).assign(block=np.arange(56) // 8)
    m = moments(f"y ~ C(block) + [x ~ {instrument}]", frame, cluster="block")
    z = frame[["z1"]].to_numpy() * (frame[["block"]].to_numpy() < (7 if instrument == "z1" else 4))
    signs = np.array(list(itertools.product([1, -1], repeat=7)))
    expected = on_the_rows(frame.y.to_numpy(), z, np.eye(7)[frame.block], frame.block.to_numpy(), signs)
    for rng, draws in ((0, 999), (1, 63)):
        found = ar_test(m, 0, "bootstrap", draws=draws, rng=rng)
        assert found.pvalue == expected
        assert "against all 64 sign patterns" in repr(found)
    assert "against 62 draws" in repr(ar_test(m, 0, "bootstrap", draws=62))
    assert_set_inverts_test(ar_set(m, 0.75, "bootstrap"), lambda grid: ar_test(m, grid, "bootstrap").pvalue)


def test_five_clusters_can_reject_nothing_and_say_so():
    m = moments("y ~ [x ~ z1]", messy(1), cluster=np.arange(240) % 5)
    found = ar_set(m, method="bootstrap")
    assert found.text == "the whole line"
    assert "no p-value is below 1/16" in found.notes[0] == ar_test(m, method="bootstrap").notes[0]


def test_a_bootstrap_sample_that_the_controls_fit_exactly_counts_as_zero():
    # In a pair of rows with its own effect, changing one sign leaves a constant. Of the four patterns of
    # each pair, two give it no score, and two give it its own score with either sign.
    frame = messy(3, n=8).assign(pair=np.arange(8) // 2)
    scores = np.diff(frame.y)[::2] * np.diff(frame.z1)[::2]
    patterns = np.array(list(itertools.product([1, -1, 0, 0], repeat=4))) * scores
    A = patterns.sum(axis=1) ** 2 / np.maximum((patterns**2).sum(axis=1), 1e-30)
    m = moments("y ~ C(pair) + [x ~ z1]", frame, "HC1")
    assert ar_test(m, 0, "bootstrap").pvalue == np.mean(A[0] * (1 - 1e-10) <= A)
    assert_set_inverts_test(ar_set(m, 0.8, "bootstrap"), lambda grid: ar_test(m, grid, "bootstrap").pvalue)


@for_all(
    st.integers(0, 999),
    st.sampled_from([0.0, 0.1, 0.4, 30.0]),
    st.sampled_from(["z1", "z1 + z2", "z1 + z2 + C(h)"]),
    st.sampled_from([None, 7, 12, 40]),
    st.sampled_from([0.5, 0.9, 0.95]),
)
@settings(max_examples=30)
@pytest.mark.slow
def test_the_set_holds_exactly_the_values_that_the_test_accepts(seed, strength, names, G, level):
    cluster = G and np.arange(240) * G // 240
    m = moments(f"y ~ w + [x ~ {names}]", messy(seed, strength=strength), "HC1", cluster=cluster)
    options = {"method": "bootstrap", "draws": 99, "rng": seed}
    assert_set_inverts_test(ar_set(m, level, **options), lambda grid: ar_test(m, grid, **options).pvalue)


def test_a_bare_call_is_reproducible_and_a_seed_changes_it():
    m = moments(FORMULA, messy(1), cluster="town")
    bare, *seeded = (
        ar_test(m, [0.8, 1, 1.2], "bootstrap", **rng).pvalue.tolist()
        for rng in ({}, {"rng": np.random.default_rng(0)}, {"rng": 1})
    )
    assert seeded[0] == bare != seeded[1]


@pytest.mark.parametrize("cluster", [None, np.arange(60) % 17])
@pytest.mark.parametrize("shared", ["z", "w", "both", "neither"])
def test_a_stack_gives_what_each_sample_gives_alone(shared, cluster):
    rng = np.random.default_rng(1)
    (z, w), (e, v) = rng.standard_normal((2, 300, 60, 2)), rng.standard_normal((2, 300, 60))
    z, w = (a[0] if shared in (name, "both") else a for name, a in (("z", z), ("w", w)))
    x, options = 0.4 * z.sum(axis=-1) + e + v, {"method": "bootstrap", "draws": 39}

    def part(i):
        return from_arrays(e[i], x[i], *(a[i] if a.ndim == 3 else a for a in (z, w)), "HC1", cluster=cluster)

    together = ar_test(part(slice(None)), [0, 1], **options).pvalue
    sets = ar_set(part(slice(2)), 0.9, **options)
    for i in (0, 1, 299):
        assert together[i].tolist() == ar_test(part(i), [0, 1], **options).pvalue.tolist()
    for i in (0, 1):
        assert np.ravel(sets[i].intervals) == pytest.approx(
            np.ravel(ar_set(part(i), 0.9, **options).intervals)
        )


def test_many_rows_need_no_matrix_of_draws_by_rows():
    y, x, z = np.random.default_rng(1).standard_normal((3, 50_000))
    m = from_arrays(y, x, z, cov="HC1")
    found, peak = peak_bytes(lambda: ar_test(m, method="bootstrap", draws=499))
    assert peak < 499 * 50_000  # less than one byte for each
    assert found.pvalue == pytest.approx(ar_test(m, method="score").pvalue, abs=0.08)


@pytest.mark.parametrize("method", [ar_test, ar_set])
@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {}, 'this one is classical. Give cov="HC1" or cluster'),
        ({"lags": 2}, {}, 'serial correlation.*Use method="score"'),
        ({"cov": "HC1"}, {"draws": 0}, "draws must be a whole number, at least 1"),
        ({"cov": "HC1"}, {"draws": 1e12}, "draws may be at most"),
        ({"cov": "HC1"}, {"rng": "one"}, "rng must be a whole number"),
    ],
)
def test_what_the_bootstrap_cannot_do_is_named(method, options, arguments, message):
    with pytest.raises(ValueError, match=message):
        method(simeq.moments(FORMULA, messy(1), **options), method="bootstrap", **arguments)
