"""The wild bootstrap of the score form of AR, and its set.

A bootstrap sample changes the sign of u = y - Xβ₀ in some clusters (or rows), projects the controls out
again, and recomputes A. With W an orthonormal basis of the controls and a sign s_g for each cluster, the
new score of cluster g is

    s_g Q_g'u_g - Q_g'W_g Σ_h s_h W_h'u_h,

which needs only sums over each cluster. It is linear in u, so one pass over [y, X] serves every hypothesis.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from simeq.core import checks, reliability
from simeq.core.moments import Moments, require_errors, require_few_instruments, require_imperfect_fit
from simeq.core.notes import Kind, Note
from simeq.core.results import ConfidenceSet, SignPatterns, TestResult
from simeq.core.sandwich import Dependence, require_regular
from simeq.numerics import circle
from simeq.numerics.intervals import overlap
from simeq.numerics.stacks import (
    BLOCK,
    STACK_BLOCK,
    combined_cov,
    first_draw,
    quadratic_form,
    squeezed,
    whitening,
)
from simeq.types import Array, Seed

if TYPE_CHECKING:
    from simeq.methods.anderson_rubin import Form

TIE = 1 - 1e-8  # a bootstrap A that is this share of the sample's is equal to it, but for rounding
MOST_INSTRUMENTS = 50  # the set needs the eigenvalues of a matrix with 4k + 2 rows for each draw
MOST_SIGNS = 16 * 10**9  # they are stored as bits

Bits = NDArray[np.uint8]  # a row for each pattern, with a bit for each cluster that is 1 if its sign changes


@dataclass(frozen=True, eq=False, repr=False)
class ClusterSums:
    """What the bootstrap needs of p columns U, with G clusters. A stack adds a first axis."""

    own: Array
    """Q_g'U_g, of shape (p, k, G)."""
    controls: list[tuple[Any, Any]]
    """W_g'U_g of shape (G, pc), and W_g'Q_g of shape (c, kG), for each dense or sparse part of W."""
    Q: Array | None
    """If each row is its own cluster, Q_g is a common factor. It is then kept here, and not in the sums."""

    def moments(self, signs: Array) -> tuple[Array, Array]:
        """Q'U and its covariance in the score form, on a new axis with an entry for each row of signs."""
        *lead, p, _, G = self.own.shape
        # s_g Q_g'U_g
        scores = signs[:, None, None, :] * self.own[..., None, :, :, :]
        for WU, WQ in self.controls:
            # less Q_g'W_g Σ_h s_h W_h'U_h
            scores -= ((signs @ WU).reshape(*lead, len(signs) * p, -1) @ WQ).reshape(scores.shape)
        if self.Q is not None:
            scores = scores * self.Q[..., None, None, :, :]
        flat = scores.reshape(*lead, len(signs), -1, G)
        return (flat.reshape(-1, G) @ np.ones(G)).reshape(scores.shape[:-1]).mT, flat @ flat.mT

    @cached_property
    def sample(self) -> tuple[Array, Array]:
        """The same for the sample itself, in which no sign is changed."""
        return self.moments(np.ones((1, self.own.shape[-1])))

    def resampled(self, patterns: Bits) -> Iterator[tuple[Array, Array]]:
        """The same for a few patterns at a time."""
        size = self.own.size * (1 if self.Q is None else self.Q.shape[-2])
        step = max(1, BLOCK // 8 // max([size, *(WU.shape[-1] for WU, _ in self.controls)]))
        floor = 1e-12 * self.sample[1]  # the controls may fit a bootstrap sample exactly. Its A is then 0.
        for start in range(0, len(patterns), step):
            changes = np.unpackbits(patterns[start : start + step], axis=1, count=self.own.shape[-1])
            along, cov = self.moments(1 - 2.0 * changes)
            yield along, cov + floor


def cluster_sums(U: Array, Q: Array, levels: Any, W: Array, dependence: Dependence) -> ClusterSums:
    """Add up the rows of each cluster. The absorbed dummies `levels` and W make up the controls' basis."""
    left = np.ones_like(Q[..., :1]) if dependence.is_by_row else Q
    own = np.stack([sums.mT for sums in dependence.cross_sums(U, left)], axis=-3)
    controls: list[tuple[Any, Any]] = []
    if W.shape[-1]:
        WU, WQ = dependence.cross_sums(U, W), dependence.cross_sums(left, W)
        controls.append((np.concatenate(list(WU), axis=-1), np.concatenate(list(WQ), axis=-2).mT))
    # A change of sign leaves U orthogonal to a fixed effect that lies within one cluster.
    if levels is not None and (levels := dependence.crossing(levels)).shape[1]:
        WU, WQ = dependence.cross_sums(U, levels), dependence.cross_sums(left, levels)
        controls.append((sparse.hstack(list(WU), "csr"), sparse.vstack(list(WQ), "csr").T))
    return ClusterSums(own, controls, np.ascontiguousarray(Q.mT) if dependence.is_by_row else None)


def sign_patterns(G: int, draws: int, rng: Seed) -> tuple[Bits, bool]:
    """The patterns to try beside the sample's own, and whether they are all there are.

    Changing every sign leaves A as it is, so G clusters have 2^(G - 1) distinct patterns.
    """
    draws, random = checks.whole_number("draws", draws, least=1), checks.generator(rng)
    if min(draws, 2 ** min(G, 63)) * max(G, 1000) > MOST_SIGNS:
        raise ValueError(
            f"draws may be at most {MOST_SIGNS // max(G, 1000):,} for these data, not {draws:,}."
        )
    if (draws + 1).bit_length() >= G:
        digits = np.arange(1, 2 ** (G - 1))[:, None] >> np.arange(G)
        return np.packbits(digits & 1, axis=1), True
    return random.integers(256, size=(draws, (G + 7) // 8), dtype=np.uint8), False


def bootstrap_test(
    ratio_a: circle.Statistic, form: Form, b_tilde: Array, draws: int, rng: Seed
) -> TestResult:
    """:func:`ar_test` by the wild bootstrap."""
    m = form.m
    patterns, is_complete = sign_patterns(form.scores or m.n, draws, rng)
    require_errors(m, b_tilde)
    # One hypothesis needs only u. A grid needs all of [y, X], in combinations that keep their digits.
    combinations = b_tilde[:, None] if b_tilde.ndim == 1 else _whitening(m)
    rows = np.ones((1, 1)) if b_tilde.ndim == 1 else np.linalg.solve(combinations, b_tilde.T).T

    def ratios(along: Array, cov: Array) -> Array:
        return np.stack([ratio_a(along, cov, row) for row in rows], axis=-1)

    statistics, counts = [], []
    for sums in _checked_sums(m, combinations, rows, max(1, STACK_BLOCK // (m.n * m.k))):
        A = ratios(*sums.sample)
        counts.append(sum((ratios(*each) >= TIE * A).sum(axis=-2) for each in sums.resampled(patterns)))
        statistics.append(A[..., 0, :])
    shape = *m.along.shape[:-2], *b_tilde.shape[:-1]
    A, count = (np.concatenate(each).reshape(shape) for each in (statistics, counts))
    # The sample counts as one more draw, so the p-value is never zero.
    null = SignPatterns(len(patterns), is_complete, squeezed((1 + count) / (1 + len(patterns)), 0))
    notes = _notes(m, len(patterns), is_complete, 0.05)
    return TestResult.of(form.statistic(A), null, "AR", m, *notes, form="bootstrap")


def bootstrap_set(
    ratio_a: circle.Statistic, form: Form, level: float, draws: int, rng: Seed
) -> ConfidenceSet:
    """:func:`ar_set` by the wild bootstrap.

    For each pattern, the b at which its A is at least the sample's lie between the roots of a polynomial. The
    set is where enough of those stretches overlap.
    """
    m, alpha = form.m, 1 - checks.confidence_level(level)
    require_few_instruments(m, MOST_INSTRUMENTS, "A bootstrap set")
    patterns, is_complete = sign_patterns(form.scores or m.n, draws, rng)
    # (1 + count)/(1 + draws) ≥ α
    needed, whiten, arcs = int(np.ceil(alpha * (1 + len(patterns)) - 1e-9)) - 1, _whitening(m), []

    def shortfall(along: Array, cov: Array) -> Array:
        A, A_star = ratio_a(along, cov, circle.AT_Y)  # the first axis holds the sample and the bootstrap
        return TIE * A - A_star

    search = partial(circle.arcs_between_roots, _equal_ratios, shortfall)
    for sums in _checked_sums(m, whiten, np.array([[1, np.pi]]), 1):
        resampled = (np.concatenate(each, axis=-3) for each in zip(*sums.resampled(patterns), strict=True))
        pairs = [np.stack(np.broadcast_arrays(*pair)) for pair in zip(sums.sample, resampled, strict=True)]
        found = circle.in_blocks(search, *(pair.reshape(2, -1, *pair.shape[-2:]) for pair in pairs))[1]
        arcs.append(overlap(found, needed) if needed > 0 else np.array([[0, np.pi]]))
    sample = np.repeat(np.arange(len(arcs)), [len(each) for each in arcs])
    pieces = circle.pieces_of((sample, np.concatenate(arcs)), whiten, m.along.shape[:-2])
    notes = _notes(m, len(patterns), is_complete, alpha)
    return ConfidenceSet.of(pieces, "AR", level, m, *notes, form="bootstrap")


def _equal_ratios(along: Array, cov: Array, t: float) -> Array:
    """A matrix that is quadratic in t, and whose determinant is a multiple of the shortfall at b̃ = (1, t)."""
    b_tilde = np.array([1, t])
    (e, e_star), (S, S_star) = t * (along @ b_tilde)[..., None], combined_cov(cov, b_tilde, b_tilde)
    none = np.zeros_like(S)
    return np.block([[-S / TIE, none, e], [none, S_star, e_star], [e.mT, e_star.mT, none[..., :1, :1]]])


def _whitening(m: Moments) -> Array:
    require_imperfect_fit(m, "The bootstrap of more than one hypothesis")
    return whitening(first_draw(m.total))


def _checked_sums(m: Moments, combinations: Array, rows: Array, step: int) -> Iterator[ClusterSums]:
    """The sums of [y, X] @ combinations for `step` samples at a time, if A exists at each of the rows."""
    sandwich = m.sandwich
    assert sandwich
    for Y, Q, levels, W in sandwich.samples(step):
        U = Y @ combinations
        sums = cluster_sums(U, Q, levels, W, sandwich.dependence)
        cov, variance = sums.sample[1][..., 0, :, :], U.mT @ U / U.shape[-2]
        for row in rows:
            require_regular(combined_cov(cov, row, row), quadratic_form(variance, row), sandwich.name)
        yield sums


def _notes(m: Moments, count: int, is_complete: bool, alpha: float) -> list[Note]:
    if alpha * (count + 1) > 1 + 1e-9:
        return reliability.notes_on_form(m, "bootstrap")
    what = "clusters or rows" if is_complete else "draws"
    return [Note(Kind.FEW_PATTERNS, what=what, count=count + 1, percent=100 * alpha)]
