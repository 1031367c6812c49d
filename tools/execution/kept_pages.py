"""Sphinx loads the whole of a page for every {numref} that points to it.

That does not change the page, so one copy serves. Sphinx has no setting for this.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any
from unittest.mock import patch

from sphinx.domains.std import StandardDomain
from sphinx.environment import BuildEnvironment

from tools.execution.patching import patch_target


def keep_pages() -> None:
    load = cache(patch_target(BuildEnvironment, "get_doctree", "self", "docname"))
    parameters = ("self", "env", "fromdocname", "builder", "typ", "target", "node", "contnode")
    resolve: Callable[..., Any] = patch_target(StandardDomain, "_resolve_numref_xref", *parameters)

    def with_kept_pages(domain: StandardDomain, env: BuildEnvironment, *arguments: Any) -> Any:
        with patch.object(env, "get_doctree", partial(load, env)):
            return resolve(domain, env, *arguments)

    StandardDomain._resolve_numref_xref = with_kept_pages  # type: ignore[assignment]
