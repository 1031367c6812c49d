"""From the arguments `cov`, `cluster` and `lags` to the dependence that they ask for."""

from __future__ import annotations

import numpy as np

from simeq.core.checks import one_of, whole_number
from simeq.core.sandwich import Clusters, Dependence, Independent, Serial
from simeq.types import Codes, Mask


def checked_covariance(
    cov: str | Dependence | None, has_clusters: bool, lags: int | None
) -> tuple[str, int | None]:
    """The covariance that these arguments ask for, and its lags, if they do not contradict each other."""
    if isinstance(cov, Dependence):
        if has_clusters or lags is not None:
            raise ValueError(
                f"The {cov.name} covariance says which rows are dependent. Leave out cluster and lags."
            )
        return "HC1", None
    if cov is None:
        cov = "HAC" if lags is not None else "HC1" if has_clusters else "classical"
    if one_of("cov", cov, ("classical", "HC0", "HC1", "HAC")) == "classical" and has_clusters:
        raise ValueError('A clustered covariance is not classical. Leave out cov="classical" or cluster.')
    if cov == "HAC" and has_clusters:
        raise ValueError("A covariance is clustered or HAC, not both. For a panel, cluster by its units.")
    if cov == "HAC" and lags is None:
        raise ValueError("A HAC covariance needs lags (--lags): how far apart correlated errors may be.")
    if cov != "HAC" and lags is not None:
        raise ValueError(f"lags belongs to the HAC covariance, and this one is {cov}. Leave out one of them.")
    return cov, None if lags is None else whole_number("lags", lags, least=0)


def dependence_of(
    rows: Mask, cov: object, cluster: Codes | None, lags: int | None, periods: Codes | None = None
) -> Dependence:
    """That of the rows that are kept. `cov` may be one for all rows. The other arrays are for these."""
    n = int(rows.sum())
    if isinstance(cov, Dependence):
        if cov.n != len(rows):
            raise ValueError(
                f"The {cov.name} covariance is for {cov.n:,} rows, and the data have {len(rows):,}."
            )
        if (shape := getattr(cov.summing, "shape", ()))[1:] != (cov.n,):
            raise ValueError(
                f"`summing` must be a property that gives a matrix with a column for each of the {cov.n:,} "
                f"rows. That of the {cov.name} covariance has the shape {shape}."
            )
        return cov.on_rows(rows)
    if lags is not None:
        return Serial(n, lags, np.arange(n) if periods is None else periods)
    return Independent(n) if cluster is None else Clusters(n, cluster)
