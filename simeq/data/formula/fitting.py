"""From a formula to Moments: terms and their roles, then rows, then columns, then cross-products."""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd

from simeq.core.model import FittedTerm, Model, levels_text
from simeq.core.moments import Moments
from simeq.core.sandwich import Clusters
from simeq.data.formula.columns import Coded, Factors, cells, code_terms, is_fixed_effect, side_by_side
from simeq.data.formula.factors import Levels, factor_of
from simeq.data.formula.parts import split_formula
from simeq.data.formula.roles import Equation, assign_roles, not_one_outcome
from simeq.data.formula.sampling import Scheme, is_nested, sample_of
from simeq.data.formula.terms import INTERCEPT, Term, label, sentence
from simeq.data.formula.variables import Variables
from simeq.data.reduction import Block, Reduction, reduction, spans_constant
from simeq.types import Codes, Mask


@dataclass(frozen=True, eq=False)
class Columns:
    """The columns of each role. The fixed effect with most cells is absorbed, and has no columns."""

    coded: dict[str, list[Coded]]
    blocks: dict[str, Block]
    fixed_effects: dict[Term, Codes]
    absorbed: Term | None


def fit(formula: str, data: pd.DataFrame, scheme: Scheme) -> Moments:
    """The Moments of an equation, with the record of the model that was fitted."""
    parts = split_formula(formula)
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"data must be a pandas DataFrame, not {type(data).__name__}.")
    variables = Variables(data)
    factor = cache(partial(factor_of, variables=variables))
    equation, notes = assign_roles(parts, factor)
    whole = {name: factor(name) for terms in equation.values() for term in terms for name in term}
    sample = sample_of({name: each.value for name, each in whole.items()}, variables, scheme)
    n = int(sample.rows.sum())
    factors = {name: each.on(sample.rows, variables) for name, each in whole.items()}

    rounded = frozenset(f.name for f in whole.values() if f.is_column and variables.is_rounded(f.name))
    columns = _columns(equation, factors, n, rounded)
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

    levels = {whole[name]: len(each.levels) for name, each in factors.items() if isinstance(each, Levels)}
    if unasked := [levels_text(each.name, count) for each, count in levels.items() if not each.in_c]:
        notes.append(f"Made into dummies: {', '.join(unasked)}.")
    terms, about_controls = _record(columns, found, factors)
    notes += about_controls
    if scheme.cov == "HC1":
        notes += sentence("Nested in the clusters, so counted as one control in the covariance", nested)
    model = Model(
        formula,
        tuple(terms),
        {each.name: count for each, count in levels.items()},
        label(columns.absorbed) if columns.absorbed else None,
        n,
        data.index[~sample.rows],
        sample.gaps,
        tuple(variables.notes + notes),
        data.index if n == len(data) else data.index[sample.rows],
    )
    idle = [label(each.term) for each in columns.coded["instruments"] if each.is_idle]
    return replace(found.moments, redundant=(*found.moments.redundant, *idle), model=model)


def _columns(equation: Equation, factors: Factors, n: int, rounded: frozenset[str]) -> Columns:
    def block(coded: list[Coded], absorbed: Codes | None = None) -> Block:
        names = tuple(name for each in coded for name in each.names)
        implied = frozenset(name for each in coded for name in each.implied)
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
        makes_dummies = role == "endogenous" and _has_dummies(equation[role], factors)
        if makes_dummies and spans_constant(blocks["controls"]):
            given.append(INTERCEPT)
        coded[role] = code_terms(equation[role], given, factors, role, n)
        blocks[role] = block(coded[role])
    for each in coded["endogenous"]:
        if each.is_idle:
            raise ValueError(f"The endogenous regressor {label(each.term)!r} does not vary. Drop it.")
    return Columns(coded, blocks, effects, absorbed)


def _has_dummies(terms: list[Term], factors: Factors) -> bool:
    return any(isinstance(factors[name], Levels) for term in terms for name in term)


def _fitted(role: str, coded: list[Coded], kept: Mask | None = None) -> list[FittedTerm]:
    """What became of each term, given which of the role's columns were kept."""
    terms, start = [], 0
    for each in coded:
        lost = [name for j, name in enumerate(each.names, start) if kept is not None and not kept[j]]
        terms.append(FittedTerm(role, label(each.term), len(each.names), tuple(lost)))
        start += len(each.names)
    return terms


def _record(columns: Columns, found: Reduction, factors: Factors) -> tuple[list[FittedTerm], list[str]]:
    """What became of each term, and notes on the controls."""
    coded, absorbed = columns.coded, columns.absorbed
    controls = _fitted("controls", coded["controls"], found.kept_controls)
    lost = []  # the redundant controls that deserve a note, which the empty cells of an interaction do not
    for each, term in zip(coded["controls"], controls, strict=True):
        if each.is_idle or 0 < len(term.redundant) == term.columns:
            lost.append(term.name)
        elif len(each.term) == 1 or not is_fixed_effect(each.term, factors):
            lost += [name for name in term.redundant if name not in each.implied]
    notes = sentence("Redundant controls left out", lost)
    if absorbed is not None:
        sizes = np.bincount(columns.fixed_effects[absorbed])
        controls.insert(0, FittedTerm("controls", label(absorbed), len(sizes)))
        if alone := np.count_nonzero(sizes == 1):
            notes.append(
                f"Levels of {label(absorbed)} with one row, which cannot move an estimate: {alone:,}."
            )
    terms = _fitted("outcome", coded["outcome"]) + _fitted("endogenous", coded["endogenous"])
    return terms + _fitted("instruments", coded["instruments"], found.kept_instruments) + controls, notes
