"""Make the report: run the methods, and turn their results into rows and sentences."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from simeq.core import checks
from simeq.core.moments import Moments
from simeq.core.results import ConfidenceSet, Estimate
from simeq.core.sandwich import Dependence
from simeq.data.dataframes import moments
from simeq.reporting.findings import Findings, run_methods
from simeq.reporting.layout import Line, Report
from simeq.reporting.reading import notes, sentences, warnings
from simeq.types import Seed

if TYPE_CHECKING:
    import pandas as pd


def report(
    formula: str,
    data: pd.DataFrame,
    cov: str | Dependence | None = None,
    *,
    cluster: str | ArrayLike | None = None,
    weights: str | ArrayLike | None = None,
    lags: int | None = None,
    time: str | ArrayLike | None = None,
    level: float = 0.95,
    rho: float | tuple[float, float] | None = None,
    sign: ArrayLike | Mapping[str, int] | None = None,
    rng: Seed = 0,
) -> Report:
    """Estimates, instrument strength and robust confidence sets, with a few sentences on what they imply.

    A method that these data do not allow is left out, and the report says why.

    Parameters
    ----------
    formula, data, cov, cluster, weights, lags, time
        The equation, its rows and its covariance, as in :func:`moments`.
    level
        The confidence level of every set.
    rho
        An assumed endogeneity, or a range of them, which adds :func:`kls`.
    sign
        The known signs of the first stage, which add :func:`unbiased`.
    rng
        The seed of the unbiased estimator's splits, when there are several instruments.

    Returns
    -------
    Report
        Two tables, the sentences and the notes. Its ``recommended`` holds the set to report.

    Raises
    ------
    ValueError
        If :func:`moments` refuses the equation, or `level`, `rho` or `sign` cannot be used.

    Notes
    -----
    With a robust covariance the report recommends the AR set in the score form or, for several regressors,
    its projections. It turns to the wild bootstrap, with the default draws and seed of :func:`ar_set`, if
    there are fewer than ten clusters, many controls, or a cluster with over a fifth of the data. It
    recommends nothing if the bootstrap is then not available, or if there are five clusters or fewer, a
    cluster with over a third of the data, or too few lags. Projections have no bootstrap, and six clusters
    are enough for them. No such rule can detect skewed errors.

    From ten instruments on, and with no clusters or lags, it adds UJIVE and, for one regressor, jackknife AR
    and its pretest. From twenty it recommends that set, unless the covariance is classical and there are at
    least ten rows for each instrument. If an instrument rests on a row of leverage one, the robust sets and
    the first stage leave both out.

    The rows "AR" and "AR, no effect" are in the form that was chosen, and "K" and "CLR" in the score form.
    The first release gave the Wald forms, which can cover far too seldom. That AR set is now the row
    "AR (Wald form)".

    In the book: :ref:`Chapter 10, What to report <sec-guide>`, and :doc:`Chapter 12 <your-own-data>`.

    Examples
    --------
    >>> import simeq
    >>> data = simeq.Design(n=500, rho_xe=0.5, rho_xz=0.4).sample(rng=1)
    >>> report("y ~ [x ~ z]", data, cov="HC1").to_frame().method.tolist()[:5]
    ['OLS', '2SLS', 'Fuller', 'AR', 'tF']
    >>> [found.form for found in report("y ~ [x ~ z]", data, cov="HC1").recommended]
    ['score']
    """
    level = checks.confidence_level(level)
    m = moments(formula, data, cov, cluster=cluster, weights=weights, lags=lags, time=time)
    found = run_methods(m, level, rho, sign, rng)
    tables = _estimates(found, level), _diagnostics(found)
    return Report(
        formula, m, level, *tables, sentences(found), notes(found), found.recommended, warnings(found)
    )


def _estimates(found: Findings, level: float) -> tuple[Line, ...]:
    m, fits = found.moments, [found.ols, found.tsls, found.liml, found.fuller, found.ujive]
    lines = [line for fit in fits if fit for line in _fitted(m, fit, level)]
    sets = [*found.sets, found.tf_set, found.k_set, found.clr_set, found.jackknife_set, *found.other_forms]
    lines += [
        Line(one.name, one.method, one.cov, found=one, form=one.form, is_spare=one in found.other_forms)
        for one in sets
        if one
    ]
    if fit := found.unbiased:
        lines.append(Line(m.endogenous[0], fit.method, fit.cov, fit.estimate, fit.se))
    if found.kls_set:
        b, se = (found.kls.estimate, found.kls.se) if found.kls else (None, None)
        lines.append(Line(m.endogenous[0], "KLS", found.kls_set.cov, b, se, found.kls_set))
    return tuple(sorted(lines, key=lambda line: m.endogenous.index(line.regressor)))


def _diagnostics(found: Findings) -> tuple[Line, ...]:
    lines = _strength(found)
    if found.pretest:
        lines.append(
            Line(found.moments.endogenous[0], "jackknife pretest", found.pretest.cov, found.pretest.statistic)
        )
    tests = {
        "AR, no effect": found.no_effect,
        "jackknife AR, no effect": found.jackknife_test,
        "Sargan": found.sargan,
        "Hansen J": found.hansen,
        "Hausman": found.hausman,
    }
    lines += [
        Line("", label, t.cov, t.statistic, pvalue=t.pvalue, form=t.form) for label, t in tests.items() if t
    ]
    return tuple(lines)


def _fitted(m: Moments, fit: Estimate, level: float) -> list[Line]:
    """One line for each regressor, with its Wald interval."""
    lines, critical = [], stats.norm.isf((1 - level) / 2)
    for name, b, se in zip(m.endogenous, np.ravel(fit.estimate), np.ravel(fit.se), strict=True):
        found = ConfidenceSet.of([(b - critical * se, b + critical * se)], f"{fit.method} Wald", level, m)
        lines.append(Line(name, fit.method, fit.cov, float(b), float(se), replace(found, name=name)))
    return lines


def _strength(found: Findings) -> list[Line]:
    m, stage = found.moments, found.first_stage
    if stage is None:
        return []
    slopes = m.coefficients[0] if m.k == 1 else (None, None)
    each = [
        ("reduced-form slope", "", slopes[0]),
        ("first-stage slope", "", slopes[1]),
        ("F", "classical", stage.f),
        ("robust F", m.cov, None if m.is_classical else stage.robust_f),
        ("conditional F", m.cov, found.conditional_f),
        ("partial R²", "", stage.partial_r2),
        ("effective F", m.cov, stage.effective_f),
        ("its critical value", m.cov, stage.critical_value),
        # With one instrument the two critical values are equal.
        ("its exact critical value", m.cov, stage.exact_critical_value if m.k > 1 else None),
    ]
    joint = [
        Line("", "Cragg-Donald F", "classical", stage.cragg_donald if m.m > 1 else None),
        Line("", "Kleibergen-Paap F", m.cov, found.kleibergen_paap),
    ]
    return [
        Line(name, label, cov, float(np.ravel(values)[j]))
        for j, name in enumerate(m.endogenous)
        for label, cov, values in each
        if values is not None
    ] + [line for line in joint if line.value is not None]
