"""From a formula to Moments: terms and their roles, then rows, then columns, then cross-products."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd

from simeq.core.model import FittedTerm, Model, levels_text
from simeq.core.moments import Moments
from simeq.core.sandwich import Clusters
from simeq.data.factors import Levels, factor_of
from simeq.data.formula import Parts, split_formula
from simeq.data.matrices import Coded, Factors, cells, code_terms, is_fixed_effect, side_by_side
from simeq.data.names import with_aliases, without_aliases
from simeq.data.record import fitted_terms, is_idle, lost_controls, sentence
from simeq.data.reduction import Block, Reduction, reduction, spans_constant
from simeq.data.roles import Equation, assign_roles, not_one_outcome
from simeq.data.sampling import Scheme, is_nested, sample_of
from simeq.data.terms import INTERCEPT, Term, label
from simeq.data.variables import Variables
from simeq.types import Codes


@dataclass(frozen=True, eq=False)
class Columns:
    """The columns of each role. The fixed effect with most cells is absorbed, and has no columns."""

    coded: dict[str, list[Coded]]
    blocks: dict[str, Block]
    fixed_effects: dict[Term, Codes]
    absorbed: Term | None


def fit(formula: str, data: pd.DataFrame, scheme: Scheme) -> Moments:
    """The Moments of an equation, with the record of the model that was fitted."""
    parts, aliases = with_aliases(split_formula(formula))
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"data must be a pandas DataFrame, not {type(data).__name__}.")
    try:
        return _fit(formula, parts, Variables(data, aliases), scheme)
    except ValueError as error:
        raise ValueError(without_aliases(str(error), aliases)) from None


def _fit(formula: str, parts: Parts, variables: Variables, scheme: Scheme) -> Moments:
    factor = cache(partial(factor_of, variables=variables))
    rename = partial(without_aliases, names=variables.aliases)
    equation, notes = assign_roles(parts, factor)
    whole = {name: factor(name) for terms in equation.values() for term in terms for name in term}
    sample = sample_of({name: each.value for name, each in whole.items()}, variables, scheme)
    factors, n = (
        {name: each.on(sample.rows, variables) for name, each in whole.items()},
        int(sample.rows.sum()),
    )

    rounded = frozenset(
        rename(name) for name, f in whole.items() if f.is_column and variables.is_rounded(name)
    )
    columns = _columns(equation, factors, n, rename, rounded)
    if len(columns.blocks["outcome"].names) != 1 or _has_dummies(equation["outcome"], factors):
        raise not_one_outcome(parts)
    nested = {
        term: codes
        for term, codes in columns.fixed_effects.items()
        if isinstance(sample.dependence, Clusters) and is_nested(codes, sample.dependence.codes)
    }
    found = reduction(
        **columns.blocks,
        dropped=len(sample.rows) - n,
        dependence=sample.dependence,
        weights=sample.weights,
        cov=scheme.cov,
        root_weights=sample.root_weights,
        nested=[*nested.values()],
    )

    dummies = {name: len(each.levels) for name, each in factors.items() if isinstance(each, Levels)}
    if unasked := [levels_text(name, count) for name, count in dummies.items() if not whole[name].in_c]:
        notes.append(f"Made into dummies: {', '.join(unasked)}.")
    terms, about_controls = _outcomes(columns, found, factors)
    notes += about_controls
    if scheme.cov == "HC1":
        notes += sentence("Nested in the clusters, so counted as one control in the covariance", nested)
    model = Model(
        formula,
        tuple(replace(t, name=rename(t.name), redundant=tuple(map(rename, t.redundant))) for t in terms),
        {rename(name): count for name, count in dummies.items()},
        rename(label(columns.absorbed)) if columns.absorbed else None,
        n,
        variables.data.index[~sample.rows],
        {rename(name): count for name, count in sample.gaps.items()},
        tuple(map(rename, variables.notes + notes)),
        variables.data.index if n == len(sample.rows) else variables.data.index[sample.rows],
    )
    idle = [rename(label(each.term)) for each in columns.coded["instruments"] if is_idle(each, factors)]
    return replace(found.moments, redundant=(*found.moments.redundant, *idle), model=model)


def _columns(
    equation: Equation, factors: Factors, n: int, rename: Callable[[str], str], rounded: frozenset[str]
) -> Columns:
    def block(coded: list[Coded], absorbed: Codes | None = None) -> Block:
        names = tuple(rename(name) for each in coded for name in each.names)
        implied = frozenset(rename(name) for each in coded for name in each.implied)
        return Block(side_by_side([each.matrix for each in coded], n), names, implied, rounded, absorbed)

    controls = equation["controls"]
    effects = {term: cells(term, factors, n) for term in controls if is_fixed_effect(term, factors)}
    absorbed = max(effects, key=lambda term: effects[term].max(), default=None)
    others = [term for term in controls if term not in (INTERCEPT, absorbed)]
    coded = {"controls": code_terms(others, [] if absorbed is None else [absorbed], factors, "controls", n)}
    blocks = {"controls": block(coded["controls"], None if absorbed is None else effects[absorbed])}
    for role in ("outcome", "endogenous", "instruments"):
        # Leave out the dummies that controls supply: the intercept, say, or the C(g) of C(g):C(h).
        own = [frozenset(term) for term in equation[role]]
        given = [term for term in controls if {*term} not in own and any({*term} < each for each in own)]
        if (
            role == "endogenous"
            and _has_dummies(equation[role], factors)
            and spans_constant(blocks["controls"])
        ):
            given.append(INTERCEPT)
        coded[role] = code_terms(equation[role], given, factors, role, n)
        blocks[role] = block(coded[role])
    for each in coded["endogenous"]:
        if is_idle(each, factors):
            raise ValueError(f"The endogenous regressor {label(each.term)!r} does not vary. Drop it.")
    return Columns(coded, blocks, effects, absorbed)


def _has_dummies(terms: list[Term], factors: Factors) -> bool:
    return any(isinstance(factors[name], Levels) for term in terms for name in term)


def _outcomes(columns: Columns, found: Reduction, factors: Factors) -> tuple[list[FittedTerm], list[str]]:
    """What became of each term, and notes on the controls."""
    coded, absorbed = columns.coded, columns.absorbed
    controls = fitted_terms("controls", coded["controls"], found.kept_controls)
    notes = sentence("Redundant controls left out", lost_controls(coded["controls"], controls, factors))
    if absorbed is not None:
        sizes = np.bincount(columns.fixed_effects[absorbed])
        controls.insert(0, FittedTerm("controls", label(absorbed), len(sizes)))
        if alone := np.count_nonzero(sizes == 1):
            notes.append(
                f"Levels of {label(absorbed)} with one row, which cannot move an estimate: {alone:,}."
            )
    terms = fitted_terms("outcome", coded["outcome"]) + fitted_terms("endogenous", coded["endogenous"])
    return terms + fitted_terms("instruments", coded["instruments"], found.kept_instruments) + controls, notes
