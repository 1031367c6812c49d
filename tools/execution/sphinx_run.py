"""Run Jupyter Book in this process, with the saved runs in place of any kernel that is not needed."""

import gc
from pathlib import Path

from jupyter_book.cli.main import main

from tools.execution.kept_pages import keep_pages
from tools.execution.saved_runs import use_saved_runs


def run_jupyter_book(root: Path, *options: str) -> None:
    """Any warning is an error, but does not stop the rest from being written."""
    use_saved_runs(root)
    keep_pages()
    gc.set_threshold(500_000)  # or half of Sphinx's time goes on garbage
    try:
        main(
            ["build", str(root), *options, "--all", "--warningiserror", "--keep-going"], standalone_mode=False
        )
    except RuntimeError:  # Sphinx has already printed the cause
        raise SystemExit("The build has faults, which are listed above.") from None
