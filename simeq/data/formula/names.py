"""Column names: find the one that was meant, and carry those that Python cannot read through its parser.

In the text of a term and in a syntax tree, such a name keeps its backticks. `shown` is how results print it.
"""

import ast
import difflib
import keyword
import re
import unicodedata
from collections.abc import Hashable

import pandas as pd

# A name in backticks, a string, or a word that is not a function, an attribute or a keyword argument.
TOKEN = re.compile(r"""`([^`]*)`|'[^']*'|"[^"]*"|(?<![\w.])(\w+)(?![\w.]|\s*\(|\s*=[^=])""")


def find_column(name: str, data: pd.DataFrame) -> Hashable:
    """The label of the one column that has this name or, failing that, has it in another case."""
    if name in data.columns and data.columns.is_unique and data.columns.nlevels == 1:
        return name
    exact = [label for label in data.columns if str(label) == name]
    if len(exact) > 1:
        raise ValueError(f"The data have more than one column named {name!r}. Rename or drop one.")
    if name in data.index.names and not exact:
        raise ValueError(f"{name!r} is a level of the index, not a column. Pass data.reset_index().")
    found = exact or [label for label in data.columns if str(label).casefold() == name.casefold()]
    if len(found) == 1:
        return found[0]
    raise ValueError(f"The data have no column {name!r}.{_hint(name, data)}")


def _hint(name: str, data: pd.DataFrame) -> str:
    prefix, _, rest = name.partition(".")
    if rest in data.columns:  # Stata's operators
        if prefix == "i":
            return f" For dummies, write C({rest})."
        if lag := re.fullmatch(r"[lL](\d*)", prefix):
            return f" For a lag, write lag({rest}, {lag[1] or 1})."
        if prefix in ("d", "D"):
            return f" For a difference, write I({rest} - lag({rest}))."
    if rest and prefix in data.columns and hasattr(data[prefix], rest.partition(".")[0]):
        return f" For an attribute of {prefix}, write I({name})."
    known = {str(column).lower(): str(column) for column in data.columns}
    nearest = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0)
    if not nearest:
        return ""
    return f" The nearest name is {known[nearest[0]]!r}" + (
        "." if _is_word(known[nearest[0]]) else ", which needs backticks in a formula."
    )


def with_aliases(text: str) -> tuple[str, dict[str, str]]:
    """The text with a plain alias in place of each awkward name, and the name behind each alias."""
    aliases: dict[str, str] = {}

    def alias(token: re.Match[str]) -> str:
        name = token[2] if token[1] is None else token[1]
        if token[1] is None and (name is None or not _is_word(name)):
            return token[0]
        if _is_word(name) and unicodedata.is_normalized("NFKC", name):  # Python reads µ as μ
            return name
        return aliases.setdefault(name, f"_column_{len(aliases)}_")

    return TOKEN.sub(alias, text), {alias: name for name, alias in aliases.items()}


def without_aliases(text: str, names: dict[str, str], quote: str = "`") -> str:
    """What a parser gave back, with the real names in it."""
    return re.sub("|".join(names), lambda alias: quote + names[alias[0]] + quote, text) if names else text


def syntax_tree(text: str) -> ast.expr:
    """A Python expression, in which names may stand in backticks."""
    plain, names = with_aliases(text)
    tree = ast.parse(plain, mode="eval").body
    for node in ast.walk(tree):
        for field, value in ast.iter_fields(node):
            if field in ("id", "attr", "arg") and value is not None:
                setattr(node, field, without_aliases(value, names))
    return tree


def shown(text: str) -> str:
    """Part of a formula as results print it. A name keeps its backticks only within a call.

    >>> shown("`hourly pay`"), shown("log(`hourly pay`)")
    ('hourly pay', 'log(`hourly pay`)')
    """

    def name(token: re.Match[str]) -> str:
        if token[1] is None:
            return token[0]
        before = TOKEN.sub("", text[: token.start()])
        return token[0] if before.count("(") > before.count(")") and not _is_word(token[1]) else token[1]

    return TOKEN.sub(name, text) if "`" in text else text


def respelt(text: str, operators: dict[str, str]) -> str:
    """Part of a formula with other operators in place of these, except within backticks."""
    return re.sub(r"`[^`]*`|.", lambda piece: operators.get(piece[0], piece[0]), text)


def _is_word(name: str) -> bool:
    return name.isidentifier() and not keyword.iskeyword(name)
