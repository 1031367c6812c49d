"""The Sphinx extension that keeps what is slow out of the way of a page's first screen."""

import re
from pathlib import Path

from sphinx.application import Sphinx

from tools.execution.patching import PatchDoesNotFit

# 1.5 MB of script that redraws icons which Font Awesome's style sheet has drawn already.
ICON_SCRIPT = re.compile(r'<script src="[^"]*/fontawesome/[^"]*"></script>')
# That script also hid the icons from screen readers.
ICON = re.compile(r'<i (?=class="[^"]*\bfa-)(?![^>]*aria-hidden)')
THEMED = "_static/documentation_options.js"  # in each page that Sphinx lays out, and in no deck or redirect
TRIMMED = "<!-- lean -->"  # in one that an earlier build wrote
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


def without_icon_script(page: str) -> str:
    """The theme has no option for this."""
    page, found = ICON_SCRIPT.subn("", page)
    if not found:
        raise PatchDoesNotFit(
            "The build takes Font Awesome's script out of pydata-sphinx-theme's pages, and cannot find it. "
            "See docs/building.md."
        )
    return ICON.sub('<i aria-hidden="true" ', page).replace("</head>", f"{TRIMMED}</head>", 1)


def trim_theme(app: Sphinx, error: Exception | None) -> None:
    if error or app.builder.format != "html":
        return
    for path in Path(app.outdir).rglob("*.html"):
        page = path.read_text(encoding="utf-8")
        if THEMED in page and TRIMMED not in page:
            path.write_text(defer_figures(without_icon_script(page), path.parent), encoding="utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("build-finished", trim_theme)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
