"""Settings that must sit at the root to reach the notebooks as well as tests/."""

import gc
import os

import pytest
from hypothesis import settings

from tools.execution.kernels import use_socket_files

use_socket_files()
os.environ["TQDM_DISABLE"] = "1"  # on a slow machine a progress bar would count as output
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the test workers already fill the cores

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")

# A worker takes a whole file at a time. With the long files first, the two workers finish together.
LONGEST_FIRST = ("tests/book/", "chapters/", "tests/package/")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [not item.nodeid.startswith(folder) for folder in LONGEST_FIRST])
    gc.freeze()  # or every collection of garbage walks through all the modules and tests


def pytest_collectstart(collector):
    # Notebooks store the text of a table or an explorer, and not its HTML. Nor do they store pictures,
    # of which nbval passes over only PNG and JPEG.
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("text/html", "image/svg+xml")
