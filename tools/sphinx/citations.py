"""The Sphinx extension for citations: round brackets, and no search for plug-ins at each one."""

from dataclasses import dataclass, field

import pybtex.plugin
import sphinxcontrib.bibtex.plugin
from sphinx.application import Sphinx
from sphinxcontrib.bibtex.style.referencing import BracketStyle
from sphinxcontrib.bibtex.style.referencing.author_year import AuthorYearReferenceStyle

# Pybtex looks through every installed package each time that it wants one of these, unless it is registered.
PLUG_INS = {
    "pybtex.backends": ("docutils", "plaintext", "text"),
    "pybtex.style.formatting": ("plain",),
    "pybtex.style.labels": ("number",),
    "pybtex.style.names": ("last", "plain"),
    "pybtex.style.sorting": ("author_year_title",),
}


def _round_brackets() -> BracketStyle:
    return BracketStyle(left="(", right=")")


@dataclass
class RoundAuthorYear(AuthorYearReferenceStyle):
    """Kiviet (2012), not Kiviet [2012]."""

    bracket_parenthetical: BracketStyle = field(default_factory=_round_brackets)
    bracket_textual: BracketStyle = field(default_factory=_round_brackets)


def setup(app: Sphinx) -> dict[str, bool]:
    sphinxcontrib.bibtex.plugin.register_plugin(
        "sphinxcontrib.bibtex.style.referencing", "round", RoundAuthorYear
    )
    for group, names in PLUG_INS.items():
        for name in names:
            pybtex.plugin.register_plugin(group, name, pybtex.plugin.find_plugin(group, name), force=True)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
