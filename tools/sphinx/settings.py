"""The Sphinx extension that makes the built book work offline and before it has an address."""

from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.config import Config


def hide_launch_buttons(app: Sphinx, config: Config) -> None:
    """With no repository address, the buttons would lead nowhere."""
    if not config.html_theme_options.get("repository_url"):
        config.html_theme_options["launch_buttons"] = {}


def set_minus_signs(app: Sphinx, doctree: nodes.document) -> None:
    """Python writes a negative number with a hyphen, and a book should not."""
    for value in doctree.findall(nodes.inline):
        if "text_plain" in value["classes"] and value.astext().startswith("-"):
            value[:] = [nodes.Text("−" + value.astext()[1:])]


def drop_widget_state(
    app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: object
) -> None:
    """A page has no kernel, so the saved state of its widgets is dead weight."""
    getattr(app.env, "nb_metadata", {}).get(page, {}).pop("js_files", None)


def list_the_references(
    app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: object
) -> None:
    """Docutils gives each reference a withdrawn role, which leaves a screen reader with an empty list."""
    if "body" in context:
        context["body"] = context["body"].replace(' role="doc-biblioentry">', ' role="listitem">')


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("config-inited", hide_launch_buttons)
    app.connect("doctree-read", set_minus_signs)
    app.connect("html-page-context", drop_widget_state, priority=400)
    app.connect("html-page-context", list_the_references)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
