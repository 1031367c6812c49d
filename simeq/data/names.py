"""Find a column by its name, or say which name was probably meant."""

import difflib

import pandas as pd


def require_column(name: str, data: pd.DataFrame) -> None:
    """Refuse a name that no column has, or that several have."""
    if name not in data.columns:
        known = {str(column).lower(): column for column in data.columns}
        nearest = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0)
        hint = f" The nearest name is {known[nearest[0]]!r}." if nearest else ""
        raise ValueError(f"The data have no column {name!r}.{hint}")
    if list(data.columns).count(name) > 1:
        raise ValueError(f"The data have more than one column named {name!r}. Rename or drop one.")
