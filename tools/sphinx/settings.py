"""The Sphinx extension that makes the built book work offline and before it has an address."""

import os
from dataclasses import dataclass, field
from typing import Any

import sphinxcontrib.bibtex.plugin
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx_proof.domain import ProofDomain
from sphinxcontrib.bibtex.style.referencing import BracketStyle
from sphinxcontrib.bibtex.style.referencing.author_year import AuthorYearReferenceStyle


def _round_brackets() -> BracketStyle:
    return BracketStyle(left="(", right=")")


@dataclass
class RoundAuthorYear(AuthorYearReferenceStyle):
    """Kiviet (2012), not Kiviet [2012]."""

    bracket_parenthetical: BracketStyle = field(default_factory=_round_brackets)
    bracket_textual: BracketStyle = field(default_factory=_round_brackets)


def hide_launch_buttons(app: Sphinx, config: Config) -> None:
    """With no repository address, the buttons would lead nowhere."""
    if not config.html_theme_options.get("repository_url"):
        config.html_theme_options["launch_buttons"] = {}


def read_in_parallel(app: Sphinx, config: Config) -> None:
    """Run two chapters at a time, for which Jupyter Book has no flag. Windows ignores this."""
    app.parallel = min(2, os.cpu_count() or 1)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # This extension does not say that it is safe, but it works only after all the reading is done.
    app.extensions["sphinx_multitoc_numbering"].parallel_read_safe = True
    # And this domain holds no data of its own, but lacks the method that would say so.
    ProofDomain.merge_domaindata = lambda *_: None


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
    os.environ["TQDM_DISABLE"] = "1"  # on a slow machine a progress bar would end up in the page
    app.connect("config-inited", read_in_parallel)
    sphinxcontrib.bibtex.plugin.register_plugin(
        "sphinxcontrib.bibtex.style.referencing", "round", RoundAuthorYear
    )
    app.connect("config-inited", hide_launch_buttons)
    app.connect("doctree-read", set_minus_signs)
    app.connect("html-page-context", drop_widget_state, priority=400)
    app.connect("html-page-context", list_the_references)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
