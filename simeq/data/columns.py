"""Turn the parts of a formula and a DataFrame into numeric columns, or say what is wrong with them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term
from numpy.typing import ArrayLike, NDArray

from simeq.data.formula import FORM, Parts
from simeq.data.matrices import categories_in, evaluate
from simeq.data.names import require_column, with_aliases, without_aliases
from simeq.data.reduction import Block
from simeq.data.sampling import checked_weights, cluster_numbers, side_column

ROLES = ("outcome", "controls", "endogenous", "instruments")
MISSING_MARKS = ("", ".", "-", "?", "na", "n/a", "nan", "null")
# Digits with any signs, brackets and currency around them: -$1,200, (0.5), 7-, 12 %. But 18-24 is a label.
LIKE_A_NUMBER = re.compile(r"[-+−–－(<>$€£¥\s]*[.,]?\d[\d.,．'’\s]*([eE][-+]?\d+)?[-)%$€£¥\s]*")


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
    groups = None if cluster is None else side_column("cluster", cluster, data)
    weight = None if weights is None else side_column("weights", weights, data)
    parts, aliases = with_aliases(parts, data)
    try:
        columns = _columns(parts, data.rename(columns=aliases) if aliases else data, groups, weight)
    except ValueError as error:
        raise ValueError(without_aliases(str(error), aliases)) from None
    rename = partial(without_aliases, aliases=aliases)
    fields = vars(columns)
    return replace(columns, **{role: fields[role].renamed(rename) for role in ROLES})


def _columns(parts: Parts, data: pd.DataFrame, groups: pd.Series | None, weight: pd.Series | None) -> Columns:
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
    used = frame if groups is None else pd.concat([frame, groups], axis=1)
    kept = np.flatnonzero(used.notna().all(axis=1))
    if not len(kept):
        raise ValueError(f"No row has values for all of {', '.join(map(str, used.columns))}.")
    if weight is not None:
        values = checked_weights(weight.iloc[kept])
        kept, values = kept[values > 0], values[values > 0]
    if len(kept) < len(frame):
        frame = frame.iloc[kept].reset_index(drop=True)
    rounded = frozenset(name for name in frame.columns if _is_rounded(frame[name]))
    bare = {factor.expr for formula in formulas.values() for term in formula for factor in term.factors}
    frame = pd.DataFrame({name: _plain(frame[name], name in bare) for name in frame.columns})
    categories = {role: categories_in(formula, frame, role) for role, formula in formulas.items()}
    blocks = {
        role: replace(evaluate(formula, frame, role, categories[role], controls), rounded=rounded)
        for role, formula in formulas.items()
    }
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
        # formulaic reads the name a.b as an attribute of a.
        whole = {factor.expr for factor in term.factors if factor.eval_method == Factor.EvalMethod.LOOKUP}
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


def _is_rounded(column: pd.Series) -> bool:
    """Whether a column holds fractions in single precision, as Stata's do unless told otherwise."""
    return str(column.dtype).lower() == "float32" and bool((column != column.round()).any())


def _plain(column: pd.Series, bare: bool) -> pd.Series:
    """A column as floats or as categories. `bare` says that the formula uses it with no C() around it."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    column = column.infer_objects()
    if not bare and column.dtype.kind in "iu" and column.max() > 2**53:
        return column  # long identifiers, which floats would merge
    if column.dtype.kind in "biuf":
        if infinite := np.isinf(column.to_numpy(dtype=float)).sum():
            raise ValueError(f"Column {column.name!r} has {infinite:,} infinite values. Drop or mend them.")
        return column.astype(float)
    levels = [str(level).strip() for level in column.unique()]
    numbers = list(filter(LIKE_A_NUMBER.fullmatch, levels))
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
