"""A patch of another library fails by name when its target changes."""

import myst_nb.sphinx_
import pytest
from jupyter_client import KernelManager
from sphinx.domains.std import StandardDomain

from tools import ROOT
from tools.execution.kept_pages import keep_pages
from tools.execution.kernels import use_socket_files
from tools.execution.patching import PatchDoesNotFit
from tools.execution.saved_runs import use_saved_runs


@pytest.mark.parametrize("changed", [None, lambda other: None], ids=["gone", "other parameters"])
@pytest.mark.parametrize(
    ("owner", "name", "apply"),
    [
        (myst_nb.sphinx_, "create_client", lambda: use_saved_runs(ROOT)),
        (StandardDomain, "_resolve_numref_xref", keep_pages),
        (KernelManager, "__init__", use_socket_files.__wrapped__),
    ],
)
def test_a_changed_target_is_named(monkeypatch, owner, name, apply, changed):
    monkeypatch.setattr(owner, name, changed)
    with pytest.raises(PatchDoesNotFit, match=rf"{owner.__name__}\.{name}\("):
        apply()
