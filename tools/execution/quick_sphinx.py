"""Changes to Sphinx that shorten a build, and leave what it writes as it was."""

import gc
import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import myst_nb.sphinx_
import pybtex.plugin
import sphinx.builders
from sphinx.builders import Builder
from sphinx.domains.std import StandardDomain
from sphinx.environment import BuildEnvironment
from sphinx.environment.collectors.toctree import TocTreeCollector
from sphinx.search.en import SearchEnglish

from tools.execution.saved_runs import client, saved_path, saved_run, surroundings
from tools.source.book import read_book


def expected_seconds(root: Path, pages: Sequence[str]) -> dict[str, float]:
    """The pages that will probably run, and how long they took. It sets their order, and nothing else."""
    now, seconds = surroundings(root), {}
    for page in pages:
        path = root / f"{page}.md"
        if path.exists() and "{code-cell}" in path.read_text(encoding="utf-8"):
            run = saved_run(root, path)
            if (
                not run
                or run["key"][0] != now
                or path.stat().st_mtime > saved_path(root, path).stat().st_mtime
            ):
                seconds[page] = run.get("seconds", math.inf)
    return seconds


def batches(pages: Sequence[str], workers: int, seconds: dict[str, float]) -> list[list[str]]:
    """Share out the slowest pages first, and keep some back for whichever worker is free.

    A batch for every page would be slower, as each sends back all that Sphinx knows of the book.

    >>> batches("abcdefghij", 2, dict(a=1, b=2, c=3, d=4, e=5, f=6, g=7, h=8))
    [['h', 'f'], ['g', 'e'], ['d'], ['c'], ['b'], ['a'], ['i'], ['j']]
    """
    slow = sorted((page for page in pages if page in seconds), key=lambda page: -seconds[page])
    quick = [page for page in pages if page not in seconds]
    first, held_back = slow[: -2 * workers], slow[-2 * workers :]
    shares = [first[i::workers] for i in range(workers)] + [[page] for page in held_back]
    return [share for share in shares + [quick[i::workers] for i in range(workers)] if share]


def keep_pages() -> None:
    """Sphinx loads the whole of a page to number its figures, and again for every {numref} that points to it.

    Neither changes the page, so one copy serves. It is loaded early, while a slow chapter is still running.
    """
    load, merge = cache(BuildEnvironment.get_doctree), BuildEnvironment.merge_info_from

    def with_kept_pages(method: Callable[..., Any]) -> Callable[..., Any]:
        def changed(owner: object, env: BuildEnvironment, *arguments: Any) -> Any:
            with patch.object(env, "get_doctree", partial(load, env)):
                return method(owner, env, *arguments)

        return changed

    def merge_and_load(env: BuildEnvironment, pages: list[str], *arguments: Any) -> None:
        merge(env, pages, *arguments)
        for page in pages:
            load(env, page)

    replace(StandardDomain, "_resolve_numref_xref", with_kept_pages)
    replace(TocTreeCollector, "assign_figure_numbers", with_kept_pages)
    replace(BuildEnvironment, "merge_info_from", lambda _: merge_and_load)


def with_every_core(write: Callable[..., None]) -> Callable[..., None]:
    """Sphinx keeps a core for preparing the pages, which is quicker than writing them."""

    def changed(builder: Builder, pages: Sequence[str], nproc: int) -> None:
        threes = [pages[i : i + 3] for i in range(1, len(pages), 3)]  # it writes the first page by itself
        with patch("sphinx.builders.make_chunks", return_value=threes):
            write(builder, pages, nproc + 1)

    return changed


def replace(owner: object, name: str, change: Callable[[Any], Any]) -> None:
    setattr(owner, name, change(getattr(owner, name)))


def adapt_sphinx(root: Path) -> None:
    """Neither Sphinx nor MyST-NB has a setting for any of this."""
    seconds = expected_seconds(root, [f"chapters/{page}" for page in read_book(root).pages])

    def create_client(notebook: Any, source: str, config: Any, logger: Any, *_: Any) -> Any:
        return client(root, notebook, Path(source), config, logger)

    vars(myst_nb.sphinx_)["create_client"] = create_client
    vars(sphinx.builders)["make_chunks"] = partial(batches, seconds=seconds)
    # Without these, each citation searches the installed packages, and half of Sphinx's time goes on garbage.
    pybtex.plugin._load_entry_point = cache(pybtex.plugin._load_entry_point)
    gc.set_threshold(500_000)
    replace(SearchEnglish, "stem", cache)  # Sphinx forgets the stems of words after each page
    replace(Builder, "_write_parallel", with_every_core)
    keep_pages()
