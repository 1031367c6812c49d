"""Columns of labels: tidy them, number their levels, and notice those that are not what they seem."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from simeq.core.notes import listed
from simeq.data.files.options import option
from simeq.data.formula.names import shown
from simeq.types import Codes

STATA_MISSING = re.compile(r"\.[a-z]")
MISSING_MARKS = ("", ".", "..", "-", "?", "na", "n/a", "nan", "null")
PADDING = " \t\r\n\xa0\u2007\u202f\u3000\u200b\ufeff"
_NUMBER = r"[-+−–－(<>=≤≥~≈$€£¥\s]*[.,]?\d[\d.,．'’\s]*([eE][-+]?\d+)?"
# Digits with any signs, brackets and currency around them: -$1,200, (0.5), 7-, 12 %. But 18-24 is a label.
LIKE_A_NUMBER = re.compile(rf"{_NUMBER}[-+*)%$€£¥\s]*")
_UNIT_FOLLOWS = r"(\s|(?<=[.,]\d)|(?<=[.,]\d\d)|(?=(k|m|bn|kg|g|km|cm|mm|h|hrs?|y|yrs?|years?|lbs?)$))"
_NUMBERED_LABEL = r"\d+([.):]| [-–=:]) \D"
# A number with a unit or a flag: 12 years, 1.2 p, 3.5kg, USD 40. But 1st, 2b and "3. high" are labels.
WITH_A_UNIT = re.compile(
    rf"(?!{_NUMBERED_LABEL}){_NUMBER}{_UNIT_FOLLOWS}\D{{1,12}}"
    rf"|(USD|EUR|GBP|CHF|JPY|Rs\.?|R\$|US\$)\s*{_NUMBER}"
)


def is_text(column: pd.Series) -> bool:
    """Whether a column holds labels, and not numbers or dates."""
    return column.dtype.kind in "OSU"


def tidied(column: pd.Series) -> tuple[pd.Series, bool]:
    """A column of labels with its padding trimmed and Stata's missing codes blank, and whether it had any."""
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    codes, levels = (
        (column.cat.codes.to_numpy(), column.cat.categories) if categorical else pd.factorize(column)
    )
    before = levels.tolist()
    trimmed = [level.strip(PADDING) if isinstance(level, str) else level for level in before]
    coded = [_is_stata_code(level) for level in trimmed]
    if trimmed == before and not any(coded):
        return column, False
    # Beside Stata's other codes, a lone full stop is certainly its plain one.
    after = [
        None if code or (any(coded) and level == ".") else level
        for level, code in zip(trimmed, coded, strict=True)
    ]
    result = pd.Series(np.array([*after, None], dtype=object)[codes], column.index, object, column.name)
    if categorical:
        result = result.astype(pd.CategoricalDtype(pd.Series(after).dropna().unique(), column.cat.ordered))
    return result, any(coded)


def _is_stata_code(level: Any) -> bool:
    return type(level).__name__ == "StataMissingValue" or bool(
        isinstance(level, str) and STATA_MISSING.fullmatch(level)
    )


def require_labels(column: pd.Series, written: str) -> None:
    """Refuse to make dummies, unasked, of a column that seems to hold numbers."""
    name, dummies = shown(written), shown(f"C({written})")
    if isinstance(column.dtype, pd.CategoricalDtype):
        words = [level for level in column.unique() if isinstance(level, str)]
        if 0 < len(words) < column.nunique():
            raise ValueError(
                f"Column {name!r} mixes numbers with labels such as {words[0]!r}. Read a Stata file with "
                f"simeq.read_table, which keeps the numbers, or write {dummies} if these are categories."
            )
        return
    counts = column.astype(str).value_counts(sort=False)
    counts = counts[[level.lower() not in MISSING_MARKS for level in counts.index]]
    plain = np.array([bool(LIKE_A_NUMBER.fullmatch(level)) for level in counts.index], dtype=bool)
    numeric = plain | np.array([bool(WITH_A_UNIT.fullmatch(level)) for level in counts.index], dtype=bool)
    mostly = numeric.any() and (2 * numeric.sum() >= len(counts) or 2 * counts[numeric].sum() >= counts.sum())
    if mostly or plain.sum() >= 2:
        levels = pd.Series(column.astype(str).unique())
        example = [*levels[pd.to_numeric(levels, errors="coerce").isna()], levels[0]][0]
        raise ValueError(
            f"Column {name!r} holds numbers as text, such as {example!r}. Make them plain numbers, name a "
            f"file's marks for missing with {option('missing')}, or write {dummies} for categories."
        )


def numbered_levels(column: pd.Series, name: str) -> tuple[Codes, pd.Index, list[str]]:
    """The level of each row, the levels in order, and a note on any that look like mistakes."""
    codes, levels = _factorized(column)
    notes = []
    if levels.dtype.kind == "f" and np.abs(levels).max() > 2**53:
        raise ValueError(
            f"{name!r} holds identifiers too long for floating point, so different ones may have merged. "
            "Read that column as text, as simeq.read_table does."
        )
    if str(levels.dtype).lower() == "float32" and np.abs(levels).max() > 2**24:
        notes.append(f"{name} is stored in single precision, which may have merged its long identifiers.")
    if levels.dtype.kind == "O":
        words = [level for level in levels.tolist() if isinstance(level, str)]
        alike: dict[object, list[str]] = {}
        for word in words:
            alike.setdefault(_skeleton(word), []).append(word)
        if twins := tuple(" and ".join(map(repr, group)) for group in alike.values() if len(group) > 1):
            notes.append(f"Levels of {name} that look alike, and were kept apart: {listed(twins, 3)}.")
        if marks := tuple(repr(word) for word in words if word.lower() in MISSING_MARKS):
            notes.append(f"Levels of {name} that look like missing values, and were kept: {listed(marks)}.")
    return codes, levels, notes


def _factorized(column: pd.Series) -> tuple[Codes, pd.Index]:
    """As pandas.factorize, sorted. Identifiers that are nearly consecutive are counted, which is faster."""
    if column.dtype == np.int64 and int(column.max()) - int(lowest := column.min()) < 4 * len(column):
        offsets = column.to_numpy() - lowest
        occurs = np.bincount(offsets) > 0
        codes = offsets if occurs.all() else (np.cumsum(occurs) - 1)[offsets]
        return codes, pd.Index(np.flatnonzero(occurs) + lowest)
    return pd.factorize(column, sort=True)


def _skeleton(label: str) -> object:
    """What is left of a label without case, accents, spacing, markup and stray punctuation."""
    if re.fullmatch(r"\d{1,15}(\.\d*)?", label):
        return float(label)
    label = re.sub(r"\x1b\[[\d;]*m|</?[a-zA-Z][^<>]*>|[*`]|&\w+;", "", label)
    if not label.isascii():
        letters = unicodedata.normalize("NFKD", label)
        label = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    return re.sub(
        r"(?<!\d)[\s_.]+|[\s_.]+(?!\d)|(?<=[^\W\d])-(?=\w)", "", label.casefold().strip(",;:!?*'\"")
    )
