"""The designs in which a robust test rejects a true hypothesis too often, and the notes that say so.

The constants were set by simulation, to catch a 5% test that rejects more than about 7.5% of the time.
benchmarks/rejection_rates.py shows the rates beside the notes. Mildly skewed errors go unnoticed. For a
stack, each measure is the median or the mean of its first few samples.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np
from scipy import sparse

from simeq.core.moments import Moments
from simeq.core.notes import TOO_FEW, Kind, Note
from simeq.core.sandwich import FIRST_FEW, Clusters, Dependence, Sandwich, Serial
from simeq.numerics.stacks import equivalent_count, squared_lengths
from simeq.types import Array

MOST_SHORTFALL = 0.16  # a variance may be too small by this share, over √k
MOST_SKEWNESS, LEAST_VARIANCE_RATIO = 2, 0.6  # both must be passed, for the note on a skewed outcome
MOST_IN_ONE = {"score": 1 / 5, "bootstrap": 1 / 3}  # the share of the data that one cluster may hold


def notes_on_form(m: Moments, form: str | None, critical: float = 0.0) -> list[Note]:
    """The notes for a test or set in this form, whose A has this 5% critical value. None means trust it."""
    sandwich, notes = m.sandwich, []
    if sandwich is None:
        return []
    if form == "wald" and wald_may_overreject(m):
        notes.append(
            Note(Kind.WALD_SHORT_SERIES if sandwich.lags else Kind.WALD_FEW_SCORES, unit=sandwich.unit)
        )
    if form == "score" and has_too_many_controls(m):
        kind = (
            Kind.SCORE_USE_BOOTSTRAP if sandwich.dependence.independent_scores else Kind.SCORE_MANY_CONTROLS
        )
        notes.append(Note(kind, unit=sandwich.unit))
    if form in MOST_IN_ONE and (share := largest_share(m)) > MOST_IN_ONE[form]:
        kind = Kind.LARGE_UNIT if share <= MOST_IN_ONE["bootstrap"] else Kind.DOMINANT_UNIT
        unit, whole = "cluster" if sandwich.clusters else "row", "weight" if m.weights else "rows"
        notes.append(Note(kind, unit=unit, share=share, whole=whole))
    # The number of scores bounds the score form of A.
    is_short = sandwich.lags and (m.n + sandwich.lags) / (sandwich.lags + 1) < 1.5 * critical
    if form == "score" and (sandwich.effective_count < critical or is_short):
        notes.append(Note(Kind.LOW_POWER_SERIES if sandwich.lags else Kind.LOW_POWER))
    if misses_the_tail(m):
        notes.append(Note(Kind.SKEWED_OUTCOME))
    if form != "bootstrap" and has_too_few_lags(m):
        notes.append(Note(Kind.FEW_LAGS, growth=growth_with_lags(sandwich) - 1))
    return notes


def wald_may_overreject(m: Moments) -> bool:
    """Whether the Wald forms of AR and K are unreliable for these data.

    Their covariance is noisy if it rests on few effective scores, and too small if the controls take up more
    than the correction for degrees of freedom gives back. The two faults add up.
    """
    if m.sandwich is None or not m.k:
        return False
    noise = TOO_FEW["wald"] * m.k**1.25 / max(effective_scores(m.sandwich), 1)
    if noise > 1 or has_too_few_lags(m):
        return True
    shortfall = max(1 - (1 - _control_share_if_notable(m.sandwich, m.k)) * m.sandwich.correction(m.k), 0)
    return bool(noise + np.sqrt(m.k) * shortfall / MOST_SHORTFALL > 1)


def score_may_overreject(m: Moments) -> bool:
    """Whether the score forms of AR, K and CLR are unreliable for these data."""
    return has_too_many_controls(m) or largest_share(m) > MOST_IN_ONE["score"] or has_too_few_lags(m)


def has_too_many_controls(m: Moments) -> bool:
    """Whether projecting out the controls shrinks the scores by more than the score form can bear."""
    if m.sandwich is None or not m.k:
        return False
    # With few scores for each instrument the score form is conservative, which offsets some of that.
    shortfall = _control_share_if_notable(m.sandwich, m.k) - m.k / (2 * m.sandwich.effective_count)
    return bool(np.sqrt(m.k) * shortfall > MOST_SHORTFALL)


def has_too_few_lags(m: Moments) -> bool:
    """Whether the scores of a time series are still clearly correlated beyond the lags that were allowed."""
    if m.sandwich is None or not m.k or m.sandwich.lags is None:
        return False
    return bool(np.sqrt(m.k) * (growth_with_lags(m.sandwich) - 1) > MOST_SHORTFALL)


def misses_the_tail(m: Moments) -> bool:
    """Whether y is very skewed, and the rows that carry the instruments happen to lack its extreme values.

    Their mean is then off and their variance too small, so that every robust test rejects.
    """
    if m.sandwich is None or not m.k or abs(skewness(m.sandwich)) <= MOST_SKEWNESS:
        return False
    return variance_ratio(m.sandwich) < LEAST_VARIANCE_RATIO


def largest_share(m: Moments) -> float:
    """The share of the rows, or of the weight, that lies in the largest cluster (or row)."""
    if m.sandwich is None:
        return 0.0
    weights = None if m.rows is None or m.rows.root_weights is None else m.rows.root_weights**2
    dependence = m.sandwich.dependence
    sizes = np.bincount(dependence.codes if isinstance(dependence, Clusters) else np.arange(m.n), weights)
    return float(sizes.max() / sizes.sum())


def effective_scores(sandwich: Sandwich) -> float:
    """The number of equally influential, independent scores that the covariance rests on."""
    # Equal normal errors make the count by score a third of that by leverage.
    return min(sandwich.effective_count, 3 * score_count(sandwich)) / sandwich.dependence.overlap


def _kept(measure: Callable[[Sandwich], float]) -> Callable[[Sandwich], float]:
    @wraps(measure)
    def once(sandwich: Sandwich) -> float:
        if measure.__name__ not in sandwich.measures:
            sandwich.measures[measure.__name__] = float(measure(sandwich))
        return sandwich.measures[measure.__name__]

    return once


@_kept
def score_count(sandwich: Sandwich) -> float:
    """The effective count by the squared length of each score, which falls with heteroskedasticity too."""
    return equivalent_count(_score_sizes(sandwich, sandwich.dependence))


@_kept
def growth_with_lags(sandwich: Sandwich) -> float:
    """The factor by which the trace of a HAC covariance grows if its window is made twice as long."""
    series = sandwich.dependence
    assert isinstance(series, Serial)
    doubled = replace(series, lags=min(2 * series.lags + 1, series.n - 1))
    now, longer = (_score_sizes(sandwich, each).sum(axis=-1) for each in (series, doubled))
    return np.median(longer / np.maximum(now, 1e-300))


@_kept
def skewness(sandwich: Sandwich) -> float:
    """That of the residuals of y's reduced form."""
    u = _y_residual(sandwich)[..., 0]
    return np.median(np.mean(u * u * u, axis=-1) / np.maximum(np.mean(u * u, -1) ** 1.5, 1e-300))


@_kept
def variance_ratio(sandwich: Sandwich) -> float:
    """The robust variance of Q'y over the classical one, on average over the instruments."""
    classical = sandwich.to_basis.shape[1] * np.mean(_y_residual(sandwich) ** 2, axis=(-2, -1))
    return np.median(_score_sizes(sandwich, sandwich.dependence).sum(axis=-1) / classical)


@_kept
def control_share(sandwich: Sandwich) -> float:
    """The share of the scores' variance that goes in projecting out the controls: Σ‖Q_g'W_g‖²/k.

    That is exact for independent errors of equal variance.
    """
    (_, Q, levels, W), dependence = next(sandwich.samples(FIRST_FEW)), sandwich.dependence
    parts = [W] if levels is None else [W, dependence.crossing(levels)]
    squares = sum((sums**2).sum() for part in parts for sums in dependence.cross_sums(Q, part))
    return squares / (Q.size / dependence.n)


def _control_share_if_notable(sandwich: Sandwich, k: int) -> float:
    # The share is about c over the count at most, so large data sets need no dense basis of the controls.
    is_negligible = np.sqrt(k) * sandwich.c / sandwich.effective_count < MOST_SHORTFALL / 8
    return 0.0 if is_negligible else control_share(sandwich)


def _y_residual(sandwich: Sandwich) -> Array:
    Y, along, columns = map(_first_few, (sandwich.net, sandwich.along, sandwich.columns))
    return Y[..., :1] - columns @ (sandwich.to_basis @ along[..., :1])


def _score_sizes(sandwich: Sandwich, dependence: Dependence) -> Array:
    """The squared length of each score of y's reduced form."""
    residual, columns = _y_residual(sandwich), _first_few(sandwich.columns)
    if dependence.is_by_row and columns.ndim == 2:
        return sandwich.leverage * residual[..., 0] ** 2
    [sums] = dependence.cross_sums(residual, columns)
    return squared_lengths(sums.tocsr() if sparse.issparse(sums) else sums, sandwich.to_basis)


def _first_few(array: Any) -> Any:
    return array[:FIRST_FEW] if array.ndim == 3 else array
