"""The model that was really fitted, which every result on real data carries as its `model`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from simeq.core.notes import listed


@dataclass(frozen=True)
class FittedTerm:
    """One term of the formula, and what became of it."""

    role: str
    """One of "outcome", "endogenous", "instruments" and "controls"."""
    name: str
    columns: int
    """The number of columns that it made."""
    redundant: tuple[str, ...] = ()
    """Those of them that were left out, because the others span them."""


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """The terms, dummies and rows behind a result. Print it to see them.

    Notes
    -----
    In the book: :doc:`Chapter 12 <your-own-data>`.

    Examples
    --------
    >>> import simeq
    >>> data = simeq.Design(n=90, rho_xe=0.5, rho_xz=0.4).sample(rng=1).assign(day=["Mon", "Tue", "Wed"] * 30)
    >>> simeq.tsls(simeq.moments("y ~ day + [x ~ z + lag(z)]", data)).model
    Model fitted: y ~ day + [x ~ z + lag(z)]
      role         term    columns  kept
      outcome      y             1     1
      endogenous   x             1     1
      instruments  z             1     1
      instruments  lag(z)        1     1
      controls     day           3     3
    Dummies: day (3 levels).
    The dummies of day hold the intercept.
    Rows used: 89 of 90. Rows that lack a value, by term: lag(z) 1.
    Index of the rows dropped: 0.
    """

    formula: str
    """The equation, as it was written."""
    terms: tuple[FittedTerm, ...]
    """Its terms, with products expanded."""
    dummies: Mapping[str, int]
    """The number of levels of each factor that became dummies."""
    absorbed: str | None
    """The fixed effect that was removed by group means. Its dummies take the place of the intercept."""
    n: int
    """The number of rows used."""
    dropped_rows: Any
    """The labels, in the DataFrame's index, of the rows that were not used."""
    gaps: Mapping[str, int]
    """The number of rows in which each factor, or the cluster, has no value, or the weight is zero."""
    notes: tuple[str, ...] = ()
    """Whatever was done that the formula does not say in so many words."""
    used_rows: Any = None
    """The labels of the rows that were used."""

    def __repr__(self) -> str:
        width = max(len("term"), *(len(term.name) for term in self.terms))
        rows = [("role", "term", "columns", "kept")]
        rows += [(t.role, t.name, f"{t.columns:,}", f"{t.columns - len(t.redundant):,}") for t in self.terms]
        lines = [f"Model fitted: {self.formula}"]
        lines += [f"  {role:<11}  {name:<{width}}  {made:>7}  {kept:>4}" for role, name, made, kept in rows]
        if self.dummies:
            lines.append(f"Dummies: {', '.join(map(levels_text, self.dummies, self.dummies.values()))}.")
        if self.absorbed:
            lines.append(f"The dummies of {self.absorbed} hold the intercept.")
        lines += [
            f"Redundant among the {t.role}: {listed(t.redundant, 12)}." for t in self.terms if t.redundant
        ]
        lines.append(f"Rows used: {self.n:,} of {self.n + len(self.dropped_rows):,}.")
        if len(self.dropped_rows):
            causes = ", ".join(f"{name} {count:,}" for name, count in self.gaps.items())
            lines[-1] += f" Rows that lack a value, by term: {causes}."
            lines.append(f"Index of the rows dropped: {listed(tuple(map(str, self.dropped_rows)), 12)}.")
        return "\n".join(lines)


def levels_text(name: str, count: int) -> str:
    """A factor with its number of levels."""
    return f"{name} ({count:,} level{'s' * (count != 1)})"
