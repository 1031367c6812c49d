"""The book's look, its common plots and the explorer. ``import simeq`` does not load any of this."""

from simeq.display.controls import Choice, Slider, steps
from simeq.display.explorer import Explorer
from simeq.display.marks import Area, Curve, Frame, Panel, Rule
from simeq.display.plots import density, histogram
from simeq.display.style import GIVEN, GUIDE, IV, OLS, TRUTH, limit_style, use_style

__all__ = [
    "GIVEN",
    "GUIDE",
    "IV",
    "OLS",
    "TRUTH",
    "Area",
    "Choice",
    "Curve",
    "Explorer",
    "Frame",
    "Panel",
    "Rule",
    "Slider",
    "density",
    "histogram",
    "limit_style",
    "steps",
    "use_style",
]
