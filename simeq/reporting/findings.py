"""Decide which methods suit an equation, and run them."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from simeq.core.lone_rows import drop_leverage_one
from simeq.core.moments import Moments, require_identified, require_imperfect_fit
from simeq.core.results import ConfidenceSet, Estimate, TestResult
from simeq.methods.anderson_rubin import MOST_INSTRUMENTS, ar_set, ar_test
from simeq.methods.clr import clr_set
from simeq.methods.first_stage import FirstStage, first_stage
from simeq.methods.gmm import hansen_test, sargan_test
from simeq.methods.hausman import hausman_test
from simeq.methods.jackknife import ujive
from simeq.methods.jackknife_ar import jackknife_ar_set, jackknife_ar_test, jackknife_pretest
from simeq.methods.k_class import fuller, liml, ols, tsls
from simeq.methods.kleibergen import k_set
from simeq.methods.kls import kls, kls_set
from simeq.methods.projection import projection_set
from simeq.methods.subvector import subvector_ar_set
from simeq.methods.tf import tf_set
from simeq.methods.unbiased_iv import SignWarning, unbiased
from simeq.reporting.plan import DRAWS, Plan, plan_for
from simeq.types import Seed, Values

MOST_PROJECTED = 6  # regressors. From five on, the search for each one's set can take ten seconds.
# With 20 instruments, the 5% score form of AR rejects about 2% of the time if each has three rows, and 10% if
# each has twenty rows and the error is binary. Jackknife AR then stays between 2.5% and 7.5%.
JACKKNIFE_SHOWN, JACKKNIFE_PREFERRED = 10, 20


@dataclass(eq=False)
class Findings:
    """The result of each method. It is None if the method does not suit the equation, or refused the data."""

    moments: Moments
    """Those behind the sets and the first stage, which may lack some rows of leverage one."""
    ols: Estimate
    tsls: Estimate | None = None
    liml: Estimate | None = None
    fuller: Estimate | None = None
    ujive: Estimate | None = None
    unbiased: Estimate | None = None
    kls: Estimate | None = None
    plan: Plan = field(default_factory=Plan)
    sets: list[ConfidenceSet] = field(default_factory=list)
    """The AR, subvector AR or projection set of each regressor, with the covariance that was asked for."""
    other_forms: list[ConfidenceSet] = field(default_factory=list)
    """The same in other forms, for comparison, or with the classical covariance if `sets` is empty."""
    tf_set: ConfidenceSet | None = None
    k_set: ConfidenceSet | None = None
    clr_set: ConfidenceSet | None = None
    jackknife_set: ConfidenceSet | None = None
    jackknife_test: TestResult | None = None
    pretest: TestResult | None = None
    kls_set: ConfidenceSet | None = None
    first_stage: FirstStage | None = None
    conditional_f: Values = None
    kleibergen_paap: float | None = None
    no_effect: TestResult | None = None
    sargan: TestResult | None = None
    hansen: TestResult | None = None
    hausman: TestResult | None = None
    perfect_fit: bool = False
    unidentified: ValueError | None = None
    refusals: dict[str, ValueError] = field(default_factory=dict)

    @property
    def has_many_instruments(self) -> bool:
        """Whether there are too many for the classical CLR set."""
        return self.moments.k > max(1, (self.moments.n - self.moments.c) / 10)

    @property
    def prefers_jackknife(self) -> bool:
        """Whether jackknife AR is safer than the other sets. It does not displace a valid CLR set."""
        m = self.moments
        is_needed = m.k >= JACKKNIFE_PREFERRED and (self.has_many_instruments or not m.is_classical)
        return is_needed and self.jackknife_set is not None

    @property
    def recommended(self) -> tuple[ConfidenceSet, ...]:
        """The set to report for each regressor, or none if none can be trusted."""
        if self.jackknife_set and self.prefers_jackknife:
            return (self.jackknife_set,)
        if not self.moments.is_classical:
            as_planned = all(one.form == self.plan.form for one in self.sets)
            return tuple(self.sets) if self.plan.is_reliable and as_planned else ()
        # The CLR set is never empty, so it would hide that the data reject every coefficient.
        if self.clr_set and not self.has_many_instruments and not any(one.empty for one in self.sets):
            return (self.clr_set,)
        return tuple(self.sets)

    @contextmanager
    def if_possible(self, method: str) -> Iterator[None]:
        """Keep a method's refusal, so that the other methods can still run."""
        try:
            yield
        except ValueError as error:
            self.refusals[method] = error


def run_methods(
    m: Moments,
    level: float,
    rho: float | tuple[float, float] | None,
    sign: ArrayLike | Mapping[str, int] | None,
    rng: Seed,
) -> Findings:
    """OLS, the IV methods if the equation is identified, and whatever `rho` and `sign` add."""
    found = Findings(m, ols(m), perfect_fit=_fits_perfectly(m))
    try:
        require_identified(m, "IV")
    except ValueError as error:
        found.unidentified = error
    else:
        _add_estimates(found, m)
        found.moments = tested = _for_robust_tests(m)
        if tested.k >= JACKKNIFE_SHOWN:
            _add_jackknife(found, tested, level)
        found.plan = plan_for(tested, level)
        if found.prefers_jackknife:  # which leaves no need for the slow bootstrap
            found.plan = replace(found.plan, form="score")
        (_add_classical_sets if m.is_classical else _add_robust_sets)(found, tested, level)
        if tested.k == 1:
            with found.if_possible("tF set"):
                found.tf_set = tf_set(tested, level)
        _add_diagnostics(found, tested)
        _add_specification_tests(found, m)
    # These two were asked for by name, so a failure is an error.
    if sign is not None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SignWarning)  # its words are among the notes
            found.unbiased = unbiased(m, sign, rng=rng)
    if rho is not None:
        found.kls_set = kls_set(m, rho, level)
        if np.ndim(rho) == 0:  # a range gives no single estimate
            found.kls = kls(m, float(np.mean(rho)))
    return found


def _fits_perfectly(m: Moments) -> bool:
    try:
        require_imperfect_fit(m, "IV")
    except ValueError:
        return True
    return False


def _add_estimates(found: Findings, m: Moments) -> None:
    with found.if_possible("2SLS estimate"):
        found.tsls = tsls(m)
    if m.k > m.m:  # in a just-identified equation LIML is 2SLS
        with found.if_possible("LIML estimate"):
            found.liml = liml(m)
    with found.if_possible("Fuller estimate"):
        found.fuller = fuller(m)


def _for_robust_tests(m: Moments) -> Moments:
    """A robust covariance is singular if an instrument rests on a row of leverage one, so both must go."""
    trimmed = m if m.is_classical else drop_leverage_one(m)
    return trimmed if m.m <= trimmed.k < m.k else m


def _add_jackknife(found: Findings, m: Moments, level: float) -> None:
    m = drop_leverage_one(m)  # once, so that the test and the set share their sums
    with found.if_possible("UJIVE estimate"):
        found.ujive = ujive(m)
    if found.ujive and m.m == 1:
        with found.if_possible("jackknife AR set"):
            found.jackknife_set = jackknife_ar_set(m, level)
            found.jackknife_test, found.pretest = jackknife_ar_test(m), jackknife_pretest(m)


def _classical_sets(m: Moments, level: float) -> list[ConfidenceSet]:
    return [ar_set(m, level)] if m.m == 1 else [subvector_ar_set(m, name, level) for name in m.endogenous]


def _add_classical_sets(found: Findings, m: Moments, level: float) -> None:
    with found.if_possible("AR set" if m.m == 1 else "subvector AR set"):
        found.sets = _classical_sets(m, level)
    if m.m == 1 < m.k:
        _add_k_and_clr(found, m, level)


def _add_robust_sets(found: Findings, m: Moments, level: float) -> None:
    # The set is the first form that these data allow.
    forms = ["bootstrap", "score", "wald"] if found.plan.form == "bootstrap" else ["score", "wald"]
    names = {"bootstrap": "bootstrap AR set", "score": "AR set", "wald": "Wald form of the AR set"}
    if m.k > MOST_INSTRUMENTS or m.m > MOST_PROJECTED:
        limit = f"{MOST_PROJECTED} regressors" if m.m > MOST_PROJECTED else f"{MOST_INSTRUMENTS} instruments"
        found.refusals["robust set"] = ValueError(f"With over {limit} it could take minutes.")
    elif m.m > 1:
        with found.if_possible("projection set"):
            found.sets = [projection_set(m, name, level, "score") for name in m.endogenous]
    else:
        for form in forms:
            with found.if_possible(names[form]):
                (found.other_forms if found.sets else found.sets).append(ar_set(m, level, form, draws=DRAWS))
        if m.k > 1:
            _add_k_and_clr(found, m, level)
    if not found.sets:
        with found.if_possible("classical AR set"):
            found.other_forms = _classical_sets(m.classical(), level)


def _add_k_and_clr(found: Findings, m: Moments, level: float) -> None:
    with found.if_possible("K set"):
        found.k_set = k_set(m, level, "score")
    with found.if_possible("CLR set"):
        # clr_set would refuse too, but it names a remedy that only a program can use.
        if m.sandwich and (G := m.sandwich.dependence.independent_scores) and 2 * m.k >= G:
            raise ValueError(f"It needs over twice as many {m.sandwich.unit}s as instruments.")
        found.clr_set = clr_set(m, level)


def _add_diagnostics(found: Findings, m: Moments) -> None:
    with found.if_possible("first stage"):
        found.first_stage = first_stage(m)
    if found.first_stage and m.m > 1:
        with found.if_possible("conditional F"):
            found.conditional_f = found.first_stage.conditional_f
        if not m.is_classical:  # or it would repeat the Cragg-Donald F
            with found.if_possible("Kleibergen-Paap F"):
                found.kleibergen_paap = found.first_stage.kleibergen_paap
    with found.if_possible("AR, no effect test"):
        form = found.sets[0].form if found.sets else None  # so that the test agrees with the set
        found.no_effect = ar_test(m, 0.0, form or "score", draws=DRAWS)


def _add_specification_tests(found: Findings, m: Moments) -> None:
    if m.k > m.m and m.is_classical:
        with found.if_possible("Sargan test"):
            found.sargan = sargan_test(m)
    elif m.k > m.m:
        with found.if_possible("Hansen J test"):
            found.hansen = hansen_test(m)
    with found.if_possible("Hausman test"):
        found.hausman = hausman_test(m)
