"""The reference links to the package's source, with no network."""

import pytest
from bs4 import BeautifulSoup

pytestmark = pytest.mark.site


def test_each_function_and_method_links_to_the_line_that_defines_it(html):
    reference = BeautifulSoup((html / "chapters/reference.html").read_text(encoding="utf-8"), "html.parser")
    signatures = reference.select("dl.py:is(.function, .method) > dt")
    assert len(signatures) > 50
    for signature in signatures:
        name = signature.select_one(".descname").text
        links = signature.select("a:has(.viewcode-link)")
        assert len(links) == 1, name
        path, _, line = links[0]["href"].partition("#")
        _, found, rest = (
            (html / "chapters" / path).read_text(encoding="utf-8").partition(f'<span id="{line}">')
        )
        code = BeautifulSoup(rest[:5000], "html.parser").get_text()
        assert found, name
        assert code.partition("def ")[2].startswith(f"{name}("), name
