"""The book's look, its common plots and the explorer. ``import simeq`` does not load any of this."""

from simeq.display.confidence import confidence_marks, confidence_panel, confidence_plot
from simeq.display.controls import Choice, Slider, steps
from simeq.display.diagrams import arrow, causal_diagram
from simeq.display.explorer import Explorer
from simeq.display.form import UploadForm
from simeq.display.maps import contour, heat_map
from simeq.display.marks import Area, Curve, Frame, Panel, Rule, Text
from simeq.display.plots import density, histogram
from simeq.display.still import draw_panel
from simeq.display.style import (
    CUE,
    FULLER,
    GIVEN,
    GMM,
    GUIDE,
    IV,
    JIVE,
    KLS,
    LIML,
    OLS,
    TEST_STYLES,
    TRUTH,
    UJIVE,
    UNBIASED,
    limit_style,
    use_style,
)
from simeq.display.tables import beside_printed  # an earlier path, which released.py forwards

__all__ = [
    "CUE",
    "FULLER",
    "GIVEN",
    "GMM",
    "GUIDE",
    "IV",
    "JIVE",
    "KLS",
    "LIML",
    "OLS",
    "TEST_STYLES",
    "TRUTH",
    "UJIVE",
    "UNBIASED",
    "Area",
    "Choice",
    "Curve",
    "Explorer",
    "Frame",
    "Panel",
    "Rule",
    "Slider",
    "Text",
    "UploadForm",
    "arrow",
    "beside_printed",
    "causal_diagram",
    "confidence_marks",
    "confidence_panel",
    "confidence_plot",
    "contour",
    "density",
    "draw_panel",
    "heat_map",
    "histogram",
    "limit_style",
    "steps",
    "use_style",
]
