"""The Sphinx extension that keeps what is slow out of the way of a page's first screen."""

import re
from pathlib import Path

from sphinx.application import Sphinx

# 1.5 MB of script that redraws icons which Font Awesome's style sheet has drawn already.
ICON_SCRIPT = re.compile(r'<script src="[^"]*/fontawesome/[^"]*"></script>')
# That script also hid the icons from screen readers.
ICON = re.compile(r'<i (?=class="[^"]*\bfa-)(?![^>]*aria-hidden)')
# This measures every block of code, and so lays out the whole page at once. _static/book.js does its job.
MEASURING = 'window.addEventListener("load",T)'
FIGURE = re.compile(r'<img (alt="[^"]*") src="([./]*_images/\w+\.svg)"[^>]*>')
POINTS = re.compile(r'<svg [^>]*width="([\d.]+)pt" height="([\d.]+)pt"')


def defer_figures(page: str, folder: Path) -> str:
    """Let each figure load late, into room kept for it. Its own size suits the explorers'."""

    def deferred(image: re.Match[str]) -> str:
        size = POINTS.search((folder / image[2]).read_text(encoding="utf-8"))
        if not size:  # Matplotlib did not draw it
            return image[0]
        width, height = (round(float(points) * 96 / 72) for points in size.groups())
        return f'<img loading="lazy" width="{width}" height="{height}" {image[1]} src="{image[2]}" />'

    return FIGURE.sub(deferred, page)


def trim_theme(app: Sphinx, error: Exception | None) -> None:
    """The theme has no options for these. Its version is pinned, so its text is known."""
    if error or app.builder.format != "html":
        return
    for path in Path(app.outdir).rglob("*.html"):
        page, found = ICON_SCRIPT.subn("", path.read_text(encoding="utf-8"))
        if found:
            page = ICON.sub('<i aria-hidden="true" ', page)
            path.write_text(defer_figures(page, path.parent), encoding="utf-8")
    script = Path(app.outdir, "_static/scripts/pydata-sphinx-theme.js")
    script.write_text(script.read_text(encoding="utf-8").replace(MEASURING, "void 0"), encoding="utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("build-finished", trim_theme)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
