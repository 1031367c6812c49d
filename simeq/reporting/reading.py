"""Say in words what a report's numbers imply, by the guide at the end of Chapter 10. Warnings come first."""

from collections.abc import Collection

from simeq.core import reliability
from simeq.core.checks import InadmissibleError, NoRobustFormError, SingularCovarianceError
from simeq.core.moments import Moments
from simeq.core.notes import TOO_FEW, Kind, Note
from simeq.core.results import ConfidenceSet, Estimate
from simeq.methods.jackknife import PRETEST_CUT_OFF
from simeq.reporting.findings import Findings
from simeq.reporting.plan import Doubt, Obstacle, independent_units

LEAST_F = 10  # the rule of thumb for several regressors
SEARCH_KINDS = Kind.SEARCH_STOPPED, Kind.SEARCH_STOPPED_WITH_PART
LOW_POWER_KINDS = Kind.LOW_POWER, Kind.LOW_POWER_SERIES
TWO_CAUSES = (
    "Either an instrument is invalid, or the effect differs between individuals and the instruments identify "
    "different averages of it."
)
NO_BOOTSTRAP = {
    None: "is no remedy",
    Obstacle.SEVERAL_REGRESSORS: "has no set for several regressors",
    Obstacle.TIME_SERIES: "does not allow for serial correlation",
    Obstacle.CANNOT_REJECT: "could reject nothing at this confidence level",
    Obstacle.TOO_SLOW: "would take too long",
}


def warnings(found: Findings) -> tuple[str, ...]:
    """Which numbers cannot be trusted, and why."""
    m, plan = found.moments, found.plan
    if found.unidentified:
        G = m.sandwich.clusters if m.sandwich else None
        is_few = G is not None and TOO_FEW["clusters"] > G
        return (f"With only {G} clusters, every set here may be overconfident.",) if is_few else ()
    said = [_wald_warning(found)] if reliability.wald_may_overreject(m) else []
    if plan.doubts:
        said.append(
            f"The score form may be overconfident{' too' if said else ''}, because {_reasons(found)}."
        )
    if not plan.is_reliable and not found.prefers_jackknife:
        said.append(f"The wild bootstrap {NO_BOOTSTRAP[plan.obstacle]}, so no set is reliable.")
    if Doubt.FEW_LAGS in plan.doubts:
        said.append("Try more lags.")
    return tuple(said)


def sentences(found: Findings) -> tuple[str, ...]:
    """A few sentences for a reader who has the table in front of them."""
    m, said = found.moments, list(warnings(found))
    if found.tsls:
        said += [
            *_about_validity(found),
            *_about_strength(found),
            *_about_jackknife(found),
            *_about_sets(found),
        ]
        said.append("Every IV result assumes that the instruments are valid, which no test can show.")
    else:
        advice = "" if found.kls_set or m.m > 1 else " Give a range for rho to see by how much."
        said.append(f"There is no IV estimate, and OLS is biased if there is any endogeneity.{advice}")
    if found.kls_set:
        said.append(f"The KLS set {_zero(found.kls_set)}, and rests on a rho that the data cannot check.")
    if m.is_classical:
        errors = "whose variance is inverse to the weights" if m.weights else "of equal variance"
        said.append(f"The classical covariance assumes independent errors {errors}. HC1 is the safer choice.")
    return tuple(said)


def notes(found: Findings) -> tuple[str, ...]:
    """What was done to the rows, which methods were left out and why, and what was assumed."""
    m = found.moments
    said: list[str] = [*m.notes]
    if m.lone_rows:
        said.append(
            "The robust sets, the first stage and the jackknife leave out the rows of leverage one. The "
            "other estimates and tests keep them."
        )
    said += _left_out(found)
    if new := _own_notes(m, found.ujive, found.jackknife_set):
        said.append(" ".join(["UJIVE and the jackknife.", *new]))
    if found.no_effect and m.m > 1 and not m.is_classical:
        said.append('"AR, no effect" is a joint test that every coefficient is zero.')
    for one in found.sets if m.m > 1 else ():
        # A set's own warnings name remedies for a program. The report has put them in its own words.
        said += [f"Set for {one.name}. {note}" for note in _of_kinds(one, SEARCH_KINDS)]
    if fit := found.unbiased:
        said.append("The unbiased estimator has no variance, and borrows the standard error of IV.")
        said += _own_notes(m, fit)
        if fit.simulation_error is not None:
            said.append(f"The unbiased estimate has a simulation error of {fit.simulation_error:.2g}.")
    if found.kls_set:
        said.append(" ".join(["KLS.", *_own_notes(m, found.kls_set)]))
    return tuple(said)


def _own_notes(m: Moments, *results: Estimate | ConfidenceSet | None) -> list[Note]:
    """One note of each kind that these results have, and the data do not."""
    kinds = set(Kind) - {note.kind for note in m.notes}
    return list({note.kind: note for each in results if each for note in _of_kinds(each, kinds)}.values())


def _of_kinds(result: Estimate | ConfidenceSet, kinds: Collection[Kind]) -> list[Note]:
    return [note for note in result.notes if isinstance(note, Note) and note.kind in kinds]


def _wald_warning(found: Findings) -> str:
    m = found.moments
    if Doubt.FEW_LAGS in found.plan.doubts:
        basis = "too few lags"
    elif m.sandwich and m.sandwich.lags:
        basis = "too short a series"
    else:
        basis = f"too few or too unequal {_unit(m)}s for these instruments and controls"
    also = {
        "the F statistics": found.first_stage,
        "tF": found.tf_set,
        "the Wald form of AR": any(one.form == "wald" for one in found.sets + found.other_forms),
        "the Hausman test": found.hausman,
    }
    doubted = _listed(["The Wald intervals", *(name for name, is_shown in also.items() if is_shown)])
    return f"{doubted} may be overconfident: their covariance rests on {basis}."


def _reasons(found: Findings) -> str:
    m = found.moments
    unit, whole = _unit(m), "weight" if m.weights else "rows"
    words = {
        Doubt.FEW_CLUSTERS: f"there are only {independent_units(m)} {unit}s",
        Doubt.LARGE_CLUSTER: f"one {unit} holds {reliability.largest_share(m):.0%} of the {whole}",
        Doubt.MANY_CONTROLS: f"the controls are many for so few {unit}s",
        Doubt.FEW_LAGS: "the scores appear to be correlated beyond the lags that were allowed",
        Doubt.SKEWED_OUTCOME: "the outcome is very skewed, with a suspiciously small robust variance",
    }
    return _listed([words[doubt] for doubt in found.plan.doubts])


def _unit(m: Moments) -> str:
    return "cluster" if m.sandwich and m.sandwich.clusters else "row"


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _passes_effective_f(found: Findings) -> bool:
    # The simplified critical value. With two instruments the exact one can be as low as 3.
    stage = found.first_stage
    return stage is not None and stage.effective_f is not None and stage.effective_f > stage.critical_value


def _is_strong(found: Findings) -> bool:
    is_trusted = found.plan.is_reliable and not reliability.wald_may_overreject(found.moments)
    return is_trusted and _passes_effective_f(found)


def _about_validity(found: Findings) -> list[str]:
    sets = found.recommended if found.prefers_jackknife else found.sets
    if any(one.empty for one in sets):
        caveat = "" if found.recommended else ", unless its unreliability is the cause"
        start = f"The {sets[0].method} set is empty: no coefficient fits all the instruments{caveat}."
        return [start, TWO_CAUSES, "Read no IV result here as the one effect that the equation assumes."]
    test = found.sargan or found.hansen
    if test and test.pvalue < 0.05:
        # In simulations Hansen's test holds its level with few clusters, but fails where the score form does.
        possible = {
            "weakness": not _is_strong(found),
            "an unreliable covariance": reliability.score_may_overreject(found.moments),
            "their number": found.prefers_jackknife,
        }
        causes = [cause for cause, holds in possible.items() if holds]
        caveat = f", unless {' or '.join(causes)} has made the test reject" if causes else ""
        return [f"The instruments disagree (p = {test.pvalue:.2g}){caveat}.", TWO_CAUSES]
    return []


def _about_strength(found: Findings) -> list[str]:
    m, stage = found.moments, found.first_stage
    if stage is None:
        return []
    if m.m == 1:
        subject = "The instrument is" if m.k == 1 else "The instruments are"
        if _is_strong(found):
            return [f"{subject} strong by the effective F test."]
        if _passes_effective_f(found):
            return ["The effective F is above its critical value, but here that does not establish strength."]
        return [f"{subject} not clearly strong, so 2SLS may lean towards OLS and its interval mislead."]
    if m.is_classical:
        F = stage.cragg_donald
        start = f"The worst-identified linear combination of the regressors has an F of {F:.3g}"
        return [f"{start}, so the Wald intervals may mislead." if F < LEAST_F else f"{start}."]
    if (F := found.kleibergen_paap) is None:
        return ["Nothing here shows that the instruments are strong, so the Wald intervals may mislead."]
    start = f"The Kleibergen-Paap F is {F:.3g}"
    if F < LEAST_F:
        return [f"{start}, so the instruments may be weak and the Wald intervals mislead."]
    return [f"{start}, but it has no critical value under this covariance, and cannot establish strength."]


def _about_jackknife(found: Findings) -> list[str]:
    if found.ujive is None:
        return []
    liml = "" if found.moments.is_classical else ", and LIML too"
    said = [f"Many instruments can bias 2SLS towards OLS{liml}. UJIVE is built to avoid that bias."]
    if found.pretest and found.pretest.statistic > PRETEST_CUT_OFF:
        said.append(f"The instruments are strong enough for it, as the pretest exceeds {PRETEST_CUT_OFF}.")
    elif found.pretest:
        said.append(f"But the pretest is below {PRETEST_CUT_OFF}, so UJIVE and its interval may mislead too.")
    return said


def _about_sets(found: Findings) -> list[str]:
    m, sets = found.moments, found.recommended
    if found.prefers_jackknife:
        start = (
            f"The jackknife AR set for {sets[0].name} allows for many weak instruments and heteroskedasticity"
        )
        return [] if sets[0].empty else [f"{start}, and is the one to report. {_extent(sets[0], 'It')}"]
    if not found.sets and found.other_forms:
        said = [
            f"No set allows for both weak instruments and the {m.cov} covariance. The classical one that is "
            "shown instead assumes independent errors of equal variance, and is not recommended."
        ]
    elif not sets and not found.sets:
        said = ["No set here allows for weak instruments."]
    elif not sets:
        first = found.sets[0]
        said = [
            f"The {first.method} {'set allows' if m.m == 1 else 'sets allow'} for weak instruments, but may "
            f"cover less often than {100 * first.level:g}%, so no set is recommended."
        ]
    elif m.m > 1 and not m.is_classical and not sets[0].empty:
        said = [
            "The projection sets allow for weak instruments, and are the ones to report. They are "
            "conservative, and so may be longer than they need be.",
            *(_extent(one, f"That for {one.name}") for one in sets),
        ]
    else:
        said = [_recommendation(one) for one in sets if not one.empty]
    said += [note for one in sets if not one.bounded for note in _of_kinds(one, LOW_POWER_KINDS)][:1]
    if m.is_classical and found.has_many_instruments:
        said.append("With so many instruments for so few rows, only the classical AR set can be exact.")
    return said


def _recommendation(found: ConfidenceSet) -> str:
    form = {"score": " in the score form", "bootstrap": " by the wild bootstrap"}.get(found.form or "", "")
    start = f"The {found.method} set for {found.name}{form} allows for weak instruments"
    return f"{start}, and is the one to report. {_extent(found, 'It')}"


def _extent(found: ConfidenceSet, subject: str) -> str:
    if found.bounded:
        return f"{subject} is {found.text}, which {_zero(found)}."
    return f"{subject} {_zero(found)} and is unbounded: the effect could be huge."


def _zero(found: ConfidenceSet) -> str:
    return "includes zero" if 0 in found else "excludes zero"


def _left_out(found: Findings) -> list[str]:
    m = found.moments
    if m.k < m.m:  # the refusal itself would repeat the notes on the rows
        return [
            "Every IV method is left out. IV needs at least as many instruments as endogenous regressors "
            f"({m.m}), and this equation has {m.k}."
        ]
    if found.unidentified:
        return [f"Every IV method is left out. {found.unidentified}"]
    by_cause: dict[tuple | None, list[str]] = {}
    for method, error in found.refusals.items():
        # A reader at the command line has no Moments on which to call a method.
        reason = f"{error.reason}." if isinstance(error, NoRobustFormError) else error
        # A perfect fit is one cause, though each method that refuses it does so in its own name.
        has_own_cause = isinstance(error, InadmissibleError | NoRobustFormError | SingularCovarianceError)
        cause = error.args if has_own_cause or not found.perfect_fit else None
        ending = " for the same reason." if cause in by_cause else f". {reason}"
        by_cause.setdefault(cause, []).append(f"The {method} is left out{ending}")
    return [note for group in by_cause.values() for note in group]
