"""The options of reading a file, which have the same names in Python, at the command line and in the form."""

from collections.abc import Collection
from dataclasses import dataclass

from simeq.core.checks import one_of, whole_number

MISSING = (".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null")
SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}  # for those that are awkward to type

# The command line and the form are both built from this table, so neither can lack an option.
HELP = {
    "sheet": "the name of the sheet, if a workbook has several",
    "header": "the number of the row of column names",
    "skip_first": "how many rows below the names are not data",
    "skip_last": "how many rows at the end are not data",
    "missing": "marks of a missing value, in place of NA and the like",
    "decimal": "the decimal mark: a point or a comma",
    "separator": "one character, or the word tab or space",
    "encoding": "the encoding of a text file, such as cp1251",
    "short_rows": "pad, if rows leave out their last, empty cells",
}
COUNTS = {"header": 1, "skip_first": 0, "skip_last": 0}  # the options that are numbers, with their least


@dataclass
class Options:
    """What the user said about a file, checked. None leaves the matter to the reader."""

    sheet: str | None
    header: int | None
    decimal: str | None
    encoding: str | None
    missing: frozenset[str] | None
    separator: str | None
    skip_first: int | None
    skip_last: int | None
    short_rows: str | None

    def __post_init__(self) -> None:
        for name, least in COUNTS.items():
            if getattr(self, name) is not None:
                setattr(self, name, whole_number(name, getattr(self, name), least))
        if self.decimal is not None:
            one_of("decimal", self.decimal, (".", ","))
        if self.separator is not None:
            self.separator = _checked_separator(self.separator)
        if self.short_rows is not None:
            one_of("short_rows", self.short_rows, ("pad",))

    @property
    def marks(self) -> frozenset[str]:
        """The cells that stand for a missing value."""
        return frozenset(MISSING if self.missing is None else self.missing) | {""}


def flag(name: str) -> str:
    """An option as the command line spells it."""
    return f"--{name.replace('_', '-')}"


def option(name: str) -> str:
    """An option as a message names it, since the reader cannot know where the user is."""
    return f"the option {name} ({flag(name)})"


def own_marks(missing: Collection[str]) -> frozenset[str] | None:
    """The marks of a missing value that the user gave, or None if they are the usual ones."""
    given = [missing] if isinstance(missing, str | int | float) else missing
    marks = frozenset(str(mark).strip() for mark in given) - {""}
    return None if marks == set(MISSING) else marks


def _checked_separator(separator: str) -> str:
    character = SEPARATOR_NAMES.get(str(separator), str(separator))
    if len(character) != 1 or not character.isascii() or character.isalnum() or character in '"\r\n':
        raise ValueError(
            f"separator must be a character such as ';', or 'tab' or 'space', not {separator!r}."
        )
    return character
