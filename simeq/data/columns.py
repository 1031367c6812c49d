"""Turn the parts of a formula and a DataFrame into numeric columns, or say what is wrong with them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from simeq.data.formula import FORM, Parts
from simeq.data.names import require_column
from simeq.data.reduction import Block
from simeq.data.sampling import checked_weights, cluster_numbers, side_column

MOST_COLUMNS = 5000  # in any one part of the equation, dummies included
MISSING_MARKS = ("", ".", "-", "?", "na", "n/a", "nan", "null")


@dataclass(frozen=True, eq=False)
class Columns:
    """The four parts of an equation as matrices, already weighted, and how their rows were sampled."""

    outcome: Block
    controls: Block
    endogenous: Block
    instruments: Block
    dropped: int
    cluster: NDArray[np.intp] | None
    weights: str | None


def build_columns(
    parts: Parts, data: pd.DataFrame, cluster: str | ArrayLike | None, weights: str | ArrayLike | None
) -> Columns:
    """Evaluate each part on the rows that are complete in all of them."""
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"data must be a pandas DataFrame, not {type(data).__name__}.")
    controls = _parse(parts.controls)
    # Inside the brackets a categorical loses one level exactly when the controls hold an intercept.
    constant = "+ 1" if "1" in map(str, controls) else "- 1"
    formulas = {
        "outcome": _parse(f"{parts.outcome} - 1"),
        "controls": controls,
        "endogenous": _parse(f"{parts.endogenous} {constant}"),
        "instruments": _parse(f"{parts.instruments or 0} {constant}"),
    }
    variables = {role: _variables(formula, data) for role, formula in formulas.items()}
    _check_roles(formulas["endogenous"], variables, data)

    frame = data[sorted(set().union(*variables.values()))].reset_index(drop=True)
    groups = None if cluster is None else side_column("cluster", cluster, data)
    used = frame if groups is None else pd.concat([frame, groups], axis=1)
    kept = np.flatnonzero(used.notna().all(axis=1))
    if not len(kept):
        raise ValueError(f"No row has values for all of {', '.join(map(str, used.columns))}.")
    weight = None if weights is None else side_column("weights", weights, data)
    if weight is not None:
        values = checked_weights(weight.iloc[kept])
        kept, values = kept[values > 0], values[values > 0]
    frame = frame.iloc[kept].reset_index(drop=True)
    bare = {factor.expr for formula in formulas.values() for term in formula for factor in term.factors}
    frame = pd.DataFrame({name: _plain(frame[name], name in bare) for name in frame.columns})
    blocks = {role: _evaluate(formula, frame, role) for role, formula in formulas.items()}
    if len(blocks["outcome"].names) != 1:
        raise ValueError(f"The outcome must be one numeric column, and {parts.outcome!r} is not.")
    if not blocks["endogenous"].names:
        raise ValueError(f"The brackets name no endogenous regressor that varies. {FORM}")
    if weight is not None:
        blocks = {role: block.scaled(np.sqrt(values / values.mean())) for role, block in blocks.items()}
    return Columns(
        **blocks,
        dropped=len(data) - len(frame),
        cluster=None if groups is None else cluster_numbers(groups.iloc[kept]),
        weights=None if weight is None else str(weight.name),
    )


def _parse(expression: str) -> Formula:
    try:
        return Formula(expression, _ordering="none")  # as written, since signs are given in that order
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(f"Cannot read the formula: {str(error).splitlines()[0]} {FORM}") from None


def _variables(terms: Iterable[Term], data: pd.DataFrame) -> set[str]:
    """The columns of `data` that these terms read."""
    names = set()
    for term in terms:
        # formulaic reads the name a.b as an attribute of a, even between backticks.
        whole = {factor.expr for factor in term.factors if factor.eval_method == Factor.EvalMethod.LOOKUP}
        whole |= {name for factor in term.factors for name in re.findall(r"`([^`]*)`", factor.expr)}
        names |= whole | set(map(str, Formula([term]).required_variables)) - {w.split(".")[0] for w in whole}
    for name in sorted(names):
        require_column(name, data)
    return names


def _check_roles(endogenous: Formula, variables: dict[str, set[str]], data: pd.DataFrame) -> None:
    exogenous = variables["controls"] | variables["instruments"]
    for name in variables["outcome"] if variables["outcome"] <= exogenous else ():
        raise ValueError(f"{name!r} is the outcome, so it cannot be a control or an instrument.")
    # In [educ + educ:black ~ ...] black is still exogenous. A term needs only one variable that is not.
    for names in (_variables([term], data) for term in endogenous):
        if names and names <= exogenous:
            name = min(names)
            if name in variables["controls"]:
                raise ValueError(
                    f"{name!r} is endogenous, so move each term that uses it inside the brackets."
                )
            raise ValueError(f"{name!r} is endogenous, so it cannot be among the instruments.")


def _plain(column: pd.Series, bare: bool) -> pd.Series:
    """A column as floats or as categories. `bare` says that the formula uses it with no C() around it."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    column = column.infer_objects()
    if column.dtype.kind in "biuf":
        if infinite := np.isinf(column.to_numpy(dtype=float)).sum():
            raise ValueError(f"Column {column.name!r} has {infinite:,} infinite values. Drop or mend them.")
        return column.astype(float)
    levels = [str(level).strip() for level in column.unique()]
    numbers = [
        level for level in levels if re.fullmatch(r"[-+$€£]?[\d.,' ]*\d[\d.,]*([eE][-+]?\d+)?%?", level)
    ]
    words = [level for level in levels if level.lower() not in MISSING_MARKS]
    if bare and numbers and 2 * len(numbers) >= len(words):
        unreadable = [level for level in levels if pd.isna(pd.to_numeric(level, errors="coerce"))]
        raise ValueError(
            f"Column {column.name!r} holds numbers as text, such as {(unreadable or levels)[0]!r}. "
            f"Convert it with pandas.to_numeric, or write C({column.name}) if these are categories."
        )
    if bare and column.dtype.kind in "mMc":
        raise ValueError(f"Column {column.name!r} has the type {column.dtype}. Convert it to real numbers.")
    return column.astype("category")


def _evaluate(formula: Formula, frame: pd.DataFrame, role: str) -> Block:
    if not len(formula):
        return Block(sparse.csc_array((len(frame), 0)), ())
    try:
        with np.errstate(all="ignore"):  # the check below names the term, which NumPy's warning would not
            built = formula.get_model_matrix(frame, output="sparse", na_action="ignore")
    except FormulaicError as error:
        raise ValueError(f"Cannot evaluate the {role}: {str(error).splitlines()[0]}") from None
    names = [re.sub(r"(?<=\d)\.0\]", "]", name) for name in built.model_spec.column_names]  # level 2, not 2.0
    if len(names) > MOST_COLUMNS:
        raise ValueError(f"The {role} make {len(names):,} columns, and the limit is {MOST_COLUMNS:,}.")
    matrix = sparse.csc_array(built.__wrapped__, dtype=float)
    for j, name in enumerate(names):
        if bad := np.count_nonzero(~np.isfinite(matrix.data[matrix.indptr[j] : matrix.indptr[j + 1]])):
            raise ValueError(f"{name!r} is infinite or undefined in {bad:,} rows. Drop or mend them.")
    constant = built.model_spec.term_indices.get("1", []) if role != "controls" else []
    kept = [j for j in range(len(names)) if j not in constant]
    return Block(matrix[:, kept], tuple(names[j] for j in kept))
