"""What a result may say about its data or its own reliability. Every such note is worded here."""

from __future__ import annotations

from enum import Enum
from typing import Any

# The counts below which a result carries a note. All but the first were set by simulation, at about the point
# where a 5% test rejects 7.5% of the time.
TOO_FEW = {
    "clusters": 30,  # a rule of thumb
    "wald": 30,  # effective scores, times k^1.25
    "gmm": 25,  # effective scores for each instrument
    "kls": 30,  # effective scores
    "jackknife": 20,  # effective rows
}


class Kind(Enum):
    """The kinds of note. The value of each is its wording."""

    # What was done to the rows
    WEIGHTED = "Weighted by {weights}."
    CLUSTERS = "Clusters: {count:,}."
    FEW_CLUSTERS = "Clusters: {count:,}, too few for standard errors to be trusted."
    LAGS = "Lags in the HAC covariance, with Bartlett's weights: {lags}."
    DROPPED = "Rows dropped for missing values: {count:,}."
    DROPPED_WEIGHTED = "Rows dropped for missing values or zero weight: {count:,}."
    LONE_ROWS = "Rows dropped for a leverage of one: {count:,}."
    LONE_INSTRUMENTS = "Instruments that only those rows carry: {names}."
    REDUNDANT = "Redundant instruments left out: {names}."
    FORMULA = "{text}"

    # The forms of a robust test
    WALD_FEW_SCORES = (
        "The Wald form may reject a true value too often here: it rests on too few or too unequal {unit}s "
        'for these instruments and controls. Use method="score".'
    )
    WALD_SHORT_SERIES = (
        "The Wald form may reject a true value too often here: it rests on too short a series for these "
        'lags, instruments and controls. Use method="score".'
    )
    SCORE_USE_BOOTSTRAP = (
        "The score form may reject a true value too often here: there are many controls for so few {unit}s. "
        'Use AR with method="bootstrap".'
    )
    SCORE_MANY_CONTROLS = (
        "The score form may reject a true value too often here: there are many controls for so few {unit}s. "
        "Use fewer controls."
    )
    LOW_POWER = (
        "The score form has little power here, however strong the first stage is, because so few clusters or "
        "rows carry the instruments."
    )
    LOW_POWER_SERIES = (
        "The score form has little power here, however strong the first stage is, because the series is "
        "short for so many lags."
    )
    LARGE_UNIT = (
        "One {unit} holds {share:.0%} of the {whole}, so a true value may be rejected too often. AR with "
        'method="bootstrap" does better. See whether the result holds without that {unit}.'
    )
    DOMINANT_UNIT = (
        "One {unit} holds {share:.0%} of the {whole}, so a true value may be rejected too often. See whether "
        "the result holds without that {unit}."
    )
    SKEWED_OUTCOME = (
        "The outcome is very skewed, and its robust variance is far below the classical one. With a rare "
        "outcome every robust test can reject a true value too often. Compare the classical result."
    )
    FEW_LAGS = (
        "The lags may be too few: a window twice as long raises the variance by {growth:.0%}. Unless that is "
        "chance, both forms reject a true value too often. Try more lags."
    )
    FEW_PATTERNS = (
        "With so few {what} no p-value is below 1/{count}, so nothing is rejected at {percent:.4g}%."
    )

    # Other tests and sets
    ONE_LEVEL_ONLY = "The p-value is for comparing with {alpha:g} only."
    SEARCH_STOPPED = (
        "The search stopped early{where}, so the set is valid but may be larger than the projection."
    )
    SEARCH_STOPPED_WITH_PART = (
        "The search stopped early, so the set is valid but may be larger than the projection. That includes "
        "at least {part}."
    )

    # KLS
    ASSUMED = "Assumed: {correlation}(error, {x}) {value}{kurtoses}."
    KLS_FEW_SCORES = (
        "The {cov} variance of KLS is unreliable, and its intervals tend to be too short: the data amount to "
        "only {count} independent and equally influential observations."
    )
    KLS_MANY_CONTROLS = (
        "rho refers to what the {controls:,} controls leave of the error. With independent rows it is about "
        "{kept:.3g} times the correlation of raw {name} with the whole error."
    )

    # Unbiased IV
    WRONG_SIGN = "The first stage contradicts the assumed sign for {names}, so the estimate may be wild."
    WILD_SPLITS = "The splits then have an infinite variance, so the simulation error is no guide."

    # GMM and CUE
    SAME_AS = 'With the classical covariance this is {method}. For another, give cov="HC1", cluster or lags.'
    GMM_FEW_SCORES = "The standard errors may be too small: {each:.1f} effective scores for each instrument."
    GMM_FEW_LAGS = "The standard errors may be too small: the variance grows with a longer window."
    GMM_MANY_CONTROLS = "The standard errors may be too small: the many controls shrink the scores."
    USE_SCORE_AR = 'Use AR with method="score".'
    USE_MORE_LAGS = "Try more lags."
    USE_FEWER_CONTROLS = "Use fewer controls."
    CUE_AT_INFINITY = (
        "CUE does not exist{where}: its criterion is least at infinity. There the estimate is set to {far:g} "
        "times sd(y)/sd(x), with a far larger standard error."
    )

    # The jackknife
    JACKKNIFE_WEAK = (
        "The leave-one-out first stage may be weak, and the standard error mislead. Use jackknife AR."
    )
    OMITTED_VARIANCE = "The standard error is too small: it omits about {share:.0%} of the variance."
    JIVE_MANY_CONTROLS = "The {controls:,} controls may bias JIVE away from OLS. Use UJIVE."
    CROSSED_CONTROLS = "The controls cut across the instruments, so heteroskedasticity may bias UJIVE."
    CROSSED_WITH_ESTIMATE = CROSSED_CONTROLS + " With no own-row term at all the estimate is {estimate}."
    CROSS_FIT_FEW_ROWS = (
        "With under ten rows for each instrument, the cross-fit variance may reject too often."
    )
    JACKKNIFE_FEW_ROWS = (
        "A few rows carry much of the variance, so a true value may be rejected somewhat too often."
    )
    EXPANDED_VARIANCE = (
        "There are too many pairs of rows to visit, so the variance is its large-sample expansion."
    )
    NEGATIVE_VARIANCE = "Where the variance is not positive, only the sign of the numerator decides."
    PRETEST_CUT_OFF = "The instruments pass if it exceeds {cut_off}."
    PRETEST_FROM_SQUARES = "Where the cross-fit variance is not positive, that from squares is used."


class Note(str):
    """A sentence that also knows its `kind` and its `values`, so that no program need read the words."""

    kind: Kind
    values: dict[str, Any]

    def __new__(cls, kind: Kind, **values: Any) -> Note:
        note = super().__new__(cls, kind.value.format(**values))
        note.kind, note.values = kind, values
        return note

    def __getnewargs_ex__(self) -> tuple[tuple[Kind], dict[str, Any]]:  # for pickle and copy
        return (self.kind,), self.values


def listed(names: tuple[str, ...], most: int = 6) -> str:
    """The first few names, with a count of the rest."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
