"""The Sphinx extension that links each function of the reference to its source, in the site itself.

Sphinx's viewcode would write each module as a page of the theme. These pages are plain, and so are quick.
"""

import inspect
import re
import shutil
import sys
from functools import reduce
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer
from sphinx.application import Sphinx
from sphinx.config import Config

LINK = re.compile(r'href="\.\./_modules/(simeq/[\w/]+)\.html#')
PAGE = """<!doctype html>
<html lang="en-GB">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{name}.py</title>
<link rel="icon" href="data:,">
<style>
{colours}
body {{ font-family: sans-serif }}
h1 {{ font-size: 1.2em; overflow-wrap: anywhere }}
.highlight {{ background: none }}
.highlight .linenos {{ color: #666; margin-right: 1em; user-select: none }}
:target {{ display: block; background: #fff8d0; scroll-margin-top: 2em }}
</style>
<main><h1>{name}.py</h1>
{code}</main>
"""


def package_parent() -> Path:
    simeq = find_spec("simeq")  # importing it would add seconds to a build
    assert simeq
    return Path(str(simeq.origin)).parent.parent


def address(domain: str, described: dict[str, str]) -> str | None:
    """Where a function, a class or a method is defined. A field has no source of its own."""
    try:
        thing: Any = reduce(getattr, described["fullname"].split("."), sys.modules[described["module"]])
        thing = inspect.unwrap(getattr(thing, "fget", None) or getattr(thing, "func", thing))
        path, line = Path(inspect.getfile(thing)), inspect.getsourcelines(thing)[1]
        return f"../_modules/{path.relative_to(package_parent()).with_suffix('.html').as_posix()}#line-{line}"
    except (AttributeError, KeyError, OSError, TypeError, ValueError):
        return None


def name_the_resolver(app: Sphinx, config: Config) -> None:
    config.linkcode_resolve = address  # a function, which _config.yml cannot hold


def write_sources(app: Sphinx, error: Exception | None) -> None:
    """Write each module that a page links to."""
    if error or app.builder.name != "html":
        return
    site = Path(app.outdir)
    pages = {entry.docname for entry in app.env.domaindata["py"]["objects"].values()}
    names = {name for page in pages for name in LINK.findall((site / f"{page}.html").read_text("utf-8"))}
    formatter = HtmlFormatter(style="a11y-high-contrast-light", linenos="inline", linespans="line")
    colours, lexer = formatter.get_style_defs(".highlight"), PythonLexer(stripnl=False)
    shutil.rmtree(site / "_modules", ignore_errors=True)
    for name in names:
        code = highlight((package_parent() / f"{name}.py").read_text(encoding="utf-8"), lexer, formatter)
        path = site / "_modules" / f"{name}.html"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(PAGE.format(name=name, colours=colours, code=code), encoding="utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    app.setup_extension("sphinx.ext.linkcode")
    app.connect("config-inited", name_the_resolver)
    app.connect("build-finished", write_sources, priority=950)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
