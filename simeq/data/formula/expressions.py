"""Evaluate an expression of a formula on the whole frame, and record which variables it really uses.

NumPy says that a missing value is not greater than zero, and would so invent data. Each step of an expression
is therefore computed only on the rows where its operands have values. The few functions that move values
between rows, or that are meant to see what is missing, get every row.
"""

import ast
from functools import reduce
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from simeq.data.formula.labels import is_text, require_labels
from simeq.data.formula.names import respelt, shown
from simeq.data.formula.operands import (
    Operand,
    called,
    lag_argument,
    needs_one_truth,
    take_apart,
    treats_as_text,
)
from simeq.data.formula.time_series import lag
from simeq.data.formula.values import Use, Value, by_row
from simeq.data.formula.variables import Variables

FUNCTIONS: dict[str, Any] = {
    **TRANSFORMS,
    "lag": lag,
    "exp10": lambda x: 10.0**x,  # formulaic's is x**10
    "C": lambda x: pd.Series(x).astype("category"),  # inside another function, where it has no contrasts
    **{kind.__name__: kind for kind in (int, float, bool, str)},
}
SPELLINGS = {"ln": "np.log", "factor": "C", "i": "C", "c": "C", "L": "lag", "l": "lag", "ifelse": "np.where"}
SPELLINGS |= {"min": "np.minimum", "max": "np.maximum"}
SHIFTS, DIFFERENCES = {"lag", "shift", "roll"}, {"diff", "pct_change"}
SEE_GAPS = SHIFTS | DIFFERENCES | {"groupby", "rolling", "expanding", "ewm", "where", "mask", "select"}
SEE_GAPS |= {"replace", "fillna", "ffill", "bfill", "interpolate", "combine_first", "nan_to_num", "fmin"}
SEE_GAPS |= {"fmax", "isna", "notna", "isnull", "notnull", "isnan", "isfinite"}
ARITHMETIC = {"add", "sub", "subtract", "log", "exp"}  # functions that would misread True and False


def evaluate(node: ast.expr, variables: Variables, as_labels: bool = False) -> Value:
    """The value of an expression. `as_labels` leaves a column as it is stored, to tell its levels apart."""
    everywhere = np.ones(len(variables.index), dtype=bool)
    if (name := _column_named(node, variables)) is not None:
        column = variables.labels(name) if as_labels else variables.numbers(name)
        present, uses = column.notna().to_numpy(), frozenset({(str(column.name), 0)})
        return Value(column if present.all() else column[present], present, ~everywhere, uses, by_row=True)
    if isinstance(node, ast.Name):
        return Value(FUNCTIONS[node.id], everywhere, ~everywhere)
    _require_known(node, variables)
    code, operands = take_apart(node, lambda name: name in variables.data or name.startswith("`"))
    values = {operand: _operand_value(operand, node, variables) for operand in operands}
    methods = (*(method for value in values.values() for method in value.methods), called(node))
    undefined = reduce(np.logical_or, [value.undefined for value in values.values()], ~everywhere)
    if sees_gaps := not SEE_GAPS.isdisjoint(methods):
        rows = everywhere
        inputs = {o.name: value.with_gaps(o.purpose == "condition") for o, value in values.items()}
    else:
        needed = [value for value in values.values() if value.by_row or value.methods]
        rows = reduce(np.logical_and, [value.present for value in needed], everywhere)
        undefined = reduce(np.logical_and, [value.present | value.undefined for value in needed], undefined)
        inputs = {o.name: _for_operator(node, value.on(rows)) for o, value in values.items()}

    result, uses = _run(node, code, inputs), _uses(node, values, methods, variables)
    if (found := by_row(result, rows) if uses else None) is None:
        is_halfway = uses and not (np.isscalar(result) or isinstance(result, np.ndarray | pd.Series | list))
        return Value(result, rows, undefined, uses, methods=methods if is_halfway else ())
    result, rows = found
    present = rows.copy()
    present[rows] = ~np.asarray(pd.isna(result)).any(axis=tuple(range(1, result.ndim)))
    for operand, value in values.items():
        if operand.purpose == "condition" and value.by_row:
            present &= value.present
    undefined = undefined & ~present if sees_gaps else undefined | (rows & ~present)
    return Value(result if present.all() else result[present[rows]], present, undefined, uses, by_row=True)


def _column_named(node: ast.expr, variables: Variables) -> str | None:
    """The name of the column, if the node is nothing but one."""
    match node:
        case ast.Call(func=ast.Name("Q"), args=[ast.Constant(str(name))]):
            return name
        case ast.Name(name) if name not in FUNCTIONS or (name in variables.data and name != "np"):
            return name.strip("`")
    return None


def _require_known(node: ast.expr, variables: Variables) -> None:
    """Refuse the spellings of other languages, and say what to write."""
    if isinstance(node, ast.Attribute) and (dotted := ast.unparse(node)) in variables.data:
        raise ValueError(f"Inside a function, the name {dotted} needs backticks: `{dotted}`.")
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id not in FUNCTIONS:
        name = node.func.id
        remedy = "It has C, I, lag, log, poly, bs and NumPy's functions, such as np.sqrt."
        if name == "sum":
            remedy = "Add columns with + inside I(...)."
        elif name in SPELLINGS or callable(getattr(np, name, None)):
            remedy = f"Write {SPELLINGS.get(name, f'np.{name}')}{_text(node).removeprefix(name)}."
        raise ValueError(f"A formula has no function {shown(name)}. {remedy}")
    function = getattr(np, called(node), None)
    if isinstance(node, ast.Call) and isinstance(function, np.ufunc) and len(node.args) > function.nin:
        # NumPy would take the extra argument for a place to put the result, and ignore its values.
        raise ValueError(f"{_text(node)} has too many arguments: {called(node)} takes {function.nin}.")


def _operand_value(operand: Operand, step: ast.expr, variables: Variables) -> Value:
    name = _column_named(operand.node, variables)
    is_label = name is not None and is_text(variables.labels(name))
    as_labels = operand.purpose in ("unit", "group") or called(step) == "astype"
    value = evaluate(operand.node, variables, as_labels or (is_label and treats_as_text(step)))
    if is_label and isinstance(step, ast.BinOp) and is_text(value.data) and not treats_as_text(step):
        require_labels(value.data, getattr(operand.node, "id", str(name)))  # or "1" + "2" would be "12"
    return value


def _for_operator(node: ast.expr, data: Any) -> Any:
    """A column in the type that its operator needs: conditions add as 0 and 1, and dummies join by &."""
    operator, kind = getattr(node, "op", None), getattr(getattr(data, "dtype", None), "kind", None)
    if isinstance(operator, ast.BitXor) and kind != "b":
        meant = shown(respelt(ast.unparse(node), {"^": "**"}))
        raise ValueError(f"Powers are written with **. In place of {_text(node)}, write {meant}.")
    if isinstance(operator, ast.BitAnd | ast.BitOr | ast.BitXor | ast.Invert):
        return data.astype(bool) if kind == "f" and np.isin(data, (0, 1)).all() else data
    is_arithmetic = isinstance(operator, ast.operator | ast.USub) or called(node) in ARITHMETIC
    is_narrow = kind in ("b", "i", "u") and data.dtype.itemsize < 8
    return data.astype(float) if is_arithmetic and is_narrow else data


def _run(node: ast.expr, code: CodeType, inputs: dict[str, Any]) -> Any:
    try:
        with np.errstate(all="ignore"):  # a later check names the term, which NumPy's warning would not
            result = eval(code, FUNCTIONS | inputs)
    except Exception as error:
        cause = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
        if isinstance(error, ValueError) and needs_one_truth(node):
            cause = "join conditions as in (a > 0) & (a < 9), with | for or, ~ for not and a.isin([1, 2])"
        raise ValueError(f"Cannot evaluate {_text(node)}: {cause}.") from None
    return np.array(result) if isinstance(node, ast.ListComp) else result


def _text(node: ast.expr) -> str:
    return shown(ast.unparse(node))


def _uses(
    node: ast.expr, values: dict[Operand, Value], methods: tuple[str, ...], variables: Variables
) -> frozenset[Use]:
    """The variables behind a step, each with its lag."""
    supplying = [value for operand, value in values.items() if operand.purpose not in ("unit", "time")]
    uses = frozenset(use for value in supplying for use in value.uses)
    if not isinstance(node, ast.Call) or called(node) not in SHIFTS | DIFFERENCES:
        return uses
    if "groupby" not in methods and len(supplying) == len(values):
        remedy = "In a panel, use lag(..., by=unit, time=year)."
        variables.note(f"{_text(node)} follows the order of the rows. {remedy}")
    elif "time" not in {operand.purpose for operand in values}:
        remedy = "If periods may be absent or out of order, use lag(..., by=unit, time=year)."
        variables.note(f"{_text(node)} follows the order of the rows in each unit. {remedy}")
    periods = int(evaluate(lag_argument(node), variables).data)
    lagged = frozenset((name, earlier + periods) for name, earlier in uses)
    return lagged if called(node) in SHIFTS else uses | lagged
