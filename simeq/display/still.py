"""Draw a frame with Matplotlib, for print."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from simeq.display.marks import Area, Frame, Mark, Panel, Stroke, Text, points_of
from simeq.display.style import RC


def still_figure(panels: Sequence[Panel], frame: Frame, settings: str) -> Figure:
    """The frame, with its legend above and the settings and the note below."""
    with mpl.rc_context(RC | {"text.parse_math": False}):  # a $ in a label is a dollar sign
        figure = Figure(figsize=(6.4, 4.2))
        handles: dict[str, Any] = {}
        all_axes = figure.subplots(1, len(panels), squeeze=False)[0]
        for ax, panel, marks in zip(all_axes, panels, frame.marks, strict=True):
            handles |= draw_panel(ax, panel, marks)
            if len(panels) > 1:  # a fixed shape beside a free one defeats the layout, and labels collide
                ax.set_box_aspect(None)
        if handles:
            figure.legend(handles.values(), handles, loc="outside upper center", ncols=3 + (len(handles) > 6))
        note = frame.note if frame.admissible else f"Not admissible. {frame.note}"
        figure.supxlabel(f"{textwrap.fill(settings, 85)}\n{textwrap.fill(note, 85)}", fontsize=9.5)
    return figure


def draw_panel(ax: Axes, panel: Panel, marks: Sequence[Mark]) -> dict[str, Any]:
    """Draw an explorer's marks in a Matplotlib figure, so that a figure and an explorer can share them.

    Parameters
    ----------
    ax
        Where to draw.
    panel
        The limits, ticks and labels of the axes.
    marks
        What to draw.

    Returns
    -------
    dict
        What a legend needs: an artist for each label.

    Notes
    -----
    In the book: :doc:`Chapter 7 <pivotal-statistics>`.

    Examples
    --------
    >>> from simeq.display import Rule
    >>> list(draw_panel(Figure().subplots(), Panel("x", (0, 1), "y", (0, 1)), [Rule(x=0.5, label="half")]))
    ['half']
    """
    handles = {}
    drawn: list[Any]
    for mark in marks:
        if isinstance(mark, Area):
            outline = Path(np.column_stack(points_of(mark, panel))).cleaned(remove_nans=True)
            drawn = [ax.add_patch(PathPatch(outline, color=mark.color, alpha=mark.alpha, linewidth=0))]
        elif isinstance(mark, Text):
            centred: Any = {"ha": "center", "va": "center", "style": "italic", "size": "large"}
            drawn = [ax.text(mark.x, mark.y, mark.text, color=mark.color, clip_on=True, **centred)]
        else:
            look = {field.name: getattr(mark, field.name) for field in fields(Stroke)}
            drawn = ax.plot(*points_of(mark, panel), **look, solid_capstyle="butt")
        if mark.label and drawn:
            handles[mark.label] = drawn[0]
    ax.set_xticks(list(panel.ticks("x")), list(panel.ticks("x").values()))
    ax.set_yticks(list(panel.ticks("y")), list(panel.ticks("y").values()))
    ax.set(xlim=panel.xlim, ylim=panel.ylim, xlabel=panel.xlabel, ylabel=panel.ylabel)
    ax.set(title=panel.title, box_aspect=1 if panel.square else None)
    return handles
