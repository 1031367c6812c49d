"""Which form of the robust AR test to report, by the guide at the end of Chapter 10.

The choice never looks at a confidence set or a p-value. benchmarks/rejection_rates.py measures its coverage.
"""

from dataclasses import dataclass
from enum import Enum, auto

from simeq.core import reliability
from simeq.core.moments import Moments
from simeq.methods import wild_bootstrap

DRAWS = 999  # the default of ar_test and ar_set, which therefore repeat the report's numbers
LEAST_CLUSTERS = {"score": 10, "bootstrap": 6}  # with five, no bootstrap p-value is below 1/16
MOST_TO_RESAMPLE = 500_000  # clusters (or rows) times instruments. So many take about 20 seconds.


class Doubt(Enum):
    """Why a form may reject a true value too often."""

    FEW_CLUSTERS = auto()
    LARGE_CLUSTER = auto()
    MANY_CONTROLS = auto()
    FEW_LAGS = auto()
    SKEWED_OUTCOME = auto()


class Obstacle(Enum):
    """Why a bootstrap that would be better than the score form cannot be used."""

    SEVERAL_REGRESSORS = auto()
    TIME_SERIES = auto()
    CANNOT_REJECT = auto()
    TOO_SLOW = auto()


@dataclass(frozen=True)
class Plan:
    """The form to show, which is "score" or "bootstrap", and the reasons for it."""

    form: str = "score"
    doubts: tuple[Doubt, ...] = ()
    """What is wrong with the score form or, if the bootstrap would fail too, with both."""
    obstacle: Obstacle | None = None

    @property
    def is_reliable(self) -> bool:
        """Whether the set in this form can be recommended."""
        return self.form == "bootstrap" or not self.doubts


def plan_for(m: Moments, level: float) -> Plan:
    """The score form, unless it is in doubt and the bootstrap is not."""
    if m.sandwich is None:
        return Plan()
    if doubts := _doubts(m, "bootstrap"):
        return Plan("score", doubts)
    doubts = _doubts(m, "score")
    if m.m > 1:  # there are then several instruments, with which few clusters make the test conservative
        doubts = tuple(doubt for doubt in doubts if doubt is not Doubt.FEW_CLUSTERS)
    if not doubts:
        return Plan()
    obstacle = _obstacle(m, level)
    return Plan("score" if obstacle else "bootstrap", doubts, obstacle)


def independent_units(m: Moments) -> int:
    """The number of clusters, or of rows if there are none."""
    return (m.sandwich.clusters if m.sandwich else None) or m.n


def _doubts(m: Moments, form: str) -> tuple[Doubt, ...]:
    holds = {
        Doubt.FEW_CLUSTERS: independent_units(m) < LEAST_CLUSTERS[form],
        Doubt.LARGE_CLUSTER: reliability.largest_share(m) > reliability.MOST_IN_ONE[form],
        Doubt.MANY_CONTROLS: form == "score" and reliability.has_too_many_controls(m),
        Doubt.FEW_LAGS: reliability.has_too_few_lags(m),
        Doubt.SKEWED_OUTCOME: reliability.misses_the_tail(m),
    }
    return tuple(doubt for doubt, is_true in holds.items() if is_true)


def _obstacle(m: Moments, level: float) -> Obstacle | None:
    G = independent_units(m)
    # G clusters have 2^(G - 1) patterns of signs, and no p-value is below one over the number that are tried.
    patterns = min(2 ** (min(G, 64) - 1), DRAWS + 1)
    holds = {
        Obstacle.SEVERAL_REGRESSORS: m.m > 1,
        Obstacle.TIME_SERIES: bool(m.sandwich and not m.sandwich.dependence.independent_scores),
        Obstacle.CANNOT_REJECT: (1 - level) * patterns <= 1 + 1e-9,
        Obstacle.TOO_SLOW: m.k > wild_bootstrap.MOST_INSTRUMENTS or G * m.k > MOST_TO_RESAMPLE,
    }
    return next((obstacle for obstacle, is_true in holds.items() if is_true), None)
