"""What a lecturer draws on the board: vectors, and arrows from causes to effects."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch
from numpy.typing import ArrayLike

from simeq.display.marks import Curve, Mark, Text
from simeq.display.style import GUIDE


def arrow(tip: ArrayLike, name: str, color: str = "black", head: float = 0.2) -> list[Mark]:
    """A vector from the origin, with its name beyond its tip, for a square panel of an explorer.

    Parameters
    ----------
    tip
        Its two coordinates. The zero vector is not drawn.
    name
        Its symbol.
    color
        The colour of both.
    head
        The length of the arrowhead, in the units of the axes.

    Returns
    -------
    list
        The marks, for a :class:`Frame`.

    Notes
    -----
    In the book: :doc:`Chapter 7 <pivotal-statistics>`.

    Examples
    --------
    >>> shaft, name = arrow([3, 0], "C")
    >>> name.text, round(name.x, 1)
    ('C', 3.3)
    """
    end = complex(*np.asarray(tip, dtype=float))  # so that a turn is a multiplication
    if not end:
        return []
    step = head * end / abs(end)
    line = np.array([0, end, end - step * np.exp(0.4j), end, end - step * np.exp(-0.4j)])
    beyond = end + 1.5 * step
    return [Curve(line.real, line.imag, color=color), Text(beyond.real, beyond.imag, name, color=color)]


def causal_diagram(
    ax: Axes,
    places: Mapping[str, tuple[float, float]],
    arrows: Mapping[tuple[str, str], str],
    absent: Collection[tuple[str, str]] = (),
    unobserved: Collection[str] = (),
) -> None:
    """Draw variables as boxes, with an arrow from each cause to its effect.

    Parameters
    ----------
    ax
        Where to draw.
    places
        The text of each variable, and the coordinates of its centre.
    arrows
        Each pair of a cause and its effect, and the text beside that arrow.
    absent
        Pairs whose arrow is assumed not to exist. It is drawn faintly, and crossed out.
    unobserved
        The variables whose box is dashed.

    Notes
    -----
    In the book: :doc:`Chapter 1 <dgp>`.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> causal_diagram(Figure().subplots(), {"x": (0, 0), "y": (1, 0)}, {("x", "y"): "β"})
    """
    if unplaced := {name for pair in (*arrows, *absent) for name in pair}.union(unobserved) - set(places):
        raise ValueError(f"{min(unplaced)!r} is not among the places, which are {list(places)}.")
    boxes = {}
    for name, (x, y) in places.items():
        box = {"boxstyle": "round,pad=0.4", "facecolor": "white", "ls": "--" if name in unobserved else "-"}
        boxes[name] = ax.text(x, y, name, ha="center", va="center", bbox=box).get_bbox_patch()
    for cause, effect in (*arrows, *absent):
        is_absent = (cause, effect) in absent
        ends = places[cause], places[effect]
        line = FancyArrowPatch(*ends, arrowstyle="-|>", mutation_scale=16, linewidth=1.5, zorder=4)
        line.set(patchA=boxes[cause], patchB=boxes[effect], color=GUIDE["color"] if is_absent else "black")
        line.set_linestyle(":" if is_absent else "-")
        ax.add_artist(line).set_in_layout(False)  # its ends are not known until the boxes are drawn
        x, y = np.mean(ends, axis=0)
        if is_absent:
            ax.plot(x, y, "x", color="#B2182B", markersize=11, markeredgewidth=2.5, zorder=5)
        elif arrows[cause, effect]:
            (x0, y0), (x1, y1) = ends
            aside = 7, -11 if (x1 - x0) * (y1 - y0) > 0 else 5  # below a rising arrow, and above any other
            ax.annotate(arrows[cause, effect], (x, y), aside, textcoords="offset points", ha="center")
    centres = np.array(list(places.values()))
    margin = 0.18 * np.ptp(centres, axis=0).clip(1)
    low, high = centres.min(axis=0) - margin, centres.max(axis=0) + margin
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set_axis_off()
