import io
import json
import re

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

import simeq
from simeq.display import (
    IV,
    Area,
    Choice,
    Curve,
    Explorer,
    Frame,
    Panel,
    Rule,
    Slider,
    contour,
    heat_map,
    svg,
)

PANEL = Panel("x", (0, 10), "y", (-1, 1))
HOSTILE = '</script><img src=x> & $a^$ "b"'


def make(calls=None, text="plain", **options):
    def compute(rho_xe, rho_xz):
        design = simeq.Design(10, rho_xe, rho_xz)
        if calls is not None:
            calls.append((rho_xe, rho_xz))
        line = Curve([0, 10], [design.rho_xe, design.rho_xz], **IV | {"label": text})
        return Frame([line, Rule(x=5)], note=f"{text} {rho_xe} {rho_xz}")

    controls = {
        "rho_xe": Slider(text, [0, 0.5, 0.9], 0.5),
        "rho_xz": Choice(text, {text: 0.1, "strong": 0.8}),
    }
    panels = [Panel(text, (0, 10), text, (-1, 1), text)]
    options = {"presets": {text: {"rho_xe": 0, "rho_xz": 0.8}}} | options
    return Explorer(compute, controls, panels, title=text, caption=text, alt=text, **options)


def vertices(markup):
    moves = re.findall(r"-?\d+", re.search(r' d="([^"]*)"', markup)[1])
    return np.cumsum(np.array(moves, dtype=int).reshape(-1, 2), axis=0)


def test_marks_land_where_the_axes_say():
    assert vertices(svg.mark_svg(Curve([0, 5, 10], [-1, 0.5, 0]), PANEL)).tolist() == [
        [0, 2000],
        [1000, 500],
        [2000, 1000],
    ]
    assert vertices(svg.mark_svg(Rule(y=0.5), PANEL)).tolist() == [[0, 500], [2000, 500]]
    assert vertices(svg.mark_svg(Area([0, 5, 5], [0, 0, 1]), PANEL)).tolist() == [
        [0, 1000],
        [1000, 1000],
        [1000, 0],
    ]


def test_a_simplified_curve_stays_within_a_pixel():
    x = np.linspace(0, 10, 2001)
    drawn = vertices(svg.mark_svg(Curve(x, np.sin(x)), PANEL))
    assert len(drawn) < 200
    assert np.abs(np.interp(200 * x, *drawn.T) - 1000 * (1 - np.sin(x))).max() < 5  # of 2000 steps


def test_a_gap_breaks_a_curve():
    path = re.search(r' d="([^"]*)"', svg.mark_svg(Curve([0, 1, 2, 3, 4], [0, 0, np.nan, 0, 0]), PANEL))[1]
    assert path.count("m") == 2


def test_the_page_holds_every_frame_in_order():
    data = json.loads(re.search(r'application/json">(.*?)</script>', make().html())[1])
    notes = [data["pieces"][frame[-1][0]] for frame in data["frames"]]
    assert notes[:5] == ["plain 0 0.1", "plain 0 0.8", "plain 0.5 0.1", "plain 0.5 0.8", "plain 0.9 0.1"]
    assert "Not admissible" in notes[5]
    assert "[-0.4359, 0.4359]" in notes[5]


def test_the_live_widget_redraws_and_a_preset_draws_once():
    calls = []
    _, slider, choice, presets, picture = make(calls).widget().children
    slider.index = 2
    assert "plain 0.9 0.1" in picture.value
    choice.index = 1
    assert "Not admissible" in picture.value
    choice.index = 0
    calls.clear()
    presets.children[0].click()
    assert calls == [(0, 0.8)]
    assert (slider.value, choice.value) == ("0", "strong")


def test_the_still_shows_the_same_marks_on_the_same_axes():
    ax = make().still(rho_xe=0.25).axes[0]
    assert ax.lines[0].get_ydata().tolist() == [0.25, 0.1]
    assert (ax.get_xlim(), ax.get_ylim()) == ((0, 10), (-1, 1))
    assert "Not admissible" in make().still(rho_xe=0.9, rho_xz=0.8).get_supxlabel()


def test_all_three_forms_are_offered_and_text_stays_text():
    bundle = make(text=HOSTILE)._repr_mimebundle_()
    assert set(bundle) == {"text/plain", "text/html", "image/png", "application/vnd.jupyter.widget-view+json"}
    assert Image.open(io.BytesIO(bundle["image/png"])).width > 600  # as mathtext, "$a^$" would have failed
    assert bundle["text/html"].count("</script>") == 2
    assert "<img" not in re.sub(r'application/json">.*?</script>', "", bundle["text/html"])
    data = json.loads(re.search(r'application/json">(.*?)</script>', bundle["text/html"])[1])
    assert not any("<img" in piece for piece in data["pieces"])


def test_mistakes_in_an_explorer_are_reported():
    with pytest.raises(ValueError, match=r"no value 0\.7"):
        make(presets={"a": {"rho_xe": 0.7}})
    with pytest.raises(ValueError, match="no control 'n'"):
        make().frame(n=3)
    words = {"title": "", "caption": "", "alt": ""}
    with pytest.raises(ValueError, match="limit is 5,000"):
        Explorer(Frame, {name: Slider(name, range(100)) for name in "ab"}, [PANEL], **words)
    with pytest.raises(ZeroDivisionError):  # a bug must not pass for an inadmissible setting
        Explorer(lambda a: 1 / a, {"a": Slider("a", [0, 1])}, [PANEL], **words).frame()


def test_a_heat_map_colours_each_point_by_its_band_and_leaves_holes():
    x, y = np.meshgrid(np.linspace(0, 10, 41), np.linspace(-1, 1, 41))
    values = 0.1 + 4 * np.hypot((x - 5) / 5, y)  # a bowl, so that the outer band is a ring
    bands = heat_map(x, y, values, [2], ("blue", "red"))
    words = {"title": "", "caption": "", "alt": ""}
    figure = Explorer(lambda a: Frame(bands), {"a": Slider("a", [0, 1])}, [PANEL], **words).still()
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1]
    for point, red_and_blue in [((5.3, 0.1), [38, 255]), ((9.3, 0.1), [255, 38])]:
        column, row = figure.axes[0].transData.transform(point).astype(int)
        assert pixels[row, column, [0, 2]].tolist() == pytest.approx(red_and_blue, abs=2)
    ring_x, ring_y = contour(x, y, values, 2)
    assert np.hypot((ring_x - 5) / 5, ring_y)[:-1] == pytest.approx(0.475, abs=0.005)
