"""The designs in which a robust test rejects a true hypothesis too often, and the notes that say so.

The constants were set by simulation, to catch a 5% test that rejects more than about 7.5% of the time.
benchmarks/rejection_rates.py shows the rates beside the notes. Mildly skewed errors go unnoticed.
"""

import numpy as np

from simeq.core.forms import Form
from simeq.core.moments import Moments
from simeq.core.sandwich import Sandwich

LEAST_SCORES = 30  # the Wald form needs this many effective scores, times k^1.25
MOST_SHORTFALL = 0.16  # a variance may be too small by this share, over √k
MOST_SKEWNESS, LEAST_VARIANCE_RATIO = 2, 0.6  # both must be passed, for the note on a skewed outcome
MOST_IN_ONE = {"score": 1 / 5, "bootstrap": 1 / 3}  # the share of the data that one cluster may hold


def effective_scores(sandwich: Sandwich) -> float:
    """The number of equally influential, independent scores that the covariance rests on."""
    # Equal normal errors make the count by score a third of that by leverage.
    count = min(sandwich.effective_count, 3 * sandwich.score_count)
    # HAC windows overlap, which multiplies the variance of the estimate by the sum of the squared weights.
    width = (sandwich.dependence.lags or 0) + 1
    return count / ((2 * width**2 + 1) / (3 * width))


def wald_may_overreject(m: Moments) -> bool:
    """Whether the Wald forms of AR and K are unreliable for these data.

    Their covariance is noisy if it rests on few effective scores, and too small if the controls take up more
    than the correction for degrees of freedom gives back. The two faults add up.
    """
    if m.sandwich is None or not m.k:
        return False
    noise = LEAST_SCORES * m.k**1.25 / max(effective_scores(m.sandwich), 1)
    if noise > 1 or has_too_few_lags(m):
        return True
    shortfall = max(1 - (1 - _control_share(m.sandwich, m.k)) * m.sandwich.correction(m.k), 0)
    return bool(noise + np.sqrt(m.k) * shortfall / MOST_SHORTFALL > 1)


def score_may_overreject(m: Moments) -> bool:
    """Whether the score forms of AR, K and CLR are unreliable for these data."""
    return has_too_many_controls(m) or largest_share(m) > MOST_IN_ONE["score"] or has_too_few_lags(m)


def has_too_many_controls(m: Moments) -> bool:
    """Whether projecting out the controls shrinks the scores by more than the score form can bear."""
    if m.sandwich is None or not m.k:
        return False
    # With few scores for each instrument the score form is conservative, which offsets some of that.
    shortfall = _control_share(m.sandwich, m.k) - m.k / (2 * m.sandwich.effective_count)
    return bool(np.sqrt(m.k) * shortfall > MOST_SHORTFALL)


def has_too_few_lags(m: Moments) -> bool:
    """Whether the scores of a time series are still clearly correlated beyond the lags that were allowed."""
    if m.sandwich is None or not m.k or m.sandwich.dependence.lags is None:
        return False
    return bool(np.sqrt(m.k) * (m.sandwich.growth_with_lags - 1) > MOST_SHORTFALL)


def misses_the_tail(m: Moments) -> bool:
    """Whether y is very skewed, and the rows that carry the instruments happen to lack its extreme values.

    Their mean is then off and their variance too small, so that every robust test rejects.
    """
    if m.sandwich is None or not m.k or abs(m.sandwich.skewness) <= MOST_SKEWNESS:
        return False
    return m.sandwich.variance_ratio < LEAST_VARIANCE_RATIO


def score_lacks_power(m: Moments) -> bool:
    """Whether the score form of A, which the number of scores bounds, can hardly reach its 5% point."""
    if m.sandwich is None or not m.k:
        return False
    lags, critical = m.sandwich.dependence.lags or 0, Form(m, "score").critical(0.95)
    return m.sandwich.effective_count < critical or (lags > 0 and (m.n + lags) / (lags + 1) < 1.5 * critical)


def largest_share(m: Moments) -> float:
    """The share of the rows, or of the weight, that lies in the largest cluster (or row)."""
    if m.sandwich is None:
        return 0.0
    weights = None if m.rows is None or m.rows.root_weights is None else m.rows.root_weights**2
    sizes = np.bincount(np.arange(m.n) if m.sandwich.cluster is None else m.sandwich.cluster, weights)
    return float(sizes.max() / sizes.sum())


def warnings_for(form: Form) -> list[str]:
    """The notes for a test or set in this form. There are none if it can be trusted."""
    m, said = form.m, []
    if m.sandwich is None:
        return []
    units = "clusters" if m.sandwich.clusters else "periods" if m.sandwich.dependence.lags else "rows"
    if form.name == "wald" and wald_may_overreject(m):
        cause = "too short a series" if m.sandwich.dependence.lags else f"too few or too unequal {units}"
        lags = "lags, " * bool(m.sandwich.dependence.lags)
        said.append(
            f"The Wald form may reject a true value too often here: it rests on {cause} for these {lags}"
            'instruments and controls. Use method="score".'
        )
    if form.name == "score" and has_too_many_controls(m):
        remedy = "Use fewer controls" if m.sandwich.dependence.lags else 'Use AR with method="bootstrap"'
        said.append(
            f"The score form may reject a true value too often here: there are many controls for so "
            f"few {units}. {remedy}."
        )
    if form.name == "score":
        said += dominance_warning(m, "score")
    if form.name == "score" and score_lacks_power(m):
        said.append(low_power_note(m))
    said += skewness_warning(m)
    if has_too_few_lags(m):
        growth = m.sandwich.growth_with_lags - 1
        said.append(
            f"The lags may be too few: a window twice as long raises the variance by {growth:.0%}. Unless "
            "that is chance, both forms reject a true value too often. Try more lags."
        )
    return said


def low_power_note(m: Moments) -> str:
    """Why a set in the score form may be unbounded although the instruments are strong."""
    lags = m.sandwich and m.sandwich.dependence.lags
    cause = (
        "the series is short for so many lags" if lags else "so few clusters or rows carry the instruments"
    )
    return f"The score form has little power here, however strong the first stage is, because {cause}."


def skewness_warning(m: Moments) -> list[str]:
    """A note for every form, if the robust variance seems to have missed the outcome's extreme values."""
    return [
        "The outcome is very skewed, and its robust variance is far below the classical one. With a rare "
        "outcome every robust test can reject a true value too often. Compare the classical result."
    ] * misses_the_tail(m)


def dominance_warning(m: Moments, method: str) -> list[str]:
    """A note if one cluster holds too much of the data for this method, "score" or "bootstrap"."""
    if (share := largest_share(m)) <= MOST_IN_ONE[method]:
        return []
    unit = "cluster" if m.sandwich and m.sandwich.clusters else "row"
    remedy = ' AR with method="bootstrap" does better.' * (share <= MOST_IN_ONE["bootstrap"])
    return [
        f"One {unit} holds {share:.0%} of the {'weight' if m.weights else 'rows'}, so a true value may be "
        f"rejected too often.{remedy} See whether the result holds without that {unit}."
    ]


def _control_share(sandwich: Sandwich, k: int) -> float:
    # The share is about c over the count at most, so large data sets need no dense basis of the controls.
    is_negligible = np.sqrt(k) * sandwich.c / sandwich.effective_count < MOST_SHORTFALL / 8
    return 0.0 if is_negligible else sandwich.control_share
