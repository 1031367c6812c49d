"""What the reader did to a table that its user should be told."""

from collections.abc import Iterable


class Notes:
    """Clauses about single columns, and about the whole table under the name ""."""

    def __init__(self) -> None:
        self._clauses: dict[str, list[str]] = {}

    def add(self, clause: str, column: str = "") -> None:
        self._clauses.setdefault(column, []).append(clause)

    def sentences(self) -> dict[str, str]:
        """One sentence for each column that has any clause."""
        return {
            name: f"In {f'column {name!r}' if name else 'the file'}, {'; '.join(clauses)}."
            for name, clauses in self._clauses.items()
        }


def listed(cells: Iterable[object], most: int = 5) -> str:
    """A few cells in quotation marks, each short enough for a message of one line."""
    texts = [repr(text if len(text) <= 40 else f"{text[:37]}...") for text in map(str, cells)]
    return ", ".join(texts[:most]) + (" and others" if len(texts) > most else "")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
