"""The Sphinx extension that runs two chapters at a time, and sets what their kernels inherit."""

import os
from collections.abc import Iterable
from typing import Any

from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx_proof.domain import ProofDomain

from tools.execution.kernels import use_socket_files


class MergeableProofs(ProofDomain):
    """The domain holds no data of its own, but lacks the method that would say so."""

    def merge_domaindata(self, docnames: Iterable[str], otherdata: dict[str, Any]) -> None:
        pass


def read_in_parallel(app: Sphinx, config: Config) -> None:
    """Jupyter Book has no flag for this. Windows ignores it."""
    app.parallel = min(2, os.cpu_count() or 1)
    # This extension does not say that it is safe, but it works only after all the reading is done.
    app.extensions["sphinx_multitoc_numbering"].parallel_read_safe = True


def setup(app: Sphinx) -> dict[str, bool]:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ["TQDM_DISABLE"] = "1"  # on a slow machine a progress bar would end up in the page
    use_socket_files()
    app.setup_extension("sphinx_proof")
    app.add_domain(MergeableProofs, override=True)
    app.connect("config-inited", read_in_parallel)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
