"""Print the figures that docs/performance.md records."""

import timeit
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

import simeq
from benchmarks import explorers
from tools.labels import read_book

DESIGN = simeq.Design(n=100, rho_xe=0.5, rho_xz=0.4)


def seconds(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=5))


def study(design: simeq.Design, reps: int) -> object:
    draws = design.simulate(reps, rng=1)
    return simeq.ols(draws), simeq.tsls(draws)


def whole_samples(reps: int) -> object:
    z, vstar, eps = np.random.default_rng(1).standard_normal((3, reps, DESIGN.n))
    x = DESIGN.rho_xz * z + DESIGN.rho_xv * vstar + DESIGN.rho_xe * eps
    return np.vecdot(x, eps) / np.vecdot(x, x), np.vecdot(z, eps) / np.vecdot(z, x)


if __name__ == "__main__":
    direct = seconds(lambda: study(DESIGN, 1_000_000))
    print(f"A million replications of OLS and IV at n = 100: {direct:.2f} s")
    rows = 50 * seconds(lambda: whole_samples(20_000))
    print(f"  whole samples in NumPy take {rows / direct:.0f} times as long")
    census = seconds(lambda: study(replace(DESIGN, n=329_509), 1_000_000))
    print(f"  n = 329,509 takes {census / direct:.2f} times as long\n")
    explorers.report(read_book(Path(__file__).resolve().parent.parent))
