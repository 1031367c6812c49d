"""What an explorer draws. The same marks become SVG on a screen and a Matplotlib figure in print."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Panel:
    """A pair of axes. They are set once, so that they hold still while a slider moves.

    Parameters
    ----------
    xlabel, ylabel
        The name of each axis.
    xlim, ylim
        Its ends, in rising order.
    title
        The text above the panel.
    xticks, yticks
        The position and text of each tick, in place of round numbers.
    square
        Whether the panel is as tall as it is wide.
    """

    xlabel: str
    xlim: tuple[float, float]
    ylabel: str
    ylim: tuple[float, float]
    title: str = ""
    _: KW_ONLY
    xticks: Mapping[float, str] | None = None
    yticks: Mapping[float, str] | None = None
    square: bool = False

    def __post_init__(self) -> None:
        for name, (low, high) in {"xlim": self.xlim, "ylim": self.ylim}.items():
            if not -np.inf < low < high < np.inf:
                raise ValueError(f"{name} must be two finite numbers in rising order, not {(low, high)}.")

    def ticks(self, axis: str) -> Mapping[float, str]:
        """The ticks on one axis.

        Parameters
        ----------
        axis
            "x" or "y".

        Returns
        -------
        dict
            The text at each position.

        Notes
        -----
        In the book: :doc:`All the explorers <explorers>`.

        Examples
        --------
        >>> list(Panel("x", (0, 3), "y", (0, 100)).ticks("y").values())
        ['0', '20', '40', '60', '80', '100']
        """
        chosen, (low, high) = (self.xticks, self.xlim) if axis == "x" else (self.yticks, self.ylim)
        if chosen is not None:
            return chosen
        values = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
        slack = 1e-9 * (high - low)
        return {v: number_text(round(v, 12)) for v in values if low - slack <= v <= high + slack}


@dataclass(frozen=True, kw_only=True, eq=False)
class Stroke:
    """How a mark looks. The names are Matplotlib's, so that one style serves both."""

    color: str = "black"
    linestyle: str | tuple[float, tuple[float, ...]] = "-"
    linewidth: float = 2.0
    alpha: float = 1.0
    label: str = ""
    marker: str = ""
    markersize: float = 5.0
    markevery: float | None = None  # the distance between markers, as a share of the panel's diagonal


@dataclass(frozen=True, eq=False)
class Curve(Stroke):
    """A line through points. NaN breaks it. With ``linestyle="none"`` and a marker it is a scatter plot.

    Parameters
    ----------
    x, y
        The coordinates of the points.
    color, linestyle, linewidth, alpha, label, marker, markersize, markevery
        How it looks, as in Matplotlib.
    """

    x: ArrayLike
    y: ArrayLike


@dataclass(frozen=True, eq=False)
class Area(Stroke):
    """The filled inside of an outline. NaN starts another, which is a hole if it runs the other way round.

    Parameters
    ----------
    x, y
        The coordinates of the outline.
    color, linestyle, linewidth, alpha, label, marker, markersize, markevery
        How it looks, as in Matplotlib.
    """

    x: ArrayLike
    y: ArrayLike


@dataclass(frozen=True, eq=False)
class Rule(Stroke):
    """A line across the whole panel.

    Parameters
    ----------
    x, y
        Give `x` for a vertical line, or `y` for a horizontal one.
    color, linestyle, linewidth, alpha, label, marker, markersize, markevery
        How it looks, as in Matplotlib.
    """

    x: float | None = None
    y: float | None = None

    def __post_init__(self) -> None:
        if (self.x is None) == (self.y is None):
            raise ValueError("A Rule takes either x or y.")


@dataclass(frozen=True, eq=False)
class Text(Stroke):
    """A few letters centred on a point, such as the name of an arrow.

    Parameters
    ----------
    x, y
        The coordinates of the point.
    text
        The letters, which are set in italic as symbols are.
    color, linestyle, linewidth, alpha, label, marker, markersize, markevery
        Only `color` has an effect.
    """

    x: float
    y: float
    text: str


Mark = Curve | Area | Rule | Text


def points_of(mark: Mark, panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates of a mark."""
    if isinstance(mark, Rule):
        x = panel.xlim if mark.x is None else (mark.x, mark.x)
        y = panel.ylim if mark.y is None else (mark.y, mark.y)
        return np.array(x, dtype=float), np.array(y, dtype=float)
    return np.array(mark.x, dtype=float, ndmin=1), np.array(mark.y, dtype=float, ndmin=1)


class Frame:
    """One picture of an :class:`Explorer`.

    Parameters
    ----------
    *marks
        A list of marks for each panel.
    note
        A line of text that reads the picture out.
    admissible
        False if the settings describe no model, and the note says why.
    """

    def __init__(self, *marks: Sequence[Mark], note: str = "", admissible: bool = True) -> None:
        self.marks, self.note, self.admissible = marks, note, admissible

    def legend(self) -> list[Mark]:
        """The first mark with each label."""
        first: dict[str, Mark] = {}
        for mark in (mark for marks in self.marks for mark in marks if mark.label):
            first.setdefault(mark.label, mark)
        return list(first.values())


def number_text(value: float) -> str:
    """A number as it stands on an axis or beside a slider."""
    return f"{value + 0:,.10g}".replace("-", "−")
