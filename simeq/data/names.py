"""Column names: say which one was probably meant, and stand in for those that Python cannot read."""

import difflib
import keyword
import re
import unicodedata
from dataclasses import astuple

import pandas as pd
from formulaic.transforms import TRANSFORMS

from simeq.data.formula import Parts

# A name in backticks, a string, or a word that is not a function, an attribute or a keyword argument.
TOKEN = re.compile(r"""`([^`]*)`|'[^']*'|"[^"]*"|(?<![\w.])(\w+)(?![\w.]|\s*\(|\s*=[^=])""")


def require_column(name: str, data: pd.DataFrame) -> None:
    """Refuse a name that no column has, or that several have."""
    if name not in data.columns:
        known = {str(column).lower(): column for column in data.columns}
        nearest = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0)
        hint = f" The nearest name is {known[nearest[0]]!r}." if nearest else ""
        if name.startswith("i.") and name[2:] in data.columns:  # Stata's way of asking for dummies
            hint = f" For dummies, write C({name[2:]})."
        raise ValueError(f"The data have no column {name!r}.{hint}")
    if list(data.columns).count(name) > 1:
        raise ValueError(f"The data have more than one column named {name!r}. Rename or drop one.")


def with_aliases(parts: Parts, data: pd.DataFrame) -> tuple[Parts, dict[str, str]]:
    """The parts with a plain alias in place of each awkward name, and the alias of each such name."""
    aliases: dict[str, str] = {}

    def alias(token: re.Match[str]) -> str:
        name = token[1]
        if name is not None:
            require_column(name, data)
        elif (name := token[2]) is None or name not in data.columns or not _is_word(name):
            return token[0]
        # Python reads µ as μ, and a column named C or I would hide the function of that name.
        if _is_word(name) and unicodedata.is_normalized("NFKC", name) and name not in TRANSFORMS:
            return name
        return aliases.setdefault(name, f"_column_{len(aliases)}_")

    return Parts(*(TOKEN.sub(alias, part) for part in astuple(parts))), aliases


def without_aliases(text: str, aliases: dict[str, str]) -> str:
    """A column's label or a message, with the real names back. Within a call they keep their backticks."""
    names = {alias: name for name, alias in aliases.items()}

    def real(alias: re.Match[str]) -> str:
        name, before = names.get(alias[0], alias[0]), text[: alias.start()]
        return f"`{name}`" if before.count("(") > before.count(")") and not _is_word(name) else name

    return re.sub(r"_column_\d+_", real, text)


def _is_word(name: str) -> bool:
    return name.isidentifier() and not keyword.iskeyword(name)
