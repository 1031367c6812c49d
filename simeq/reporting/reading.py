"""Say in words what a report's numbers imply, by the guide at the end of Chapter 9."""

from simeq.cross_products import Moments
from simeq.reporting.layout import Line
from simeq.results import ConfidenceSet


def sentences(m: Moments, estimates: list[Line], diagnostics: list[Line]) -> tuple[str, ...]:
    """A few sentences for a reader who has the table in front of them."""
    values = {line.method: line.value for line in diagnostics if line.value is not None}
    said = _strength(m, values)
    crowded = m.k > 1 and m.k > (m.n - m.c) / 10
    preferred = "subvector AR" if m.m > 1 else "CLR" if m.k > 1 and m.is_classical and not crowded else "AR"
    said += [_meaning(line.found, preferred) for line in estimates if line.method == preferred and line.found]
    if m.k >= m.m and not any(line.method == preferred for line in estimates):
        said.append("No set here is robust to weak instruments.")
    if crowded:
        said.append("With so many instruments for so few rows, only the classical AR set can be exact.")
    for line in diagnostics:
        if line.method in ("Sargan", "Hansen J") and line.pvalue is not None:
            verdict = "disagree with each other" if line.pvalue < 0.05 else "show no significant disagreement"
            caveat = ", though this test rejects too often if they are weak" * (line.pvalue < 0.05)
            said.append(f"The instruments {verdict} (p = {line.pvalue:.2g}){caveat}.")
    for line in estimates:
        if line.method == "KLS" and line.found:
            zero = "includes" if 0 in line.found else "excludes"
            said.append(
                f"The KLS set {zero} zero, and rests on the assumed rho, which the data cannot check."
            )
    if m.k >= m.m:
        said.append("Every IV result assumes that the instruments are valid, which no test can show.")
    else:
        said.append(
            "The instruments do not identify the equation, and OLS is biased if there is endogeneity."
        )
    if m.is_classical:
        errors = (
            "whose variance is inversely proportional to the weights" if m.weights else "of equal variance"
        )
        said.append(f"The classical covariance assumes independent errors {errors}.")
    return tuple(said)


def _strength(m: Moments, values: dict[str, float]) -> list[str]:
    if "effective F" in values:
        subject = "The instrument" if m.k == 1 else "The instruments"
        if values["effective F"] > values["its critical value"]:
            return [
                f"{subject} pass{'es' * (m.k == 1)} the effective F test, so 2SLS should have little bias."
            ]
        return [f"{subject} may be weak, so 2SLS may lean towards OLS and its interval may mislead."]
    if "Cragg-Donald F" in values:
        weak = ", so the Wald intervals may mislead" if values["Cragg-Donald F"] < 10 else ""
        return [f"The weakest mixture of the regressors has an F of {values['Cragg-Donald F']:.3g}{weak}."]
    return []


def _meaning(found: ConfidenceSet, method: str) -> str:
    start = f"The {method} set for {found.name} allows for weak instruments"
    if found.empty:
        return f"{start}, and is empty: no coefficient fits all of them, which tells against the model."
    zero = "includes" if 0 in found else "excludes"
    if found.bounded:
        return f"{start}, and is the one to report. It is {found.text}, which {zero} zero."
    return f"{start}, and is the one to report. It {zero} zero and is unbounded: the effect could be huge."
