"""Which terms are outcome, controls, endogenous regressors and instruments, and whether that can be so."""

from collections import Counter
from collections.abc import Callable

from simeq.data.formula.factors import Factor
from simeq.data.formula.names import shown
from simeq.data.formula.parts import FORM, Parts
from simeq.data.formula.terms import INTERCEPT, Term, expand, sentence
from simeq.data.formula.values import Use

ROLES = ("outcome", "controls", "endogenous", "instruments")
Equation = dict[str, list[Term]]  # the terms in each role
Uses = frozenset[Use]


def assign_roles(parts: Parts, factor: Callable[[str], Factor]) -> tuple[Equation, list[str]]:
    """The terms in each role, and notes. The controls have an intercept unless they say otherwise."""
    found = {role: expand(getattr(parts, role), lambda name: factor(name).is_quantity) for role in ROLES}
    equation, notes = {role: list(each.terms) for role, each in found.items()}, []
    if len(equation["outcome"]) != 1 or found["outcome"].intercept is not None:
        raise not_one_outcome(parts)
    if found["controls"].intercept is not False:
        equation["controls"].insert(0, INTERCEPT)
        if False in (found["endogenous"].intercept, found["instruments"].intercept):
            notes.append("The intercept stays: to remove it, write 0 + among the controls, not in brackets.")
    elif found["endogenous"].intercept:
        raise ValueError("The intercept is exogenous. Move the 1 out of the brackets, in place of the 0.")
    elif found["instruments"].intercept:
        equation["instruments"].insert(0, INTERCEPT)

    # In black + [educ*black ~ ...], the product brings a main effect that is already a control.
    by_products = {*map(frozenset, equation["controls"])} - {*map(frozenset, found["endogenous"].spelt_out)}
    equation["endogenous"] = [term for term in equation["endogenous"] if frozenset(term) not in by_products]
    if not equation["endogenous"]:
        raise ValueError(f"The brackets name no endogenous regressor that is not a control. {FORM}")
    for role, each in found.items():
        counts = Counter(map(frozenset, each.spelt_out))
        repeats = [term for term in each.terms if counts[frozenset(term)] > 1]
        notes += sentence(f"Written more than once among the {role}, and used once", repeats)
        notes += sentence("Read as interactions with no squares, which need I(...)", each.crossed)

    def uses(term: Term) -> Uses:
        return frozenset(use for name in term for use in factor(name).value.uses)

    _require_distinct({role: [*map(uses, terms)] for role, terms in equation.items()})
    return equation, notes


def not_one_outcome(parts: Parts) -> ValueError:
    """The error for a left side that is not a single column of numbers."""
    return ValueError(
        f"The outcome must be one numeric column, and {shown(parts.outcome)!r} is not. "
        "Put arithmetic or a comparison inside I(...)."
    )


def _require_distinct(uses: dict[str, list[Uses]]) -> None:
    """Refuse a variable that is both endogenous and exogenous. A lag counts as a variable of its own."""
    outcome, controls = uses["outcome"][0], frozenset().union(*uses["controls"])
    exogenous = controls.union(*uses["instruments"])
    if outcome and outcome <= exogenous:
        raise ValueError(f"{_name(outcome)} is the outcome, so it cannot be a control or an instrument.")
    alone = frozenset(
        use for term in uses["controls"] + uses["instruments"] if len(term) == 1 for use in term
    )
    for term in uses["endogenous"]:
        # In [educ + educ:black ~ ...] black is still exogenous. A term needs only one variable that is not.
        if term and term <= exogenous:
            culprits = (term - alone) or term
            remedy = "it cannot be among the instruments"
            if min(culprits) in controls:
                remedy = "move each term that uses it inside the brackets"
            raise ValueError(f"{_name(culprits)} is endogenous, so {remedy}.")
        # A regressor may use the outcome, as earnings per hour uses hours, if it uses something more.
        if outcome <= term and len(term - exogenous) == 1 and outcome:
            raise ValueError(f"{_name(term - exogenous)} is the outcome, so it cannot be a regressor too.")


def _name(uses: Uses) -> str:
    name, periods = min(uses)
    return repr(f"lag({name}, {periods})" if periods else name)
