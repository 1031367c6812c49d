"""Robust tests on a stack of samples, and the wild bootstrap, each beside a loop with the same answer."""

import tracemalloc
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pandas as pd

import simeq
from benchmarks.timing import show, timed
from simeq.methods.wild_bootstrap import sign_patterns
from simeq.types import Array

REPS, LOOPED = 5000, 100  # the peer is timed on a few of the samples, and its time is scaled up


def stack() -> None:
    rng = np.random.default_rng(1)
    z, (u, v) = rng.standard_normal((REPS, 200, 3)), rng.standard_normal((2, REPS, 200))
    e = u * np.sqrt((1 + z[..., 0] ** 2) / 2)
    x = 0.2 * z.sum(axis=-1) + 0.5 * e + v
    y = x + e

    def ours() -> tuple[Array, ...]:
        m = simeq.from_arrays(y, x, z, cov="HC1")
        fit = simeq.tsls(m)
        return fit.estimate, fit.se, simeq.ar_test(m, 1, method="score").pvalue

    def theirs() -> Array:
        from linearmodels.iv import IV2SLS

        models = (IV2SLS(y[i], np.ones(200), x[i], z[i]) for i in range(LOOPED))
        fits = (model.fit(cov_type="robust", debiased=True) for model in models)
        return np.array([(fit.params.iloc[-1], fit.std_errors.iloc[-1]) for fit in fits]).T

    if find_spec("linearmodels"):
        (fast, found), (slow, expected) = timed(ours, theirs, repeats=5)
        assert np.allclose(np.array(found)[:2, :LOOPED], expected, rtol=1e-8, atol=0)
        slow *= REPS / LOOPED
        times = f"{fast:.2f} s, {slow:.0f} s"
        show("5,000 samples, HC1 and AR: times faster than linearmodels", slow / fast, times, least=50)
    else:
        print("A stack of samples: not timed, since linearmodels is not installed.")
    tracemalloc.start()
    ours()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    size = y.nbytes + x.nbytes + z.nbytes
    show("  peak memory over that of the arrays", peak / size, f"{peak / 1e6:.0f} MB", most=3)


def bootstrap(n: int = 100_000, G: int = 50, draws: int = 999) -> None:
    rng = np.random.default_rng(2)
    town = rng.integers(G, size=n)
    columns = rng.standard_normal((n, 7)) + 0.5 * rng.standard_normal((G, 7))[town]
    data = pd.DataFrame(columns, columns=["y", "x", "w1", "w2", "z1", "z2", "z3"])
    # The clusters are numbered as they first appear, so that both sides give each the same sign.
    town = pd.factorize(town)[0]
    m = simeq.moments("y ~ w1 + w2 + [x ~ z1 + z2 + z3]", data, cluster=town)
    signs = 1 - 2.0 * np.unpackbits(sign_patterns(G, draws, 0)[0], axis=1, count=G)
    basis = np.linalg.qr(np.column_stack([np.ones(n), columns[:, 2:]])).Q.T.copy()
    W, Q = basis[:3], basis[3:]

    def ours() -> float:
        assert m.sandwich
        fresh = replace(m.sandwich, dependence=replace(m.sandwich.dependence))  # with nothing cached
        return simeq.ar_test(replace(m, sandwich=fresh), method="bootstrap", draws=draws).pvalue

    def ratio(u: Array) -> float:
        u = u - (W @ u) @ W
        scores = np.array([np.bincount(town, q * u) for q in Q])
        return scores.sum(axis=1) @ np.linalg.solve(scores @ scores.T, scores.sum(axis=1))

    def on_the_rows() -> float:
        u = columns[:, 0] - (W @ columns[:, 0]) @ W
        return (1 + np.sum(np.array([ratio(each[town] * u) for each in signs]) >= ratio(u))) / (1 + draws)

    [(fast, found)], [(slow, expected)] = timed(ours), timed(on_the_rows, repeats=2)
    assert found == expected
    times = f"{1000 * fast:.1f} ms, {slow:.2f} s"
    show("Bootstrap AR: times faster than a loop on the rows", slow / fast, times, least=30)


def measure() -> None:
    stack()
    bootstrap()
