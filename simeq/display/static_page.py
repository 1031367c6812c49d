"""An explorer as self-contained HTML: every frame made in advance, and a script that swaps them."""

import itertools
import json
import math
import re
from collections.abc import Sequence
from html import escape
from importlib.resources import files

from simeq.display import svg
from simeq.display.controls import Control, Slider
from simeq.display.explorable import Explorable

STYLE = f"<style>{files(__package__).joinpath('explorer.css').read_text(encoding='utf-8')}</style>"
SCRIPT = f"<script>{files(__package__).joinpath('explorer.js').read_text(encoding='utf-8')}</script>"
TOOLS = (
    '<div class="sx-tools"><button type="button" class="sx-link">Link</button>'
    '<button type="button" class="sx-screen">Full screen</button></div>'
    '<label class="sx-address" hidden><span aria-live="polite"></span><input type="text" readonly></label>'
)


def anchor(title: str) -> str:
    """The label that a chapter puts before an explorer's cell, and at which the explorer's links point.

    >>> anchor("Kiviet's Diagrams 3 to 8")
    'explorer-kiviet-s-diagrams-3-to-8'
    """
    return "-".join(["explorer", *re.findall("[a-z0-9]+", title.lower())])


def static_html(explorer: Explorable) -> str:
    """The controls, the first picture, and the data for all the others."""
    presets = "".join(
        f'<button type="button" value="{escape(json.dumps(explorer.preset_positions(name)))}">'
        f"{escape(name)}</button>"
        for name in explorer.presets
    )
    if presets:
        presets = f'<div class="sx-presets" role="group" aria-label="Presets">{presets}</div>'
    controls = "".join(_control(name, control) for name, control in explorer.controls.items())
    return (
        f'<figure class="sx-explorer sx-static tex2jax_ignore mathjax_ignore">{STYLE}'
        f'<div class="sx-top"><div class="sx-heading">{escape(explorer.title)}</div>{TOOLS}</div>'
        f'<form class="sx-controls" autocomplete="off">{controls}{presets}</form>'
        f"{svg.picture(explorer.panels, explorer.frame(), explorer.alt)}"
        f'<figcaption class="sx-caption">{escape(explorer.caption)}</figcaption>'
        f'<script type="application/json">{_all_frames(explorer)}</script>{SCRIPT}</figure>'
    )


def _control(name: str, control: Control) -> str:
    label, name = escape(control.label), escape(name)
    if isinstance(control, Slider):
        text = escape(control.texts[control.start])
        return (
            f'<label class="sx-slider"><span>{label}</span><b aria-hidden="true">{text}</b>'
            f'<input type="range" name="{name}" min="0" max="{len(control.values) - 1}" '
            f'value="{control.start}" aria-valuetext="{text}"></label>'
        )
    buttons = "".join(
        f'<label><input type="radio" name="{name}" value="{i}"{" checked" if i == control.start else ""}>'
        f"{escape(text)}</label>"
        for i, text in enumerate(control.texts)
    )
    return (
        f'<div class="sx-choice" role="radiogroup" aria-label="{label}"><span>{label}</span>{buttons}</div>'
    )


def _link_values(control: Control) -> Sequence[float | str]:
    """What a link calls each position: a slider's number, or the words on a choice's button."""
    if isinstance(control, Slider):  # JSON has no infinity, so that goes as a word
        return [float(f"{value:.12g}") if math.isfinite(value) else str(value) for value in control.values]
    return [control.in_links.get(text, text) for text in control.texts]


def _all_frames(explorer: Explorable) -> str:
    """JSON in which a piece that recurs, such as a curve that one slider leaves alone, is stored once."""
    pieces: dict[str, int] = {}
    frames = []
    for values in itertools.product(*(control.values for control in explorer.controls.values())):
        slots = svg.slots(
            explorer.panels, explorer.frame(**dict(zip(explorer.controls, values, strict=True)))
        )
        frames.append([[pieces.setdefault(piece, len(pieces)) for piece in slot] for slot in slots])
    controls = [
        {"name": name, "texts": control.texts, "values": _link_values(control)}
        for name, control in explorer.controls.items()
    ]
    label = explorer.anchor or anchor(explorer.title)
    data = {"anchor": label, "controls": controls, "pieces": list(pieces), "frames": frames}
    text = json.dumps(data, separators=(",", ":"), ensure_ascii=False)
    return text.replace("</", "<\\/").replace("<!", "\\u003c!")  # or a label could end the script element
