"""The Sphinx extension that adds the slides to the site. A faulty deck is left out, with a warning."""

from pathlib import Path

from sphinx.application import Sphinx
from sphinx.util import logging

from tools.slides.decks import write_decks


def add_decks(app: Sphinx, error: Exception | None) -> None:
    if error or app.builder.name != "html" or not Path(app.srcdir, "slides").exists():
        return
    logger = logging.getLogger(__name__)
    if faults := write_decks(Path(app.srcdir), Path(app.outdir)):
        logger.warning("\n".join(["The pages and the sound decks are written, but not these:", *faults]))


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("build-finished", add_decks, priority=950)  # the decks quote the finished pages
    return {"parallel_read_safe": True, "parallel_write_safe": True}
