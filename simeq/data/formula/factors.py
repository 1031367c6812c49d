"""The factors of a formula: computed on the whole frame, and then cut to the rows that are fitted."""

import ast
import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, encode_contrasts
from scipy import sparse

from simeq.data.formula.expressions import evaluate
from simeq.data.formula.labels import is_text, numbered_levels, require_labels
from simeq.data.formula.names import shown, syntax_tree
from simeq.data.formula.operands import called
from simeq.data.formula.terms import is_number
from simeq.data.formula.values import Value
from simeq.data.formula.variables import Variables
from simeq.types import Array, Codes, Mask


@dataclass(frozen=True, eq=False)
class Numbers:
    """A factor that makes numeric columns: one, or several as a spline does."""

    values: Array
    names: tuple[str, ...]

    def width(self, reduced: bool) -> int:
        """The number of columns."""
        return len(self.names)

    def columns(self, reduced: bool) -> tuple[sparse.csr_array, tuple[str, ...]]:
        """The columns and their names."""
        return sparse.csr_array(self.values), self.names


@dataclass(frozen=True, eq=False)
class Levels:
    """A factor that makes dummies. Reduced, it leaves one out, since the intercept stands for that."""

    name: str
    codes: Codes
    levels: pd.Index
    contrasts: Any = None

    @property
    def spans_levels(self) -> bool:
        """Whether its columns span every level's dummy, as all but a user's own contrasts do."""
        kind = self.contrasts if isinstance(self.contrasts, type) else type(self.contrasts)
        return self.contrasts is None or (issubclass(kind, Contrasts) and kind is not CustomContrasts)

    def width(self, reduced: bool) -> int:
        """The number of columns."""
        return len(self.levels) - reduced if self.spans_levels else len(self.columns(reduced)[1])

    def columns(self, reduced: bool) -> tuple[sparse.csr_array, tuple[str, ...]]:
        """The columns and their names."""
        if self.contrasts is None:
            coding = sparse.eye_array(len(self.levels), format="csr")[:, int(reduced) :]
            form, labels = "{name}[T.{field}]" if reduced else "{name}[{field}]", self.levels[int(reduced) :]
        else:
            levels = self.levels.tolist()
            try:
                coded = encode_contrasts(
                    pd.Series(levels), self.contrasts, levels=levels, reduced_rank=reduced, output="sparse"
                )
            except (ValueError, TypeError) as error:
                raise ValueError(f"Cannot code {self.name}: {str(error).splitlines()[0]}") from None
            about = coded.__formulaic_metadata__
            coding = sparse.csr_array(coded.__wrapped__, dtype=float)
            form, labels = about.get_format(), about.column_names
        whole = [int(label) if isinstance(label, float) and label.is_integer() else label for label in labels]
        return coding[self.codes], tuple(form.format(name=self.name, field=label) for label in whole)


@dataclass(frozen=True, eq=False)
class Factor:
    """One factor, on the whole frame."""

    text: str
    value: Value
    is_column: bool = False
    """Whether it is a column's bare name."""
    in_c: bool = False
    """Whether it is written C(...)."""
    coding: dict[str, Any] = field(default_factory=dict)
    """The other arguments of C(...)."""
    is_stored_text: bool = False
    """Whether it is text that stood in the data, which may be numbers in disguise."""

    @property
    def name(self) -> str:
        """The factor as results print it."""
        return shown(self.text)

    @property
    def is_categorical(self) -> bool:
        """Whether it makes dummies."""
        return self.in_c or (self.value.data.ndim == 1 and is_text(self.value.data))

    @property
    def is_quantity(self) -> bool:
        """Whether it is numeric and no dummy, so that its square differs from it."""
        return not self.is_categorical and not np.isin(self.value.data, (0, 1)).all()

    def on(self, rows: Mask, variables: Variables) -> Numbers | Levels:
        """The factor on the rows that are fitted, where it must be defined."""
        data = self.value.on(rows & self.value.present)
        bad = np.count_nonzero(self.value.undefined & rows)
        if data.ndim == 2 or data.dtype.kind == "f":
            bad += np.count_nonzero(~np.isfinite(data.to_numpy(dtype=float)).all(tuple(range(1, data.ndim))))
        if bad and self.is_column:
            raise ValueError(f"Column {self.name!r} has {bad:,} infinite values. Drop or mend them.")
        if bad:
            raise ValueError(f"{self.name!r} is infinite or undefined in {bad:,} rows. Drop or mend them.")
        if self.is_categorical:
            return self._levels(data, variables)
        if data.ndim == 1 and data.dtype.kind not in "biuf":
            raise ValueError(
                f"Column {self.name!r} has the type {data.dtype}. Convert it to real numbers, as with "
                f"{shown(f'I({self.text}.dt.year)')}, or write {shown(f'C({self.text})')} for dummies."
            )
        names = [self.name] if data.ndim == 1 else [f"{self.name}[{label}]" for label in data.columns]
        return Numbers(data.to_numpy(dtype=float).reshape(len(data), -1), tuple(names))

    def _levels(self, column: pd.Series, variables: Variables) -> Levels:
        if self.is_stored_text:
            require_labels(column, self.text)
        codes, levels, notes = numbered_levels(column, self.name)
        variables.note(*notes)
        if (wanted := self.coding.get("levels")) is not None:
            places = pd.Index(wanted).get_indexer(levels)
            for level in levels[places < 0].tolist():
                raise ValueError(f"{self.name} does not list the level {level!r}. Add it, or drop its rows.")
            codes, levels = places[codes], pd.Index(wanted)
        return Levels(self.name, codes, levels, self.coding.get("contrasts"))


def factor_of(text: str, variables: Variables) -> Factor:
    """Evaluate one factor of a formula."""
    is_column = not is_number(text) and (text.isidentifier() or bool(re.fullmatch(r"(`[^`]*`|[\w.])+", text)))
    node = ast.Call(ast.Name("Q"), [ast.Constant(shown(text))], []) if is_column else syntax_tree(text)
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "C":
        return _dummies(text, node, variables)
    value = _as_table(evaluate(node, variables), text)
    is_stored = called(node) in ("I", "Q", "lag", "shift") and len(value.uses) == 1
    return Factor(
        text, value, is_column, is_stored_text=is_stored and is_text(variables.labels(min(value.uses)[0]))
    )


def _dummies(text: str, call: ast.Call, variables: Variables) -> Factor:
    given = [*zip(["data", "contrasts"], call.args, strict=False), *((k.arg, k.value) for k in call.keywords)]
    coding = {str(key): evaluate(argument, variables, as_labels=True) for key, argument in given}
    value = _as_table(coding.pop("data"), text) if "data" in coding else None
    is_known = len(call.args) < 3 and coding.keys() <= {"contrasts", "levels", "spans_intercept"}
    if value is None or value.data.ndim > 1 or not is_known or any(each.by_row for each in coding.values()):
        raise ValueError(
            f"Cannot evaluate {shown(text)}. C takes one column: for the cells of two, write C(a):C(b)."
        )
    if value.data.dtype.kind == "b" and isinstance(given[0][1], ast.Name):
        value = replace(value, data=value.data.astype(int))  # a stored dummy has the levels 0 and 1
    return Factor(text, value, in_c=True, coding={key: each.data for key, each in coding.items()})


def _as_table(value: Value, text: str) -> Value:
    """The value as a Series, or as a DataFrame if it has several columns."""
    if not value.by_row:
        if not isinstance(value.data, int | float | np.number):
            raise ValueError(f"{shown(text)} does not give one value for each row.")
        n = len(value.present)
        value = replace(value, data=np.full(n, float(value.data)), present=np.ones(n, bool), by_row=True)
    return replace(value, data=value.table().infer_objects())
