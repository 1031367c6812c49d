"""What the book needs of the census extract: a few kilobytes of sums, which come with the package."""

from __future__ import annotations

import json
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import numpy as np

from simeq.core.checks import one_of
from simeq.core.moments import Moments, numbered
from simeq.types import Array

if TYPE_CHECKING:
    import pandas as pd

CENSUS_FORMULAS = {
    "I": "lnw ~ C(yob) + [s ~ C(qob):C(yob)]",
    "II": "lnw ~ C(yob) + age + I(age**2) + [s ~ C(qob):C(yob)]",
    "III": "lnw ~ C(yob) + C(sob) + age + I(age**2) + [s ~ C(qob):C(yob) + C(qob):C(sob)]",
}
JACKKNIFE_FORMULAS = {
    3: "lnw ~ [s ~ C(qob)]",
    30: CENSUS_FORMULAS["I"],
    180: "lnw ~ C(yob) + C(sob) + [s ~ C(qob):C(yob) + C(qob):C(sob)]",
}
CELL_COLUMNS = ["yob", "qob", "count", "lnw", "s", "var_lnw", "cov", "var_s"]


def census_moments(specification: str) -> Moments:
    """The classical Moments of one of three specifications on the census, with no download.

    The instruments have been replaced by an orthonormal basis for them, which changes no estimate, test or
    set, but leaves them no signs for :func:`unbiased`.

    Parameters
    ----------
    specification
        "I", "II" or "III". The formulas are in ``CENSUS_FORMULAS``.

    Returns
    -------
    Moments
        The cross-products of all 329,509 men.

    Raises
    ------
    ValueError
        For any other specification.

    Notes
    -----
    Kleibergen (2000), Table 1.
    In the book: :ref:`Chapter 11, Three overidentified specifications <sec-census-specifications>`.

    Examples
    --------
    >>> import simeq
    >>> print(f"{simeq.tsls(census_moments('I')).estimate:.4f}")
    0.0891
    """
    return _moments(_summary()["specifications"][one_of("specification", specification, CENSUS_FORMULAS)])


def census_jackknife(instruments: int) -> tuple[Moments, dict[str, Array]]:
    """The sums over the census from which the jackknife results follow, with no download.

    Parameters
    ----------
    instruments
        3 for quarter of birth alone, 30 for its interactions with year, or 180 for those with state too. The
        controls are an intercept, the years' dummies, and those of years and states.

    Returns
    -------
    Moments
        The classical cross-products, as from :func:`census_moments`.
    dict
        For "2SLS", "JIVE" and "UJIVE", with h the constructed instrument and y and x net of the controls, the
        sums of hy, hx, h²y², h²xy and h²x². For "numerator", "squares" and "cross-fit", the numerator of
        jackknife AR and its two variances, as coefficients of the powers of β₀ from the highest down.

    Raises
    ------
    ValueError
        For any other number of instruments.

    Notes
    -----
    In the book: :ref:`Chapter 15, The census <sec-jack-census>`.

    Examples
    --------
    >>> hy, hx, *_ = census_jackknife(180)[1]["UJIVE"]
    >>> print(f"{hy / hx:.4f}")
    0.1096
    """
    if instruments not in list(JACKKNIFE_FORMULAS):
        raise ValueError(f"instruments must be 3, 30 or 180, not {instruments!r}.")
    stored = _summary()["jackknife"][str(int(instruments))]
    return _moments(stored), {name: np.array(sums) for name, sums in stored["sums"].items()}


def _moments(stored: dict[str, Any]) -> Moments:
    k = stored["k"]
    along = np.zeros((k, 2))
    along[:2] = np.linalg.cholesky(stored["explained"], upper=True)
    names = "lnw", ("s",), numbered("q", k)
    return Moments(along, np.array(stored["residual"]), np.eye(k), stored["n"], stored["c"], *names)


def census_cells() -> pd.DataFrame:
    """The census, summarised by year and quarter of birth.

    Returns
    -------
    pandas.DataFrame
        For each of the 40 groups, the count and the means and covariances of ``lnw`` and ``s``. The
        covariances have the count as their divisor.

    Notes
    -----
    In the book: Chapter 11, :prf:ref:`prop-grouped`.

    Examples
    --------
    >>> int(census_cells()["count"].sum())
    329509
    """
    import pandas as pd

    return pd.DataFrame(_summary()["cells"], columns=CELL_COLUMNS)


def census_stand_ins() -> pd.DataFrame:
    """Artificial men, with exactly the counts, means and covariances of :func:`census_cells`.

    If the controls and instruments depend only on ``yob``, ``qob`` and ``age``, they give the estimates and
    the classical and HC covariances of the real men. They are good for nothing else.

    Returns
    -------
    pandas.DataFrame
        329,509 rows, with columns ``yob``, ``qob``, ``lnw``, ``s`` and ``age``.

    Notes
    -----
    In the book: :doc:`Chapter 11 <returns-to-schooling>`.

    Examples
    --------
    >>> import simeq
    >>> print(f"{simeq.tsls(simeq.moments(CENSUS_FORMULAS['I'], census_stand_ins())).estimate:.4f}")
    0.0891
    """
    cells, parts = census_cells(), []
    for _, _, count, lnw, s, var_lnw, cov, var_s in cells.itertuples(index=False):
        angle = 2 * np.pi * np.arange(count) / count
        circle = np.sqrt(2) * np.column_stack([np.cos(angle), np.sin(angle)])  # mean 0 and covariance I
        parts.append(circle @ np.linalg.cholesky([[var_lnw, cov], [cov, var_s]]).T + np.array([lnw, s]))
    men = cells.loc[cells.index.repeat(cells["count"]), ["yob", "qob"]].reset_index(drop=True)
    men[["lnw", "s"]] = np.vstack(parts)
    return men.assign(age=1980 - men.yob - (men.qob - 1) / 4)


def _summary() -> dict[str, Any]:
    return json.loads(files(__package__).joinpath("summary.json").read_text(encoding="utf-8"))
