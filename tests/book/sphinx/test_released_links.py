"""Every page and every explorer link of a release still opens, with the settings that it names."""

import json
import re
from pathlib import Path

import pytest

RELEASED = json.loads(Path(__file__).with_name("released_links.json").read_text(encoding="utf-8"))
EXPLORER = re.compile(r'<script type="application/json">(\{"anchor".*?)</script>', re.S)


@pytest.mark.site
@pytest.mark.parametrize("page", RELEASED)
def test_a_released_page_keeps_its_anchors_controls_and_values(html, page):
    text = (html / f"chapters/{page}.html").read_text(encoding="utf-8")
    explorers = {data["anchor"]: data["controls"] for data in map(json.loads, EXPLORER.findall(text))}
    for anchor, controls in RELEASED[page].items():
        assert f'id="{anchor}"' in text
        offered = {control["name"]: control["values"] for control in explorers[anchor]}
        assert offered.keys() == controls.keys()
        for name, values in controls.items():
            assert set(values) <= set(offered[name]), (anchor, name)
