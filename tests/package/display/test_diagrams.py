import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from simeq.display import Explorer, Frame, Panel, Slider, Text, arrow, causal_diagram

PLACES = {"z": (0, 0), "x": (20, 0), "y": (40, -10)}


@pytest.mark.parametrize("tip", [(3, 4), (-3, 4), (0, -5)])
def test_an_arrow_ends_at_its_tip_with_two_barbs_behind_it_and_its_name_beyond(tip):
    shaft, name = arrow(tip, "e", head=1)
    start, end, left, _, right = np.column_stack([shaft.x, shaft.y])
    assert np.allclose([start, end], [(0, 0), tip])
    assert np.allclose(np.linalg.norm([left - end, right - end], axis=1), 1)
    assert np.linalg.norm(left) == pytest.approx(np.linalg.norm(right))
    assert np.linalg.norm(left) < 5
    assert np.allclose((name.x, name.y), 1.3 * np.array(tip))


def test_the_zero_vector_is_not_drawn():
    assert arrow((0, 0), "C") == []


def test_a_text_mark_stays_text_in_the_page_and_in_print():
    words, panel = "<b>$a^$</b>", Panel("x", (0, 2), "y", (0, 2))
    explorer = Explorer(
        lambda x: Frame([Text(x, 1, words)]),
        {"x": Slider("x", [1, 2])},
        [panel],
        title="T",
        caption="c",
        alt="a",
    )
    page = explorer.html()
    assert "<b>" not in page
    assert "&lt;b&gt;$a^$" in page
    figure = explorer.still()
    figure.draw_without_rendering()  # which fails if the dollars are read as maths
    assert [text.get_position() for text in figure.axes[0].texts] == [(1, 1)]


@pytest.mark.filterwarnings("error")
def test_a_causal_diagram_fits_its_figure_and_crosses_out_only_the_absent_arrow():
    figure = Figure(layout="constrained")
    ax = figure.subplots()
    causal_diagram(ax, PLACES, {("z", "x"): "π", ("x", "y"): ""}, absent=[("z", "y")], unobserved=["z"])
    figure.draw_without_rendering()
    assert [text.get_text() for text in ax.texts] == ["z", "x", "y", "π"]
    assert [text.get_bbox_patch().get_linestyle() for text in ax.texts[:3]] == ["--", "-", "-"]
    assert all(figure.bbox.fully_contains(*text.get_window_extent().p1) for text in ax.texts)
    assert len(ax.findobj(FancyArrowPatch)) == 3
    assert [line.get_xydata().tolist() for line in ax.lines] == [[[20, -5]]]


def test_an_arrow_to_a_variable_with_no_place_is_refused_by_name():
    with pytest.raises(ValueError, match="'w' is not among the places"):
        causal_diagram(Figure().subplots(), PLACES, {("x", "w"): ""})
