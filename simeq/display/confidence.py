"""One minus the p-value of several tests against the hypothesis, with their confidence sets beneath."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes

import simeq
from simeq.core.checks import one_of
from simeq.display.marks import Curve, Mark, Panel, Rule
from simeq.display.still import draw_panel
from simeq.display.style import GUIDE, TEST_STYLES
from simeq.methods.anderson_rubin import METHODS

TESTS: dict[str, tuple[Callable[..., simeq.TestResult], Callable[..., simeq.ConfidenceSet]]] = {
    "Wald": (simeq.wald_test, simeq.wald_set),
    "AR": (simeq.ar_test, simeq.ar_set),
    "K": (simeq.k_test, simeq.k_set),
    "LR": (simeq.lr_test, simeq.lr_set),
    "CLR": (simeq.clr_test, simeq.clr_set),
}
WITH_FORMS = ("AR", "K")
USUAL = ("Wald", "AR", "K", "CLR")
ROW = 0.12  # the height of each set's row, below the curves


def confidence_panel(low: float, high: float, tests: Sequence[str] = USUAL) -> Panel:
    """The axes for :func:`confidence_marks`.

    Parameters
    ----------
    low, high
        The ends of the range of hypotheses.
    tests
        The names of the tests, each of which gets a row for its set.

    Returns
    -------
    Panel
        The axes, for an explorer.

    Notes
    -----
    In the book: :ref:`Chapter 8, Adding irrelevant instruments <sec-superfluous>`.

    Examples
    --------
    >>> confidence_panel(-1, 1).xlim
    (-1, 1)
    """
    ticks = {0.0: "0", 0.5: "0.5", 1.0: "1"} | {-ROW * row: name for row, name in enumerate(tests, start=1)}
    return Panel(
        "hypothesised β", (low, high), "sets, and 1 − p", (-ROW * (len(tests) + 0.6), 1.03), yticks=ticks
    )


def confidence_marks(
    m: simeq.Moments,
    low: float,
    high: float,
    tests: Sequence[str] = USUAL,
    level: float = 0.95,
    *,
    method: str = "wald",
) -> list[Mark]:
    """One minus the p-value of each test, and its confidence set, for an explorer.

    A set is where its curve is below `level`.

    Parameters
    ----------
    m
        The :class:`~simeq.Moments` of one data set.
    low, high
        The ends of the range of hypotheses.
    tests
        Any of "Wald", "AR", "K", "LR" and "CLR".
    level
        The confidence level.
    method
        The form of AR and K under a robust covariance, as in :func:`~simeq.ar_test`: "wald", "score" or, for
        AR only, "bootstrap".

    Returns
    -------
    list
        A rule at the level, and then a curve and a bar for each test.

    Raises
    ------
    ValueError
        If `m` holds many replications, or a test is unknown or refuses these data.

    Notes
    -----
    In the book: :ref:`Chapter 8, Adding irrelevant instruments <sec-superfluous>`.

    Examples
    --------
    >>> len(confidence_marks(simeq.census_moments("I"), 0, 0.2, ["AR", "K"]))
    5
    """
    if m.reps is not None:
        raise ValueError("This plot is for one data set, and these Moments hold many replications.")
    one_of("method", method, METHODS)
    marks: list[Mark] = [Rule(y=level, **GUIDE, label=f"{100 * level:g}%")]
    for row, name in enumerate(tests, start=1):
        test, inverse = TESTS[one_of("each test", name, TESTS)]
        form = {"method": method} if name in WITH_FORMS else {}
        intervals = inverse(m, level, **form).intervals
        pieces = [(max(a, low), min(b, high)) for a, b in intervals if a < high and b > low]
        # Extra points in and around each piece, or a narrow dip would fall between the others.
        around = [a + (b - a) * np.linspace(-2, 3, 101) for a, b in pieces]
        grid = np.unique(np.clip(np.concatenate([np.linspace(low, high, 401), *around]), low, high))
        marks.append(Curve(grid, 1 - test(m, grid, **form).pvalue, **TEST_STYLES[name], linewidth=1.6))
        least = (high - low) / 400  # so that even the shortest piece shows
        ends = np.ravel([(a, max(b, a + least), np.nan) for a, b in pieces])
        marks.append(
            Curve(ends, np.full(len(ends), -ROW * row), color=TEST_STYLES[name]["color"], linewidth=5)
        )
    return marks


def confidence_plot(
    ax: Axes,
    m: simeq.Moments,
    low: float,
    high: float,
    tests: Sequence[str] = USUAL,
    level: float = 0.95,
    *,
    method: str = "wald",
) -> None:
    """Draw one minus the p-value of each test, with the confidence sets beneath and a legend above.

    Parameters
    ----------
    ax
        The Matplotlib Axes.
    m, low, high, tests, level, method
        As in :func:`confidence_marks`.

    Raises
    ------
    ValueError
        If `m` holds many replications, or a test is unknown or refuses these data.

    Notes
    -----
    Kleibergen (2000), Figures 3 to 8.
    In the book: :ref:`Chapter 8, Adding irrelevant instruments <sec-superfluous>`.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> confidence_plot(Figure().subplots(), simeq.census_moments("I"), 0, 0.2)
    """
    marks = confidence_marks(m, low, high, tests, level, method=method)
    handles = draw_panel(ax, confidence_panel(low, high, tests), marks)
    ax.legend(handles.values(), handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(handles))
