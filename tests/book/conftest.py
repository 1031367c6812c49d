import os

import pytest

from tests.book.helpers import BOOK, ROOT, build
from tools.browser import chromium, chromium_path, served

SOURCES = ("_config.yml", "_toc.yml", "references.bib", "chapters/*", "_static/*", "simeq/**/*", "tools/*.py")


@pytest.fixture(scope="session")
def html():
    """The built book, which is built again if any source is newer."""
    sources = [path for pattern in SOURCES for path in ROOT.glob(pattern) if "__pycache__" not in path.parts]
    newest = max(path.stat().st_mtime for path in sources if path.is_file())
    pages = [ROOT / f"_build/html/chapters/{page}.html" for page in BOOK.pages]
    if all(page.exists() and page.stat().st_mtime > newest for page in pages):
        return ROOT / "_build/html"
    return build(ROOT)


@pytest.fixture(scope="session")
def site(html):
    with served(html) as address:
        yield address


@pytest.fixture(scope="module")
def browser():
    if chromium_path() is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on PATH.")
    with chromium() as running:
        yield running
