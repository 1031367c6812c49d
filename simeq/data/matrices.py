"""Evaluate the terms of one part of an equation as a sparse matrix, if it is not too wide."""

import math
import re
from itertools import combinations

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS
from formulaic.utils.layered_mapping import LayeredMapping
from formulaic.utils.stateful_transforms import stateful_eval
from numpy.typing import NDArray
from scipy import sparse

from simeq.data.reduction import Block

MOST_COLUMNS = 5000  # in any one part of the equation, dummies included
Categories = dict[str, tuple[NDArray[np.intp], int]]  # for each factor, the level of each row, and how many


def categories_in(formula: Formula, frame: pd.DataFrame, role: str) -> Categories:
    """The factors that make dummies. Too many dummies are refused here, before any is built."""
    categories = {}
    for factor in {factor for term in formula for factor in term.factors}:
        if (values := _categorical_values(factor, frame)) is not None:
            codes, levels = pd.factorize(values, use_na_sentinel=False)
            categories[factor.expr] = codes, len(levels)
    # An interaction brings in every margin of its categories, and each margin is counted once.
    margins = {
        frozenset(factors - {*left_out})
        for factors in ({factor.expr for factor in term.factors} - {"1"} for term in formula)
        for size in range(len(factors) + 1)
        for left_out in combinations(factors & categories.keys(), size)
    }
    _require_width(sum(math.prod(categories[f][1] - 1 for f in m if f in categories) for m in margins), role)
    return categories


def evaluate(
    formula: Formula, frame: pd.DataFrame, role: str, categories: Categories, controls: Formula
) -> Block:
    """The columns that these terms make. Only the controls keep their intercept."""
    own = [term for term in formula if role == "controls" or str(term) != "1"]
    if not own:
        return Block(sparse.csc_array((len(frame), 0)), ())
    # Terms that go first and are then dropped take their levels from the dummies that follow.
    lead = [term for term in formula if term not in own] if categories else []
    if role == "instruments" and categories:
        lead += [term for term in controls if term not in own and _is_margin(term, own)]
    formula = Formula(lead + own, _ordering="none")
    factors = {factor.expr for term in formula for factor in term.factors} - {"1"}
    if all(f in categories and (f in frame or re.fullmatch(r"C\(\w+\)", f)) for f in factors):
        # Rows in one cell have the same dummies, so build them for one row of each cell and copy them.
        cell, examples = _cells(categories, len(frame))
        matrix, spec = _model_matrix(formula, frame.iloc[examples], role)
        matrix = matrix.tocsr()[cell].tocsc()
    else:
        matrix, spec = _model_matrix(formula, frame, role)
    names = [re.sub(r"(?<=\d)\.0\]", "]", name) for name in spec.column_names]  # level 2, not 2.0
    _require_width(len(names), role)
    for j, name in enumerate(names):
        if bad := np.count_nonzero(~np.isfinite(matrix.data[matrix.indptr[j] : matrix.indptr[j + 1]])):
            raise ValueError(f"{name!r} is infinite or undefined in {bad:,} rows. Drop or mend them.")
    implied = frozenset(names[j] for j in _implied(spec, categories))
    start = sum(len(spec.term_indices[term]) for term in lead)
    return Block(matrix[:, start:] if start else matrix, tuple(names[start:]), implied)


def _is_margin(term: Term, interactions: list[Term]) -> bool:
    return any(set(term.factors) < set(interaction.factors) for interaction in interactions)


def _require_width(columns: int, role: str) -> None:
    if columns > MOST_COLUMNS:
        raise ValueError(
            f"The {role} would make {columns:,} columns, and the limit is {MOST_COLUMNS:,}. "
            "Use coarser categories or fewer interactions."
        )


def _categorical_values(factor: Factor, frame: pd.DataFrame) -> pd.Series | None:
    if factor.eval_method == Factor.EvalMethod.LOOKUP:
        values = frame[factor.expr]
    else:
        try:
            with np.errstate(all="ignore"):
                values = stateful_eval(factor.expr, LayeredMapping(dict(frame), TRANSFORMS), {}, {}, None)
                if factor.expr.startswith("C("):
                    return pd.Series(values.__wrapped__)
        except Exception:  # formulaic will meet the same fault, and name the term
            return None
    return values if isinstance(values, pd.Series) and values.dtype.kind == "O" else None


def _cells(categories: Categories, n: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """A number for each row that says which combination of levels it has, and one row of each."""
    cell = np.zeros(n, dtype=np.intp)
    for codes, count in categories.values():
        cell = pd.factorize(cell * count + codes)[0] if cell.any() else codes
    examples = np.empty(cell.max() + 1, dtype=np.intp)
    examples[cell] = np.arange(n)
    return cell, examples


def _model_matrix(formula: Formula, frame: pd.DataFrame, role: str) -> tuple[sparse.csc_array, ModelSpec]:
    try:
        with np.errstate(all="ignore"):  # a later check names the term, which NumPy's warning would not
            built = formula.get_model_matrix(frame, output="sparse", na_action="ignore")
    except FormulaicError as error:
        raise ValueError(f"Cannot evaluate the {role}: {str(error).splitlines()[0]}") from None
    return sparse.csc_array(built.__wrapped__, dtype=float), built.model_spec


def _implied(spec: ModelSpec, categories: Categories) -> list[int]:
    """The columns of main effects that formulaic adds to an interaction, though no term asks for them."""
    written = [{factor.expr for factor in term.factors} for term in spec.terms]

    def factors_of(name: str, factors: set[str]) -> set[str]:
        return {f for f in factors if f not in categories or f":{f}[" in f":{name}"}

    names = spec.column_names
    return [
        j
        for term, factors in zip(spec.terms, written, strict=True)
        for j in spec.term_indices[term]
        if factors_of(names[j], factors) not in written
    ]
