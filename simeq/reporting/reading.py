"""Say in words what a report's numbers imply, by the guide at the end of Chapter 9. Warnings come first."""

from simeq.cross_products import FEW_CLUSTERS, Moments
from simeq.reporting.layout import Line
from simeq.results import ConfidenceSet


def sentences(m: Moments, estimates: list[Line], diagnostics: list[Line]) -> tuple[str, ...]:
    """A few sentences for a reader who has the table in front of them."""
    sets = {line.method: line.found for line in estimates if line.found}
    said = []
    if m.sandwich and m.sandwich.clusters and m.sandwich.clusters < FEW_CLUSTERS:
        said.append(
            f"With only {m.sandwich.clusters} clusters, every test and set here may be overconfident."
        )
    if "2SLS" in sets:
        said += _about_iv(m, estimates, {line.method: line for line in diagnostics}, sets)
    else:
        advice = "" if "KLS" in sets else " Give a range for rho to see by how much."
        said.append(f"There is no IV estimate, and OLS is biased if there is any endogeneity.{advice}")
    if "KLS" in sets:
        said.append(f"The KLS set {_zero(sets['KLS'])}, and rests on a rho that the data cannot check.")
    if m.is_classical:
        errors = "whose variance is inverse to the weights" if m.weights else "of equal variance"
        said.append(f"The classical covariance assumes independent errors {errors}. HC1 is the safer choice.")
    return tuple(said)


def _about_iv(
    m: Moments, estimates: list[Line], tests: dict[str, Line], sets: dict[str, ConfidenceSet]
) -> list[str]:
    values = {name: line.value for name, line in tests.items() if line.value is not None}
    strong = values.get("effective F", 0) > values.get("its critical value", 0)
    agreement = next((tests[name].pvalue for name in ("Sargan", "Hansen J") if name in tests), None)
    said = []
    if "AR" in sets and sets["AR"].empty:
        said.append(
            "The AR set is empty: no coefficient fits all the instruments, so trust no IV result here."
        )
    elif agreement is not None and agreement < 0.05:
        caveat = "" if strong else ", unless weakness has made the test reject"
        said.append(f"The instruments disagree (p = {agreement:.2g}), so one of them may be invalid{caveat}.")

    subject = "The instrument is" if m.k == 1 else "The instruments are"
    if strong:
        said.append(f"{subject} strong by the effective F test.")
    elif "effective F" in values:
        said.append(f"{subject} not clearly strong, so 2SLS may lean towards OLS and its interval mislead.")
    elif "Cragg-Donald F" in values:
        weak = ", so the Wald intervals may mislead" * (values["Cragg-Donald F"] < 10)
        said.append(
            f"The weakest mixture of the regressors has an F of {values['Cragg-Donald F']:.3g}{weak}."
        )

    crowded = m.k > max(1, (m.n - m.c) / 10)
    preferred = "subvector AR" if m.m > 1 else "CLR" if "CLR" in sets and not crowded else "AR"
    if preferred not in sets:
        said.append("No set here allows for weak instruments.")
    elif not ("AR" in sets and sets["AR"].empty):
        said += [
            _meaning(line.found, preferred) for line in estimates if line.method == preferred and line.found
        ]
    if crowded:
        said.append("With so many instruments for so few rows, only the classical AR set can be exact.")
    return [*said, "Every IV result assumes that the instruments are valid, which no test can show."]


def _meaning(found: ConfidenceSet, method: str) -> str:
    start = f"The {method} set for {found.name} allows for weak instruments, and is"
    if found.empty:
        return f"{start} empty: no coefficient fits all of them, which tells against the model."
    if found.bounded:
        return f"{start} the one to report. It is {found.text}, which {_zero(found)}."
    return f"{start} the one to report. It {_zero(found)} and is unbounded: the effect could be huge."


def _zero(found: ConfidenceSet) -> str:
    return "includes zero" if 0 in found else "excludes zero"
