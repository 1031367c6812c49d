"""Draw a frame as HTML and SVG.

Positions are percentages and the text is not scaled, so a picture fits a phone and a projector alike with
no script. The static page and the live widget both show what this module makes.
"""

from collections.abc import Sequence
from html import escape

import numpy as np
from matplotlib.colors import to_hex
from matplotlib.path import Path

from simeq.display.marks import Area, Frame, Mark, Panel, Text, points_of

SIZE = 2000  # marks are rounded to a grid with this many steps each way, finer than any screen's pixels
TYPE_SIZE = 13.5  # pixels to the em, in a panel or a legend on the page
DASHES = {"-": (), "--": (8, 4), ":": (1.5, 3.5), "-.": (7, 3, 1.5, 3)}
MARKERS = {"o": "round", "s": "square"}


def picture(panels: Sequence[Panel], frame: Frame, alt: str) -> str:
    """The legend, the panels and the note."""
    drawn = "".join(
        _panel(panel, *map("".join, _layers(marks, panel)))
        for panel, marks in zip(panels, frame.marks, strict=True)
    )
    return (
        f'<div class="sx-legend" data-slot>{legend(frame)}</div>'
        f'<div class="sx-panels" role="img" aria-label="{escape(alt)}">{drawn}</div>'
        f'<div class="sx-note" role="status" data-slot>{note(frame)}</div>'
    )


def slots(panels: Sequence[Panel], frame: Frame) -> list[list[str]]:
    """What goes into each ``data-slot`` of the picture, in pieces that frames may have in common."""
    layers = (_layers(marks, panel) for panel, marks in zip(panels, frame.marks, strict=True))
    return [[legend(frame)], *(layer for pair in layers for layer in pair), [note(frame)]]


def _layers(marks: Sequence[Mark], panel: Panel) -> tuple[list[str], list[str]]:
    """Lines stretch with the panel and letters must not, so each has a layer of its own."""
    lines = [mark_svg(mark, panel) for mark in marks if not isinstance(mark, Text)]
    return lines, [_letters(mark, panel) for mark in marks if isinstance(mark, Text)]


def _letters(mark: Text, panel: Panel) -> str:
    x, y = 100 * _share(mark.x, panel.xlim), 100 - 100 * _share(mark.y, panel.ylim)
    return f'<text x="{x:.1f}%" y="{y:.1f}%" fill="{_colour(mark)}">{escape(mark.text)}</text>'


def _colour(mark: Mark) -> str:
    return "currentColor" if mark.color == "black" else to_hex(mark.color)  # ink follows the page's theme


def note(frame: Frame) -> str:
    """The line of text under the panels."""
    if frame.admissible:
        return escape(frame.note)
    return f'<span class="sx-refusal"><strong>Not admissible.</strong> {escape(frame.note)}</span>'


def legend(frame: Frame) -> str:
    """A sample of each labelled mark."""
    entries = []
    for mark in frame.legend():
        sample = _paths(mark, "M0 1h28v10h-28z" if isinstance(mark, Area) else "M0 6h28", "M14 6h.01")
        entries.append(f'<span><svg viewBox="0 0 28 12" aria-hidden="true">{sample}</svg>')
        entries.append(f"{escape(mark.label)}</span>")
    return "".join(entries)


def mark_svg(mark: Mark, panel: Panel) -> str:
    """One mark, in the coordinates of its panel."""
    x, y = points_of(mark, panel)
    points = SIZE * np.column_stack([_share(x, panel.xlim), 1 - _share(y, panel.ylim)])
    outline = "" if mark.linestyle == "none" else _outline(points, filled=isinstance(mark, Area))
    return _paths(mark, outline, _dots(points, mark.markevery) if mark.marker else "")


def _share(value: np.ndarray | float, limits: tuple[float, float]) -> np.ndarray:
    return (np.asarray(value) - limits[0]) / (limits[1] - limits[0])


def _outline(points: np.ndarray, filled: bool) -> str:
    """Path data in whole steps, without the points that are out of view or would not be missed."""
    path = Path(np.clip(points, -1000 * SIZE, 1000 * SIZE))
    path.simplify_threshold = 0.7
    clip = None if filled else (-50, -50, SIZE + 50, SIZE + 50)
    path = path.cleaned(remove_nans=True, clip=clip, simplify=True)
    vertices, codes = np.rint(path.vertices)[:-1].astype(int), np.asarray(path.codes)[:-1]
    moves = np.diff(vertices, axis=0, prepend=[[0, 0]]).tolist()
    return "".join(
        f"{'m' if code == Path.MOVETO else 'l'}{dx} {dy}"
        for code, (dx, dy) in zip(codes.tolist(), moves, strict=True)
        if dx or dy or code == Path.MOVETO
    ).replace(" -", "-")


def _dots(points: np.ndarray, every: float | None) -> str:
    """Each marker is a line of almost no length, whose round or square cap is all that shows."""
    points = points[((points >= 0) & (points <= SIZE)).all(axis=1)]
    if every and len(points):
        travelled = np.cumsum(np.hypot(*np.diff(points, axis=0, prepend=points[:1]).T))
        points = points[np.unique(travelled // (every * SIZE * np.sqrt(2)), return_index=True)[1]]
    return "".join(f"M{x} {y}h.1" for x, y in np.rint(points).astype(int).tolist())


def _ems(*pixels: float) -> str:
    """Lengths that grow with the type, so that lines are bolder on a full screen."""
    return " ".join(f"{length / TYPE_SIZE:.2g}em" for length in pixels)


def _paths(mark: Mark, outline: str, dots: str) -> str:
    style = mark.linestyle
    pattern = DASHES.get(style) if isinstance(style, str) else [2 * part for part in style[1]]
    if (pattern is None and style != "none") or mark.marker not in (*MARKERS, ""):
        raise ValueError(f"An explorer draws the line styles {list(DASHES)} and the markers {list(MARKERS)}.")
    colour = _colour(mark)
    opacity = f' opacity="{mark.alpha:g}"' if mark.alpha != 1 else ""
    if isinstance(mark, Area):
        return f'<path fill="{colour}"{opacity} d="{outline}"/>'
    pen, paths = f'<path fill="none" stroke="{colour}"{opacity}', ""
    if mark.linestyle != "none":
        dashes = f' stroke-dasharray="{_ems(*pattern)}"' if pattern else ""
        paths += f'{pen} stroke-width="{_ems(1.2 * mark.linewidth)}"{dashes} d="{outline}"/>'
    if mark.marker:
        cap = f'stroke-linecap="{MARKERS[mark.marker]}"'
        paths += f'{pen} stroke-width="{_ems(1.4 * mark.markersize)}" {cap} d="{dots}"/>'
    return paths


def _panel(panel: Panel, marks: str, letters: str) -> str:
    axes = []
    for value, text in panel.ticks("x").items():
        at = f"{100 * _share(value, panel.xlim):.2f}%"
        axes.append(f'<line x1="{at}" x2="{at}" y1="0" y2="100%"/>')
        axes.append(f'<text x="{at}" y="100%" dy="1.35em" text-anchor="middle">{escape(text)}</text>')
    for value, text in panel.ticks("y").items():
        at = f"{100 - 100 * _share(value, panel.ylim):.2f}%"
        axes.append(f'<line y1="{at}" y2="{at}" x1="0" x2="100%"/>')
        axes.append(f'<text y="{at}" dx="-0.45em" dy="0.35em" text-anchor="end">{escape(text)}</text>')
    return (
        f'<div class="sx-panel{" sx-square" if panel.square else ""}">'
        f'<div class="sx-title">{escape(panel.title)}</div>'
        f'<div class="sx-ylabel">{escape(panel.ylabel)}</div>'
        f'<div class="sx-area"><svg class="sx-axes">{"".join(axes)}</svg>'
        f'<svg class="sx-marks" viewBox="0 0 {SIZE} {SIZE}" preserveAspectRatio="none" data-slot>'
        f'{marks}</svg><svg class="sx-letters" data-slot>{letters}</svg></div>'
        f'<div class="sx-xlabel">{escape(panel.xlabel)}</div></div>'
    )
